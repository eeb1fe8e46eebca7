// /img/_/client.js: the viewport cookie, lazy sections, and the measuring and replacing of images.
import './inline.js';

import { keepNaturalSizes, watchImages } from './layout/watch.js';
import { watchLazySections } from './lazy-sections.js';

// A comment on a page can hold `data-fragments` too, so only the page's own script tag turns sections on.
const { currentScript: script } = document;
const hasSections = script instanceof HTMLScriptElement && script.hasAttribute('data-lazy-sections');

function start(): void {
  if (hasSections) watchLazySections();
  watchImages();
}

keepNaturalSizes();
// Until the page is parsed, its boxes are not those that it will have.
if (document.readyState === 'loading') document.addEventListener('DOMContentLoaded', start);
else start();
