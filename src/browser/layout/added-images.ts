// Gives a learned size to an `<img>` that a script adds, before the browser starts to download it.
import { nearestStep, viewportClass, WHOLE, widthAt, withWidth } from '../../drawn-size.js';
import { builtIn } from './built-ins.js';
import { OUR_PRELOADS, targetOf, told } from './manifest.js';
import { isLeftAlone, isWritten, release, sizesOfOne } from './srcset.js';

/** By URL, the element that showed it first, and the batch of changes that it came in. */
const firsts = new Map<string, [HTMLImageElement, batch: object]>();
const filled = new WeakSet<HTMLImageElement>();

/** On a phone, each reading of `innerWidth` lays the page out. It is 0 until it is needed. */
let windowWidth = 0;
let hasInput = false;

export function watchVisitor(): void {
  addEventListener('resize', () => (windowWidth = 0));
  for (const type of ['pointerdown', 'keydown']) addEventListener(type, () => (hasInput = true), true);
}

/** WebKit fetches as `src` is set, so a size would be a second download. Only there has a lazy copy chosen its file at once. */
function isFetched({ loading, src }: HTMLImageElement): boolean {
  return loading !== 'lazy' && !!Object.assign(new Image(), { loading: 'lazy', src }).currentSrc;
}

/** A second element for an image is often a lightbox's or a cropper's, so it gets the image's own URL. */
function isSecond(image: HTMLImageElement, batch: object): boolean {
  const { src } = image;
  const [first, itsBatch] = firsts.get(src) ?? [];
  if (!first || first === image || (itsBatch === batch && filled.has(first))) return false;
  const isShown = first.isConnected && first.src === src;
  // The page may count on both having loaded once either has.
  if (isShown && !image.srcset && image.loading !== 'lazy' && isWritten(first)) release(first);
  return isShown || hasInput;
}

export function sizeAddedImage(image: HTMLImageElement, batch: object): void {
  const { src } = image;
  const { use, learned = [], isScalable, full = 0 } = told(src) ?? {};
  if ((use !== 'image' && !isWritten(image) && !firsts.has(src)) || isSecond(image, batch)) return;
  firsts.set(src, [image, batch]);
  if (
    image.matches('[srcset],[sizes],[data-srcset],picture *') ||
    builtIn(image, 'complete') ||
    isLeftAlone(image)
  )
    return;
  const preload = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)].find(({ imageSrcset }) =>
    imageSrcset.startsWith(withWidth(targetOf(src), 0).slice(0, -1)),
  );
  if (!isScalable && !preload) return;
  windowWidth ||= innerWidth;
  const widths = learned.flatMap((text) => {
    const [viewport = 0, width = 0] = text.split(':').map(parseFloat);
    const isNear = Math.abs(viewportClass(viewport) - viewportClass(windowWidth)) <= 1;
    return isNear ? widthAt({ viewport, width }, windowWidth) : [];
  });
  if (widths.length === 0) return;
  const pixels = nearestStep({ viewport: windowWidth, width: Math.max(...widths) }, devicePixelRatio);
  if ((pixels >= (full || WHOLE) && !preload) || isFetched(image)) return;
  filled.add(image);
  image.sizes = preload?.imageSizes ?? sizesOfOne(pixels, full);
  image.srcset = preload?.imageSrcset ?? `${withWidth(src, pixels, devicePixelRatio >= 2)} ${pixels}w`;
}
