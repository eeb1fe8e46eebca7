// Gives a scaled image its source's natural size back, before the page hears that it has loaded.
import { TIMING_NAME, WIDER } from '../../drawn-size.js';
import { hideEditsFromMarkup } from './markup.js';
import { release, releaseOnNewSrc, show } from './srcset.js';

/** The natural width that an image is still to be given, or 0. */
export type WidthOwed = (image: HTMLImageElement) => number;

/** An answer may be a little wider than was asked for. One that is much wider is the source itself. */
const MOST_OVER = 1.3;

/** From the image's own headers, where the browser shows them. They are truer than a page that was cached. */
export function describedWidth(url: string): number {
  const entry = performance.getEntriesByName(url).pop() as Partial<PerformanceResourceTiming> | undefined;
  return Number(
    entry?.serverTiming?.find(({ name }) => name === TIMING_NAME)?.description.split(' ')[1] ?? 0,
  );
}

/** An element with a `srcset` does not tell its real pixels, so they are counted on another, from the browser's memory. */
export function restore(image: HTMLImageElement, owed: number): void {
  const { currentSrc, srcset, crossOrigin, referrerPolicy } = image;
  const counter = Object.assign(new Image(), { crossOrigin, referrerPolicy, src: currentSrc });
  const finish = (): void => {
    const pixels = counter.naturalWidth;
    const asked = Number(WIDER.exec(currentSrc)?.[1] ?? pixels);
    const isSource = pixels < asked || pixels > asked * MOST_OVER || pixels > owed;
    if (image.srcset !== srcset) return;
    if (pixels) show(image, currentSrc, pixels, describedWidth(currentSrc) || (isSource ? pixels : owed));
    else release(image);
  };
  if (counter.complete) finish();
  else counter.onload = counter.onerror = finish;
}

/** Long enough for an event that is due to have come. */
const EVENT_MS = 100;

function nextEventOf(image: HTMLImageElement): Promise<unknown> {
  return new Promise((resolve) => {
    for (const type of ['load', 'error']) image.addEventListener(type, resolve, { once: true });
    setTimeout(resolve, EVENT_MS);
  });
}

/** A change of `srcset` spoils a `decode()` that is under way, so that is made again. */
function keepDecoding(owed: WidthOwed): void {
  const { prototype } = HTMLImageElement;
  const decode = Reflect.get(prototype, 'decode');
  prototype.decode = async function (): Promise<void> {
    const { src, srcset } = this;
    const decoding = decode.call(this);
    const isDecoded = await decoding.then(
      () => true,
      () => false,
    );
    // Firefox decodes the image that is still showing, while its successor loads.
    const isPending = this.isConnected && (owed(this) > 0 || (isDecoded && !this.complete));
    const isSettled = this.srcset === srcset && !isPending;
    if (isSettled || this.src !== src) return decoding;
    do await nextEventOf(this);
    while (isDecoded && !this.complete && !owed(this) && this.src === src && this.loading !== 'lazy');
    if (this.srcset === srcset && !isDecoded) return decoding;
    if (this.srcset === srcset && owed(this)) restore(this, owed(this));
    return this.decode();
  };
}

/** Gives the listener, which must also hear of an image that has left the document. The page sees the `load` that follows. */
export function restoreOnLoad(owed: WidthOwed): (event: Event) => void {
  const onLoad = (event: Event): void => {
    const { target } = event;
    const width = target instanceof HTMLImageElement && owed(target);
    if (!width) return;
    event.stopImmediatePropagation();
    restore(target, width);
  };
  document.addEventListener('load', onLoad, true);
  keepDecoding(owed);
  releaseOnNewSrc();
  hideEditsFromMarkup();
  return onLoad;
}
