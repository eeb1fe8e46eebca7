// Our `srcset` on a page's `<img>`, or on a `<source>` of its picture. It wins over `src`, which the page and its framework own.
import { WIDER } from '../../drawn-size.js';
import { filesIn, type ListedFile, NO_SIZES, offerOf, OWN_SRCSET } from '../../own-srcset.js';
import { onItsOwnHost } from './other-hosts.js';
import { resolved } from './script-url.js';
import { shared } from './shared.js';

/** An element whose `srcset` can choose an image's file. */
export type Holder = HTMLImageElement | HTMLSourceElement;

/** As the server writes it, before the image has loaded. */
const WRITTEN = /^(\S+[?&]_w=\d+\w*) /;
/** One candidate, with the pixels that arrived. The tab tells it from a page's own list. */
const SHOWN = /^(\S+)\t(\d+)w$/;
/** The learned part of the `sizes` of a page's own list. */
const LEARNED_SIZES = /^\(min-width:[^\t]*,\t+/;
/** The candidates that were added to a page's own list. */
const ADDED = /,\t\S+[?&]_w=\d[^\t]*$/;

/** The URL that the page itself names, given one that may have been replaced. */
export function originalOf(url: string): string {
  return onItsOwnHost(url.replace(WIDER, ''));
}

/** The sources of its picture, and last the image itself. */
export function holdersOf(image: HTMLImageElement): Holder[] {
  const picture = image.parentElement;
  return picture?.localName === 'picture' ? [...picture.querySelectorAll('source'), image] : [image];
}

export function chosenFrom({ srcset }: Holder, { currentSrc }: HTMLImageElement): ListedFile | undefined {
  return filesIn(srcset).find(({ url }) => resolved(url) === currentSrc);
}

/** The element that chose the file which an image shows. */
export function holderOf(image: HTMLImageElement): Holder {
  const isChosen = (one: Holder): boolean =>
    one instanceof HTMLSourceElement && matchMedia(one.media).matches && !!chosenFrom(one, image);
  return holdersOf(image).find(isChosen) ?? image;
}

/** The list that chose an image's file, unless that is a source's own. */
function listOf(image: HTMLImageElement): string {
  const holder = holderOf(image);
  return holder === image || holder.hasAttribute(OWN_SRCSET) ? holder.srcset : '';
}

export function isWritten(image: HTMLImageElement): boolean {
  return WRITTEN.test(listOf(image));
}

/** The pixels across that our one candidate has, or 0. */
export function shownPixels(image: HTMLImageElement): number {
  return Number(SHOWN.exec(listOf(image))?.[2] ?? 0);
}

/** The file's pixels for each unit of natural width. It is 2 where our list stands in for a page's `a.jpg 2x`. */
export function densityOf(image: HTMLImageElement): number {
  return offerOf(undefined, holderOf(image).getAttribute(OWN_SRCSET) ?? '')?.density ?? 1;
}

/** Our `sizes` end with the source's width. It is 0 if the server did not know that. */
export function statedWidth(image: HTMLImageElement): number {
  return Math.floor(Number(/([\d.]+)px$/.exec(holderOf(image).sizes)?.[1] ?? 0) * densityOf(image));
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

/** The list that the page wrote, if ours only adds to it. */
export function ownListIn(srcset: string): string {
  return srcset.replace(ADDED, '');
}

export function hasLearnedSizes({ sizes }: Holder): boolean {
  return LEARNED_SIZES.test(sizes);
}

export function hasAddedCandidates({ srcset }: Holder): boolean {
  return ADDED.test(srcset);
}

function hasOurList(holder: Holder): boolean {
  return !!candidateIn(holder.srcset) && (holder.localName === 'img' || holder.hasAttribute(OWN_SRCSET));
}

/** Whether the image, or a source of its picture, has any sizes of ours. */
export function isEdited(image: HTMLImageElement): boolean {
  return holdersOf(image).some((one) => hasOurList(one) || hasLearnedSizes(one) || hasAddedCandidates(one));
}

/** Whether the page's own `srcset` or `<source>` chose the image. */
export function hasOwnSrcset(image: HTMLImageElement): boolean {
  const holder = holderOf(image);
  return !!holder.srcset && !hasOurList(holder);
}

/** An editor would save what we add, and an image map's areas may be in the file's own pixels. */
export function isLeftAlone(image: HTMLImageElement): boolean {
  const isEdited = image.closest('[contenteditable]:not([contenteditable=false i]),[data-rightsize=off]');
  return !!isEdited || image.isContentEditable || !!image.useMap || image.isMap;
}

/** Gives the image the natural size of a source that is `full` pixels wide. The browser divides in floating point, and then rounds down. */
export function show(image: HTMLImageElement, url: string, pixels: number, full: number): void {
  const [holder, natural] = [holderOf(image), full / densityOf(image)];
  // WebKit fetches at each change, and the new `sizes` would choose the widest of the old candidates.
  holder.srcset = `${url}\t${pixels}w`;
  holder.sizes = `${(natural + 0.01).toFixed(2)}px`;
}

export function releaseHolder(holder: Holder): void {
  const [sizes, srcset, isOurs] = [ownSizesIn(holder.sizes), ownListIn(holder.srcset), hasOurList(holder)];
  if (isOurs || sizes !== holder.sizes || srcset !== holder.srcset) shared.released.add(holder);
  if (srcset !== holder.srcset) holder.srcset = srcset;
  if (sizes !== holder.sizes)
    if (sizes) holder.sizes = sizes;
    else holder.removeAttribute('sizes');
  if (!isOurs) return;
  const own = holder.getAttribute(OWN_SRCSET);
  // Chromium keeps the last candidate's density when the list is removed, but not when `src` is chosen from it.
  holder.srcset = own ?? ',';
  for (const name of [own === null ? 'srcset' : OWN_SRCSET, 'sizes']) holder.removeAttribute(name);
}

/** Gives an image back to the page. */
export function release(image: HTMLImageElement): void {
  holdersOf(image).reverse().forEach(releaseHolder);
}

export function stateOf(image: HTMLImageElement): string {
  return [image.src, ...holdersOf(image).flatMap(({ srcset, sizes }) => [srcset, sizes])].join();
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
  if (!candidate || image.hasAttribute(OWN_SRCSET)) return false;
  const url = originalOf(resolved(candidate));
  const relative = wasMoved && image.getAttribute('src')?.replace(/^(\.\.?\/)*(?=[^/])/, '/');
  return url !== originalOf(image.src) && !(relative && !relative.startsWith('//') && url.endsWith(relative));
}
