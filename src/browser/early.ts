// Inline in a whole site's page that has learned sizes, so that it is in place before any image can load.
import { nearestStep, viewportClass, widthAt, withWidth } from '../drawn-size.js';
import { loadNow, watchFirstScreen } from './layout/giving-way.js';
import { OUR_PRELOADS, readManifest, targetOf } from './layout/manifest.js';
import { withoutNested } from './layout/mutations.js';
import { restore, restoreOnLoad } from './layout/natural-size.js';
import {
  followPage,
  imagesIn,
  isLeftAlone,
  isWritten,
  release,
  releaseIfLeftAlone,
  shownPixels,
  statedWidth,
} from './layout/srcset.js';

const told = readManifest(document.currentScript?.previousElementSibling);
const { prototype } = HTMLImageElement;
const unpatched = Object.defineProperties({}, Object.getOwnPropertyDescriptors(prototype));
const isComplete = (image: HTMLImageElement): boolean => Reflect.get(unpatched, 'complete', image) === true;
const onLoad = restoreOnLoad((image) => (isWritten(image) ? statedWidth(image) : 0));

/** By URL, the element that showed it first, and the batch of changes that it came in. */
const firsts = new Map<string, [HTMLImageElement, batch: object]>();

const filled = new WeakSet<HTMLImageElement>();

/** On a phone, each reading of `innerWidth` lays the page out. It is 0 until it is needed. */
let windowWidth = 0;
addEventListener('resize', () => (windowWidth = 0));

function onError(event: Event): void {
  const { target } = event;
  if (!(target instanceof HTMLImageElement && (isWritten(target) || shownPixels(target)))) return;
  event.stopImmediatePropagation();
  release(target);
}

/** WebKit fetches as `src` is set, so a size would be a second download. Only there has a lazy copy chosen its file at once. */
function isFetched({ loading, src }: HTMLImageElement): boolean {
  return loading !== 'lazy' && !!Object.assign(new Image(), { loading: 'lazy', src }).currentSrc;
}

/** A second element for an image is often a lightbox's or a cropper's, so it gets the image's own URL. */
function fill(image: HTMLImageElement, batch: object): void {
  const { src } = image;
  const { use, learned = [], full = 0 } = told(src) ?? {};
  if (use !== 'image') return;
  const [first, itsBatch] = firsts.get(src) ?? [];
  if (
    first?.isConnected &&
    first.src === src &&
    first !== image &&
    (itsBatch !== batch || !filled.has(first))
  ) {
    // The page may count on both having loaded once either has.
    if (!image.srcset && image.loading !== 'lazy' && isWritten(first)) release(first);
    return;
  }
  firsts.set(src, [image, batch]);
  if (image.matches('[srcset],[sizes],[data-srcset],picture *') || isComplete(image) || isLeftAlone(image))
    return;
  const preload = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)].find(({ imageSrcset }) =>
    imageSrcset.startsWith(withWidth(targetOf(src), 0).slice(0, -1)),
  );
  if (!full && !preload) return;
  windowWidth ||= innerWidth;
  const widths = learned.flatMap((text) => {
    const [viewport = 0, width = 0] = text.split(':').map(parseFloat);
    const isNear = Math.abs(viewportClass(viewport) - viewportClass(windowWidth)) <= 1;
    return isNear ? widthAt({ viewport, width }, windowWidth) : [];
  });
  if (widths.length === 0) return;
  const pixels = nearestStep({ viewport: windowWidth, width: Math.max(...widths) }, devicePixelRatio);
  if ((pixels >= full && !preload) || isFetched(image)) return;
  filled.add(image);
  image.sizes = preload?.imageSizes ?? `${full}px`;
  image.srcset = preload?.imageSrcset ?? `${withWidth(src, pixels, devicePixelRatio >= 2)} ${pixels}w`;
}

function adopt(image: HTMLImageElement, batch: object): void {
  fill(image, batch);
  // A copy, as in a slider, may come after the others have been let load.
  if (document.readyState === 'complete') loadNow(image);
  if (!isWritten(image)) return;
  image.addEventListener('load', onLoad, true);
  image.addEventListener('error', onError, true);
  // A copy may have loaded before it was added, with nobody listening.
  if (isComplete(image))
    setTimeout(() => {
      if (isWritten(image)) restore(image, statedWidth(image));
    });
}

/** A scaled image's height is rounded, and the error grows when it is scaled back. */
function exactHeight(image: HTMLImageElement): number | undefined {
  const source = shownPixels(image) ? told(image.src) : undefined;
  return source?.full === image.naturalWidth ? source.height : undefined;
}

// A script may look before the load event is sent. Until its size is right, an image has not loaded.
for (const name of ['complete', 'naturalWidth', 'naturalHeight'])
  Object.defineProperty(prototype, name, {
    get(this: HTMLImageElement): unknown {
      if (isWritten(this) && this.getRootNode() === document) return name === 'complete' ? false : 0;
      const real: unknown = Reflect.get(unpatched, name, this);
      const exact = name === 'naturalHeight' && exactHeight(this);
      return exact && Math.abs(exact - Number(real)) < exact / 50 ? exact : real;
    },
  });

document.addEventListener('error', onError, true);
watchFirstScreen();
// `designMode` changes no attribute.
addEventListener(
  'beforeinput',
  () => {
    [...document.images].forEach(releaseIfLeftAlone);
  },
  true,
);
new MutationObserver((all) => {
  const records = withoutNested(all);
  followPage(records);
  for (const { target, addedNodes, attributeName } of records)
    for (const node of attributeName === 'src' ? [target] : addedNodes)
      for (const image of imagesIn(node)) adopt(image, records);
}).observe(document, {
  childList: true,
  subtree: true,
  attributeOldValue: true,
  attributeFilter: ['src', 'srcset', 'sizes', 'contenteditable', 'data-rightsize', 'usemap'],
});
