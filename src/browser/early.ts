// /img/_/early.js: in a whole site's page that has learned sizes, it is in place before any script of the page runs.
import { WHOLE, WIDER } from '../drawn-size.js';
import { watchVisitor } from './layout/added-images.js';
import { builtIn, keepNaturalSizes } from './layout/built-ins.js';
import { restore, restoreOnLoad, widthOwed } from './layout/natural-size.js';
import { watchNewImages } from './layout/new-images.js';
import { once } from './layout/shared.js';
import { watchSlotPaths } from './layout/slot-paths.js';
import {
  hasOurPriority,
  holderOf,
  isEdited,
  isWritten,
  release,
  releaseIfLeftAlone,
  sizesOfOne,
  statedWidth,
} from './layout/srcset.js';

function onError(event: Event): void {
  const { target } = event;
  if (!(
    target instanceof HTMLImageElement &&
    isEdited(target) &&
    (WIDER.test(target.currentSrc) || isWritten(target))
  ))
    return;
  event.stopImmediatePropagation();
  release(target);
}

/**
 * While an image loads, its natural width is what its `sizes` say, or less if the source is narrower than its
 * candidate. This corrects a box that follows the natural width, before the box is painted.
 */
const firstBoxes = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const image = target as HTMLImageElement;
    const [{ currentSrc }, holder] = [image, holderOf(image)];
    const natural = builtIn(image, 'naturalWidth');
    if (natural || !isWritten(image)) firstBoxes.unobserve(image);
    const chosen = holder.srcset.split(', ').find((one) => currentSrc.endsWith(one.split(' ')[0] ?? ''));
    if (!natural || !chosen || !isWritten(image) || Math.abs(contentRect.width - natural) > 1) continue;
    const sizes = sizesOfOne(parseInt(chosen.split(' ')[1] ?? ''), statedWidth(image));
    if (chosen.includes('_w=')) Object.assign(holder, { srcset: chosen, sizes });
  }
});

/** Starts a lazy image's download through a copy. Its own `loading` is not changed, since scripts select by that. */
function requestNow({ crossOrigin, referrerPolicy, sizes, srcset, src }: HTMLImageElement): void {
  Object.assign(new Image(), { crossOrigin, referrerPolicy, fetchPriority: 'high', sizes, srcset, src });
}

function follow(image: HTMLImageElement): void {
  if (image.loading === 'lazy' && hasOurPriority(image) && image.parentElement?.localName !== 'picture')
    requestNow(image);
  if (!isEdited(image)) return;
  image.addEventListener('load', restoreOnLoad, true);
  image.addEventListener('error', onError, true);
  firstBoxes.observe(image);
  // A cloned image may have loaded before it was added to the page, when no listener could hear it.
  if (builtIn(image, 'complete'))
    setTimeout(() => {
      if (isWritten(image)) restore(image, widthOwed(image));
    });
}

// Remove this script's tag, since a framework that hydrates the head tolerates our tags only at its end.
if (document.currentScript?.hasAttribute('data-ahead')) document.currentScript.remove();

once('early', () => {
  keepNaturalSizes((image) => (isWritten(image) ? statedWidth(image) || WHOLE : 0));
  watchSlotPaths();
  watchVisitor();
  document.addEventListener('error', onError, true);
  watchNewImages(follow);
  // `designMode` makes the page editable without changing an attribute, so check again before each edit.
  addEventListener(
    'beforeinput',
    () => {
      [...document.images].forEach(releaseIfLeftAlone);
    },
    true,
  );
});
