// Gives a size to an `<img>` that a script adds, before the browser starts to download it.
import { nearestStep, viewportClass, WHOLE, widthAt, withWidth } from '../../drawn-size.js';
import { builtIn } from './built-ins.js';
import { OUR_PRELOADS, targetOf, manifestEntryOf } from './manifest.js';
import { sizedAt } from './other-hosts.js';
import { isPaused } from './paused-images.js';
import { currentPage, resolved } from './script-url.js';
import { shared } from './shared.js';
import { slotPathOf } from './slot-paths.js';
import { hasOwnSrcset, holdersOf, isEdited, isLeftAlone, isWritten, release, sizesOfOne } from './srcset.js';

/** By URL, the element that showed it first on this page, and the batch of changes that it came in. */
const firsts = new Map<string, [HTMLImageElement, batch: object]>();
let page = currentPage();
let hasInput = false;

/** Each element's `src` or `srcset` when last seen. An element that is only moved is already loading, and is skipped. */
const lookedAt = new WeakMap<HTMLImageElement, string>();
const filled = new WeakSet<HTMLImageElement>();

/** The URLs that the browser is already loading at full size. Sizing one of them would be a second download. */
const loadedWhole = new Set<string>();

/** On a phone, each reading of `innerWidth` lays the page out. It is 0 until it is needed. */
let windowWidth = 0;

function followRouter(): void {
  if (page === currentPage()) return;
  [page, hasInput] = [currentPage(), false];
  firsts.clear();
}

export function watchVisitor(): void {
  addEventListener('resize', () => (windowWidth = 0));
  const onInput = (): void => {
    followRouter();
    hasInput = true;
  };
  for (const type of ['pointerdown', 'keydown']) addEventListener(type, onInput, true);
}

export function noteLoadedWhole(image: HTMLImageElement): void {
  if (!image.srcset && image.loading !== 'lazy') loadedWhole.add(image.src);
}

export function isLoadedWhole(url: string): boolean {
  return loadedWhole.has(resolved(url));
}

export function isShownByAnother({ src }: HTMLImageElement): boolean {
  return firsts.has(src);
}

/**
 * Whether the download has begun, so that a size would be a second one. WebKit fetches as soon as `src` is set, and is
 * detected by a lazy copy having its `currentSrc` at once.
 */
function isFetched({ loading, src }: HTMLImageElement): boolean {
  return loading !== 'lazy' && !!Object.assign(new Image(), { loading: 'lazy', src }).currentSrc;
}

function isPreloadedByPage({ src, srcset }: HTMLImageElement): boolean {
  const preloads = document.querySelectorAll<HTMLLinkElement>('link[rel=preload][as=image]');
  return [...preloads].some(
    ({ href, imageSrcset, media }) =>
      (imageSrcset ? imageSrcset === srcset : href === src) && matchMedia(media).matches,
  );
}

/** Whether this element repeats an image in another place. That is often a lightbox or a cropper, so it is not sized. */
function isSecond(image: HTMLImageElement, batch: object): boolean {
  const { src } = image;
  const [first, itsBatch] = firsts.get(src) ?? [];
  if (!first || first === image || filled.has(image) || (itsBatch === batch && filled.has(first)))
    return false;
  const isShown = first.isConnected && first.src === src;
  if (!isShown && slotPathOf(first)?.join(' ') === slotPathOf(image)?.join(' ')) return false;
  // Give the first element the same file, since the page may assume that both have loaded once either has.
  if (isShown && !image.srcset && !isLazy(image) && isWritten(first)) release(first);
  return isShown || hasInput;
}

function isLazy(image: HTMLImageElement): boolean {
  return image.getAttribute('loading') === 'lazy';
}

/** Sizes the image from what this page's own visitors have reported. Gives false if that says nothing usable. */
function sizeByManifest(image: HTMLImageElement): boolean {
  const { src } = image;
  const { use, learned = [], isScalable, full = 0 } = manifestEntryOf(src) ?? {};
  const base = sizedAt(src);
  if (use !== 'image' || !base || image.matches('[srcset],[sizes],picture *')) return false;
  const preload = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)].find(({ imageSrcset }) =>
    imageSrcset.startsWith(withWidth(targetOf(base), 0).slice(0, -1)),
  );
  if (!isScalable && !preload) return false;
  windowWidth ||= innerWidth;
  const widths = learned.flatMap((text) => {
    const [viewport = 0, width = 0] = text.split(':').map(parseFloat);
    const isNear = Math.abs(viewportClass(viewport) - viewportClass(windowWidth)) <= 1;
    return isNear ? widthAt({ viewport, width }, windowWidth) : [];
  });
  if (widths.length === 0) return false;
  const pixels = nearestStep({ viewport: windowWidth, width: Math.max(...widths) }, devicePixelRatio);
  if (pixels >= (full || WHOLE) && !preload) return true;
  image.sizes = preload?.imageSizes ?? sizesOfOne(pixels, full);
  image.srcset = preload?.imageSrcset ?? `${withWidth(base, pixels, devicePixelRatio >= 2)} ${pixels}w`;
  return true;
}

/** `isInTime` says that a script made the element, and that its download cannot have begun. The parser's images are the server's to size. */
export function sizeAddedImage(image: HTMLImageElement, batch: object, isInTime: boolean): void {
  const { src } = image;
  const state = src || image.srcset;
  // Where a list chooses the file, `src` may be a placeholder that many images share.
  const isPlain = !hasOwnSrcset(image) && holdersOf(image).length === 1;
  if (lookedAt.get(image) === state) return;
  lookedAt.set(image, state);
  followRouter();
  if (!state) return;
  if (isPlain && isSecond(image, batch)) {
    loadedWhole.add(src);
    return;
  }
  if (src) firsts.set(src, [image, batch]);
  if (isEdited(image)) return;
  const use = manifestEntryOf(src)?.use;
  const isFree =
    (isInTime || use === 'image') &&
    use !== 'whole' &&
    !(isPlain && loadedWhole.has(src)) &&
    !holdersOf(image).some((holder) => holder.hasAttribute('data-srcset')) &&
    !(
      (!isPaused(image) && builtIn(image, 'complete')) ||
      isLeftAlone(image) ||
      isPreloadedByPage(image) ||
      isFetched(image)
    );
  if (isFree && !sizeByManifest(image) && isInTime) shared.slots?.size(image);
  if (isEdited(image)) filled.add(image);
  else if (isPlain && !isLazy(image)) loadedWhole.add(src);
}
