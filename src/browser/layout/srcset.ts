// Our `srcset` on a page's `<img>`. It wins over `src`, which the page and its framework own.
import { WIDER } from '../../drawn-size.js';

/** As the server writes it, before the image has loaded. */
const WRITTEN = /^(\S+[?&]_w=\d+) /;
/** One candidate, with the pixels that arrived. The tab tells it from a page's own list. */
const SHOWN = /^(\S+)\t(\d+)w$/;
/** The learned part of the `sizes` of a page's own list. */
const LEARNED_SIZES = /^\(min-width:[^\t]*,\t/;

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

/** Our `sizes` end with the natural width that the image is to have. */
export function statedWidth({ sizes }: HTMLImageElement): number {
  return Number(/(\d+)[.\d]*px$/.exec(sizes)?.[1] ?? 0);
}

function candidateIn(srcset: string): string | undefined {
  return (WRITTEN.exec(srcset) ?? SHOWN.exec(srcset))?.[1];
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
  if (hasLearnedSizes(image)) image.sizes = image.sizes.replace(LEARNED_SIZES, '');
  if (image.sizes === '100VW') image.removeAttribute('sizes');
  if (!candidateIn(image.srcset)) return;
  // Chromium keeps the last candidate's density when the list is removed, but not when `src` is chosen from it.
  image.srcset = ',';
  for (const name of ['srcset', 'sizes']) image.removeAttribute(name);
}

/** Keeps from the page the `load` event that a change of ours causes. */
export function quietly(image: HTMLImageElement, change: () => void): void {
  const state = (): string => [image.src, image.srcset, image.sizes].join();
  const [before, wasLoaded] = [state(), image.complete];
  change();
  const after = state();
  if (after === before || !wasLoaded) return;
  const root = image.getRootNode();
  const swallow = (event: Event): void => {
    if (event.target !== image) return;
    root.removeEventListener('load', swallow, true);
    if (state() === after) event.stopImmediatePropagation();
  };
  root.addEventListener('load', swallow, true);
}

export function imagesIn(node: Node): HTMLImageElement[] {
  if (node instanceof HTMLImageElement) return [node];
  return node instanceof Element ? [...node.getElementsByTagName('img')] : [];
}

/** The server writes `LAZY` in capitals, which tells its own from a page's. So it does `EAGER` and `100VW`. */
export function givesWay(image: HTMLImageElement): boolean {
  return image.matches('[fetchpriority=low][loading=LAZY]');
}

/** Makes the element's attributes those that the page wrote. */
export function undoEdits(image: HTMLImageElement): void {
  const [first, second] = image.getAttributeNames();
  // The server writes its attributes first, so a page's own `fetchpriority` is further on.
  const isLargest = first === 'fetchpriority' && second === 'srcset' && !!candidateIn(image.srcset);
  const [isMarked, isLow] = [image.dataset.rightsize === 'largest', givesWay(image)];
  if (isLargest || isMarked || isLow) image.removeAttribute('fetchpriority');
  if (isMarked) delete image.dataset.rightsize;
  if (isLow) image.removeAttribute('loading');
  if (image.getAttribute('loading') === 'EAGER') image.loading = 'lazy';
  release(image);
}

export function releaseIfLeftAlone(image: HTMLImageElement): void {
  if (isLeftAlone(image))
    quietly(image, () => {
      undoEdits(image);
    });
}

/** `wasMoved` allows for a relative `src` in a page whose address has changed since. */
function isForAnotherSrc(image: HTMLImageElement, wasMoved: boolean): boolean {
  const candidate = candidateIn(image.srcset);
  if (!candidate) return false;
  const url = originalOf(new URL(candidate, document.baseURI).href);
  const relative = wasMoved && image.getAttribute('src')?.replace(/^(\.\.?\/)*(?=[^/])/, '/');
  return url !== originalOf(image.src) && !(relative && !relative.startsWith('//') && url.endsWith(relative));
}

/** No observer sees a copy that is outside the document, and its `srcset` would win over the `src` that it is given. */
export function releaseOnNewSrc(): void {
  const { prototype } = HTMLImageElement;
  const unpatched = Object.defineProperties({}, Object.getOwnPropertyDescriptors(prototype));
  Object.defineProperty(prototype, 'src', {
    set(this: HTMLImageElement, url: string) {
      Reflect.set(unpatched, 'src', url, this);
      if (isForAnotherSrc(this, false)) release(this);
    },
  });
}

/** Takes our attributes off wherever the page has named another image, or has begun to edit. */
export function followPage(records: readonly MutationRecord[]): void {
  for (const { target, addedNodes, attributeName, oldValue } of records) {
    const image = target as HTMLImageElement;
    // A copy has our `srcset`, and may have been given another `src` before it was added.
    for (const added of [...addedNodes].flatMap(imagesIn)) {
      if (isForAnotherSrc(added, true)) release(added);
      releaseIfLeftAlone(added);
    }
    if (attributeName === 'src' && isForAnotherSrc(image, false)) release(image);
    else if (attributeName === 'srcset' && candidateIn(oldValue ?? '') && !candidateIn(image.srcset)) {
      if (!records.some((one) => one.target === image && one.attributeName === 'sizes'))
        image.removeAttribute('sizes');
    } else if (/^(contenteditable|data-rightsize|usemap)$/.test(attributeName ?? ''))
      imagesIn(target).forEach(releaseIfLeftAlone);
  }
}
