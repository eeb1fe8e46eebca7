// Our `srcset` on a page's `<img>`, or on a `<source>` of its picture. It wins over `src`, which the page and its framework own.
import { WIDER } from '../../drawn-size.js';
import { filesIn, type ListedFile, NO_SIZES, offerOf, OWN_SRCSET } from '../../own-srcset.js';
import { onItsOwnHost } from './other-hosts.js';
import { resolved } from './script-url.js';
import { shared } from './shared.js';

/** An element whose `srcset` can choose an image's file. */
export type Holder = HTMLImageElement | HTMLSourceElement;

/** Our `srcset` in its "written" form: the list of candidates that an image has until it has loaded. */
const WRITTEN = /^(\S+[?&]_w=\d+\w*) /;
/** Our `srcset` in its "shown" form, after loading: one candidate with its real width. The tab marks it as ours. */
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

/** The `srcset` that chose an image's file, or '' if that is the page's own list on a `<source>`. */
function listOf(image: HTMLImageElement): string {
  const holder = holderOf(image);
  return holder === image || holder.hasAttribute(OWN_SRCSET) ? holder.srcset : '';
}

export function isWritten(image: HTMLImageElement): boolean {
  return WRITTEN.test(listOf(image));
}

/** The real width of a loaded image that has our `srcset`, or 0 for any other image. */
export function shownPixels(image: HTMLImageElement): number {
  return Number(SHOWN.exec(listOf(image))?.[2] ?? 0);
}

/** The file's pixels for each unit of natural width. It is 2 where our list stands in for a page's `a.jpg 2x`. */
export function densityOf(image: HTMLImageElement): number {
  return offerOf(undefined, holderOf(image).getAttribute(OWN_SRCSET) ?? '')?.density ?? 1;
}

/** The source's width, which our `sizes` end with. It is 0 if the server did not know that width. */
export function statedWidth(image: HTMLImageElement): number {
  return Math.floor(Number(/([\d.]+)px$/.exec(holderOf(image).sizes)?.[1] ?? 0) * densityOf(image));
}

/** The `sizes` for a single candidate that has not loaded yet. If `natural` is 0 (unknown), `pixels` is used. */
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

/**
 * Shows the file at `url` with the natural size of a source that is `full` pixels wide. The 0.01 is added because the
 * browser divides in floating point, and then rounds down.
 */
export function show(image: HTMLImageElement, url: string, pixels: number, full: number): void {
  const [holder, natural] = [holderOf(image), full / densityOf(image)];
  // Set `srcset` first: WebKit fetches at each change, and the new `sizes` would choose the widest old candidate.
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
  // Set an empty list before removing it, or Chromium would keep the last candidate's density for `src`.
  holder.srcset = own ?? ',';
  for (const name of [own === null ? 'srcset' : OWN_SRCSET, 'sizes']) holder.removeAttribute(name);
}

/** Removes our `srcset` and `sizes` from an image and its picture's sources, and restores the page's own. */
export function release(image: HTMLImageElement): void {
  holdersOf(image).reverse().forEach(releaseHolder);
}

export function stateOf(image: HTMLImageElement): string {
  return [image.src, ...holdersOf(image).flatMap(({ srcset, sizes }) => [srcset, sizes])].join();
}

/** Runs `change`, and hides from the page the `load` event that it causes. */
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

/**
 * Whether the server added this `fetchpriority`. It writes that attribute first, followed by our `srcset` or `sizes`,
 * or else puts two tabs in the page's `sizes`.
 */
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

/**
 * Whether our `srcset` is for another image than `src` now names. `wasMoved` allows for a relative `src` in a page
 * whose address has changed since.
 */
export function isForAnotherSrc(image: HTMLImageElement, wasMoved: boolean): boolean {
  const candidate = candidateIn(image.srcset);
  if (!candidate || image.hasAttribute(OWN_SRCSET)) return false;
  const url = originalOf(resolved(candidate));
  const relative = wasMoved && image.getAttribute('src')?.replace(/^(\.\.?\/)*(?=[^/])/, '/');
  return url !== originalOf(image.src) && !(relative && !relative.startsWith('//') && url.endsWith(relative));
}
