// /img/_/client.js: the viewport cookie, lazy sections, and the measuring and replacing of images.
import './inline.js';

import { keepNaturalSizes, watchImages } from './layout/watch.js';
import { watchLazySections } from './lazy-sections.js';

function start(): void {
  watchLazySections();
  watchImages();
}

keepNaturalSizes();
// Until the page is parsed, its boxes are not those that it will have.
if (document.readyState === 'loading') document.addEventListener('DOMContentLoaded', start);
else start();
