// /img/_/client.js: the viewport cookie, lazy sections, and the measuring and replacing of images.
import './inline.js';

import { keepNaturalSizes } from './layout/built-ins.js';
import { isCandidate, learns, site } from './layout/context.js';
import { describedSize } from './layout/natural-size.js';
import { root } from './layout/script-url.js';
import { once } from './layout/shared.js';
import { watchSlotPaths } from './layout/slot-paths.js';
import { isLeftAlone } from './layout/srcset.js';
import { watchImages } from './layout/watch.js';
import { watchLazySections } from './lazy-sections.js';

/** The source's width, if this image was scaled at its own URL and still lacks that natural width. Otherwise 0. */
function widthOwed(image: HTMLImageElement): number {
  const { srcset, src, currentSrc, naturalWidth } = image;
  if (srcset || src !== currentSrc || !naturalWidth || !isCandidate(src) || image.closest('picture'))
    return 0;
  const [full] = describedSize(src);
  return full > naturalWidth && !isLeftAlone(image) ? full : 0;
}

/** Until the page is parsed, its boxes are not those that it will have. */
function whenParsed(start: () => void): void {
  if (document.readyState === 'loading') document.addEventListener('DOMContentLoaded', start);
  else start();
}

// A visitor's comment could contain `data-fragments`, so only the page's own script tag turns sections on.
if (document.currentScript?.hasAttribute('data-lazy-sections'))
  once('sections', () => {
    whenParsed(watchLazySections);
  });

// A page may take images from two servers, and each has its own script.
once(root, () => {
  if (learns) keepNaturalSizes(widthOwed);
  if (learns && site) watchSlotPaths();
  whenParsed(watchImages);
});
