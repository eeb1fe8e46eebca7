// Watches for images that join the page, and catches those that a script adds early enough to give them a size.
import { OWN_SRCSET, SET_ASIDE } from '../../own-srcset.js';
import { isLoadedWhole, isShownByAnother, noteLoadedWhole, sizeAddedImage } from './added-images.js';
import { announceNewImages } from './built-ins.js';
import { followPage } from './follow-page.js';
import { withoutNested } from './mutations.js';
import {
  isBeingBuilt,
  isPaused,
  isReacts,
  leaveLazy,
  looksPaused,
  limitPause,
  pause,
  pausedImages,
  resume,
} from './paused-images.js';
import { shared } from './shared.js';
import { imagesIn, isEdited } from './srcset.js';

let onAdded: (image: HTMLImageElement) => void;

/** Only these URLs are worth pausing. Any other, such as an SVG icon, is never sized and so loads at once. */
function mayBeSized(url: string): boolean {
  return (
    !/[?&]_w=\d/.test(url) && (/\.(jpe?g|png|webp|avif)\b/i.test(url) || shared.slots?.maySize(url) === true)
  );
}

const SLOTS_WAIT_MS = 1000;
let slotsTimer = 0;

/** `slots.js` is async, and an app may add images before it has run. Those wait for it, up to `SLOTS_WAIT_MS`. */
let hasWaitedForSlots = false;
function isWaitingForSlots(): boolean {
  return !shared.slots && !hasWaitedForSlots && !!document.querySelector('script[src*="/_/slots.js"]');
}

function adopt(image: HTMLImageElement, batch: object, isInTime: boolean): void {
  if (isInTime && isWaitingForSlots() && !isEdited(image) && mayBeSized(image.src)) {
    pause(image);
    slotsTimer ||= window.setTimeout(onSlots, SLOTS_WAIT_MS);
    return;
  }
  sizeAddedImage(image, batch, isInTime);
  resume(image);
  onAdded(image);
}

/** `isInTime` says that the changes are a script's, and that no download has begun for them. */
function onMutations(all: MutationRecord[], isInTime = false): void {
  const records = withoutNested(all);
  followPage(records);
  const images = records.flatMap(({ target, addedNodes, attributeName }) =>
    (attributeName === 'src' ? [target] : [...addedNodes]).flatMap(imagesIn),
  );
  for (const image of images) if (image.isConnected) adopt(image, records, isInTime || isPaused(image));
}

const observer = new MutationObserver((records) => {
  onMutations(records, isCatchUpDue);
});

let isCatchUpDue = false;

function giveUp(image: HTMLImageElement): void {
  // React has most likely rendered this image again in another element. If it shows this one after all, it loads then.
  const isDiscarded = !image.isConnected && isReacts(image) && isShownByAnother(image);
  if (isDiscarded) {
    leaveLazy(image);
    return;
  }
  resume(image);
  noteLoadedWhole(image);
}

function catchUp(): void {
  onMutations(observer.takeRecords(), true);
  isCatchUpDue = false;
  const batch = {};
  for (const image of pausedImages())
    if (image.getRootNode() === document) adopt(image, batch, true);
    else if (isBeingBuilt(image))
      limitPause(image, () => {
        giveUp(image);
      });
    else giveUp(image);
}

/** Browsers start a new image's download in a microtask. Ours is queued first, so it can size the image in time. */
function catchUpSoon(): void {
  if (!isCatchUpDue) queueMicrotask(catchUp);
  isCatchUpDue = true;
}

function onSlots(): void {
  clearTimeout(slotsTimer);
  hasWaitedForSlots = true;
  catchUp();
}

/** A copy of a paused image is paused too, and so must be resumed like any other. */
function afterCopy(copy: Node): void {
  if (pausedImages().length > 0) imagesIn(copy).filter(looksPaused).forEach(pause);
}

function beforeSource(image: HTMLImageElement, url: string): void {
  const isSame = image.getRootNode() === document && image.getAttribute('src') === url;
  if (isSame || !mayBeSized(url) || isLoadedWhole(url)) return;
  catchUpSoon();
  pause(image);
}

/**
 * Turns off preloads that would fetch a full-size image. React adds them for each page that it is about to show or
 * prefetches. And any framework may add a preload again, if it no longer recognises the one that the server edited.
 */
function beforeAddingToHead(node: Node): void {
  for (const link of [node, ...node.childNodes]) {
    if (!(link instanceof HTMLLinkElement && link.rel === 'preload' && link.as === 'image')) continue;
    const isRepeated = document.querySelector(
      `link[${SET_ASIDE}href="${CSS.escape(link.getAttribute('href') ?? '')}"]`,
    );
    if (isRepeated ?? (isReacts(link) && (link.imageSrcset || mayBeSized(link.href)))) link.media = 'not all';
  }
}

/** `listener` gets each image once it has whatever size it can be given. */
export function watchNewImages(listener: typeof onAdded): void {
  onAdded = listener;
  announceNewImages({ beforeSource, beforeMarkup: catchUpSoon, afterCopy, beforeAddingToHead });
  shared.onSlots = onSlots;
  // In a page with no style sheet to wait for, this script is `async`, and some images come before it.
  for (const image of [...document.images]) adopt(image, document, false);
  observer.observe(document, {
    childList: true,
    subtree: true,
    attributeOldValue: true,
    attributeFilter: ['src', 'srcset', 'sizes', OWN_SRCSET, 'contenteditable', 'data-rightsize', 'usemap'],
  });
}
