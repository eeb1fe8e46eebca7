// Gives a scaled image its source's natural size back, before the page hears that it has loaded.
import { TIMING_NAME, WHOLE, WIDER, withWidth } from '../../drawn-size.js';
import { sizedAt } from './other-hosts.js';
import { scriptUrl } from './script-url.js';
import { shared } from './shared.js';
import { densityOf, holderOf, originalOf, release, show, shownPixels, stateOf } from './srcset.js';

/** An answer may be a little wider than was asked for. One that is much wider is the source itself. */
const MOST_OVER = 1.3;

/** For a lazy image, WebKit makes an empty entry as it puts the download off, and none later. */
function downloadOf(url: string): Partial<PerformanceResourceTiming> | undefined {
  return performance
    .getEntriesByName(url)
    .filter(({ duration }) => duration > 0)
    .pop();
}

function descriptionOf(url: string): string | undefined {
  return downloadOf(url)?.serverTiming?.find(({ name }) => name === TIMING_NAME)?.description;
}

/** From the image's own headers, where the browser shows them. They are truer than a page that was cached. */
export function describedSize(url: string): [width: number, height: number] {
  const [, width = 0, height = 0] = descriptionOf(url)?.split(' ') ?? [];
  return [Number(width), Number(height)];
}

/** A site's image is asked about at its own path, where the site's rules for it hold. It gives 0 if there is no answer. */
export function askSize(url: string, onAnswer: (width: number, height: number) => void): void {
  const base = sizedAt(url);
  const empty = Object.assign(new Image(), { src: base ? withWidth(base, 0) : 'data:,' });
  empty.onload = empty.onerror = (): void => {
    onAnswer(empty.naturalWidth, empty.naturalHeight);
  };
}

/** An element with a `srcset` does not tell its real pixels. This copy, from the browser's memory, does. */
export function plainCopyOf({ currentSrc, crossOrigin, referrerPolicy }: HTMLImageElement): HTMLImageElement {
  return Object.assign(new Image(), { crossOrigin, referrerPolicy, src: currentSrc });
}

export function widthOwed(image: HTMLImageElement): number {
  return Math.max(0, ...shared.widthsOwed.map((owed) => owed(image)));
}

export function restore(image: HTMLImageElement, owed: number): void {
  const [{ currentSrc }, { srcset }] = [image, holderOf(image)];
  const counter = plainCopyOf(image);
  const finish = (): void => {
    const pixels = counter.naturalWidth;
    const [, asked = pixels, shape] = WIDER.exec(currentSrc) ?? [];
    const isSource =
      !shape && (pixels < Number(asked) || pixels > Number(asked) * MOST_OVER || pixels > owed);
    const give = (width: number, height: number): void => {
      if (holderOf(image).srcset !== srcset) return;
      shared.sourceHeights.set(image, Math.floor(height / densityOf(image)));
      // An image that the server cannot describe has passed through as it is.
      if (pixels) show(image, currentSrc, pixels, width || pixels);
      else release(image);
    };
    const described = describedSize(currentSrc);
    if (described[0]) give(...described);
    else if (isSource || owed < WHOLE) give(isSource ? pixels : owed, 0);
    // Our scripts have an empty description, so theirs shows whether this browser can read one.
    else if (downloadOf(currentSrc) && descriptionOf(scriptUrl) !== undefined) give(pixels, 0);
    else askSize(originalOf(currentSrc), give);
  };
  if (counter.complete) finish();
  else counter.onload = counter.onerror = finish;
}

/**
 * Listens on the document, and on an image that may leave it. The page gets one `load`, once the natural size is right,
 * although each change of our attributes may cause another.
 */
export function restoreOnLoad(event: Event): void {
  const { target: image } = event;
  if (!(image instanceof HTMLImageElement)) return;
  const [owed, [heard, state] = []] = [widthOwed(image), shared.heard.get(image)];
  if (owed || (heard !== event && state === stateOf(image))) event.stopImmediatePropagation();
  else if (shownPixels(image)) shared.heard.set(image, [event, stateOf(image)]);
  if (owed) restore(image, owed);
}
