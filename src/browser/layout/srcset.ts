// Our `srcset` on a page's `<img>`. It wins over `src`, which the page and its framework own.
import { WIDER } from '../../drawn-size.js';
import { shared } from './shared.js';

/** As the server writes it, before the image has loaded. */
const WRITTEN = /^(\S+[?&]_w=\d+\w*) /;
/** One candidate, with the pixels that arrived. The tab tells it from a page's own list. */
const SHOWN = /^(\S+)\t(\d+)w$/;
/** The learned part of the `sizes` of a page's own list. */
const LEARNED_SIZES = /^\(min-width:[^\t]*,\t+/;
/** What the server writes for a page that wrote no `sizes`. */
const NO_SIZES = '100VW';

/** The URL that the page itself names, given one that may have been replaced. */
export function originalOf(url: string): string {
  return url.replace(WIDER, '');
}

export function isWritten({ srcset }: HTMLImageElement): boolean {
  return WRITTEN.test(srcset);
}

/** The pixels across that our one candidate has, or 0. */
export function shownPixels({ srcset }: HTMLImageElement): number {
  return Number(SHOWN.exec(srcset)?.[2] ?? 0);
}

/** Our `sizes` end with the natural width that the image is to have. It is 0 if the server did not know that. */
export function statedWidth({ sizes }: HTMLImageElement): number {
  return Number(/(\d+)[.\d]*px$/.exec(sizes)?.[1] ?? 0);
}

/** The `sizes` for one candidate that has not loaded yet. With no natural width, each of its pixels is a CSS pixel. */
export function sizesOfOne(pixels: number, natural: number): string {
  return natural ? `${natural}px` : `(min-width:0px) ${pixels}px, 100vw`;
}

export function candidateIn(srcset: string): string | undefined {
  return (WRITTEN.exec(srcset) ?? SHOWN.exec(srcset))?.[1];
}

/** The `sizes` that the page wrote beside its own list. */
export function ownSizesIn(sizes: string): string {
  return sizes.replace(LEARNED_SIZES, '').replace(NO_SIZES, '');
}

export function hasLearnedSizes({ sizes }: HTMLImageElement): boolean {
  return LEARNED_SIZES.test(sizes);
}

/** Whether the page's own `srcset` or `<source>` chose the image. */
export function hasOwnSrcset(image: HTMLImageElement): boolean {
  const isBySource = image.parentElement?.tagName === 'PICTURE' && originalOf(image.currentSrc) !== image.src;
  return isBySource || (!!image.srcset && !candidateIn(image.srcset));
}

/** An editor would save what we add, and an image map's areas may be in the file's own pixels. */
export function isLeftAlone(image: HTMLImageElement): boolean {
  const isEdited = image.closest('[contenteditable]:not([contenteditable=false i]),[data-rightsize=off]');
  return !!isEdited || image.isContentEditable || !!image.useMap || image.isMap;
}

/** The browser divides in floating point, and then rounds down. */
export function show(image: HTMLImageElement, url: string, pixels: number, natural: number): void {
  // WebKit fetches at each change, and the new `sizes` would choose the widest of the old candidates.
  image.srcset = `${url}\t${pixels}w`;
  image.sizes = `${natural}.01px`;
}

/** Gives an image back to the page. */
export function release(image: HTMLImageElement): void {
  const own = ownSizesIn(image.sizes);
  const isOurs = candidateIn(image.srcset);
  if (isOurs ?? own !== image.sizes) shared.released.add(image);
  if (own !== image.sizes)
    if (own) image.sizes = own;
    else image.removeAttribute('sizes');
  if (!isOurs) return;
  // Chromium keeps the last candidate's density when the list is removed, but not when `src` is chosen from it.
  image.srcset = ',';
  for (const name of ['srcset', 'sizes']) image.removeAttribute(name);
}

export function stateOf({ src, srcset, sizes }: HTMLImageElement): string {
  return [src, srcset, sizes].join();
}

/** Keeps from the page the `load` event that a change of ours causes. */
export function quietly(image: HTMLImageElement, change: () => void): void {
  const [before, wasLoaded] = [stateOf(image), image.complete];
  change();
  const after = stateOf(image);
  if (after === before || !wasLoaded) return;
  const root = image.getRootNode();
  const swallow = (event: Event): void => {
    if (event.target !== image) return;
    root.removeEventListener('load', swallow, true);
    if (stateOf(image) === after) event.stopImmediatePropagation();
  };
  root.addEventListener('load', swallow, true);
}

export function imagesIn(node: Node): HTMLImageElement[] {
  if (node instanceof HTMLImageElement) return [node];
  return node instanceof Element ? [...node.getElementsByTagName('img')] : [];
}

/** The server writes its `fetchpriority` first, just before its `srcset` or `sizes`, or else marks the page's `sizes`. */
export function hasOurPriority(image: HTMLImageElement): boolean {
  const [first, second] = image.getAttributeNames();
  const { srcset, sizes } = image;
  return (
    first === 'fetchpriority' &&
    (sizes.includes('\t\t') ||
      (second === 'srcset' ? !!candidateIn(srcset) : second === 'sizes' && sizes.endsWith(NO_SIZES)))
  );
}

/** Makes the element's attributes those that the page wrote. */
export function undoEdits(image: HTMLImageElement): void {
  if (hasOurPriority(image)) image.removeAttribute('fetchpriority');
  release(image);
}

export function releaseIfLeftAlone(image: HTMLImageElement): void {
  if (isLeftAlone(image))
    quietly(image, () => {
      undoEdits(image);
    });
}

/** `wasMoved` allows for a relative `src` in a page whose address has changed since. */
export function isForAnotherSrc(image: HTMLImageElement, wasMoved: boolean): boolean {
  const candidate = candidateIn(image.srcset);
  if (!candidate) return false;
  const url = originalOf(new URL(candidate, document.baseURI).href);
  const relative = wasMoved && image.getAttribute('src')?.replace(/^(\.\.?\/)*(?=[^/])/, '/');
  return url !== originalOf(image.src) && !(relative && !relative.startsWith('//') && url.endsWith(relative));
}
