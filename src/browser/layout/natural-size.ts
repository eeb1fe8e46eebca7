// Gives a scaled image its source's natural size back, before the page's own `load` listeners run.
import { TIMING_NAME, WHOLE, WIDER, withWidth } from '../../drawn-size.js';
import { sizedAt } from './other-hosts.js';
import { scriptUrl } from './script-url.js';
import { shared } from './shared.js';
import { densityOf, holderOf, originalOf, release, show, shownPixels, stateOf } from './srcset.js';

/** An answer may be a little wider than was asked for. One that is much wider is the source itself. */
const MOST_OVER = 1.3;

/** Skips empty entries: WebKit makes one when it defers a lazy image, and none for the real download. */
function downloadOf(url: string): Partial<PerformanceResourceTiming> | undefined {
  return performance
    .getEntriesByName(url)
    .filter(({ duration }) => duration > 0)
    .pop();
}

function descriptionOf(url: string): string | undefined {
  return downloadOf(url)?.serverTiming?.find(({ name }) => name === TIMING_NAME)?.description;
}

/** The source's size from the image's `Server-Timing`, or zeros. It is more current than a cached page's markup. */
export function describedSize(url: string): [width: number, height: number] {
  const [, width = 0, height = 0] = descriptionOf(url)?.split(' ') ?? [];
  return [Number(width), Number(height)];
}

/**
 * Asks for the source's size with `_w=0` at the image's own path, so that the site's access rules apply. `onAnswer`
 * gets zeros if there is no answer.
 */
export function askSize(url: string, onAnswer: (width: number, height: number) => void): void {
  const base = sizedAt(url);
  const empty = Object.assign(new Image(), { src: base ? withWidth(base, 0) : 'data:,' });
  empty.onload = empty.onerror = (): void => {
    onAnswer(empty.naturalWidth, empty.naturalHeight);
  };
}

/** With a `srcset`, `naturalWidth` is not the file's real width. This copy, from the browser's memory, has the real one. */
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
      // A width of 0 means that the server passed the image through unscaled, so its own pixels are the source's.
      if (pixels) show(image, currentSrc, pixels, width || pixels);
      else release(image);
    };
    const described = describedSize(currentSrc);
    if (described[0]) give(...described);
    else if (isSource || owed < WHOLE) give(isSource ? pixels : owed, 0);
    // The script's own response has an empty description. If that is readable, this image had none, so is unscaled.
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
