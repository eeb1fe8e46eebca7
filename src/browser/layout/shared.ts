// early.js and client.js are bundled apart, and a page may run either of them again. This is what all copies share.
import type { SlotPath } from '../../slots.js';

/** The natural width that an image is still to be given, `WHOLE` if its source's width is not known yet, or 0. */
export type WidthOwed = (image: HTMLImageElement) => number;

interface Shared {
  readonly started: Set<string>;
  readonly widthsOwed: WidthOwed[];
  readonly slotPaths: WeakMap<Element, SlotPath | undefined>;
  /** Images whose attributes we have taken off ourselves. */
  readonly released: WeakSet<Element>;
  /** For a scaled image: the `load` event that the page has already received, and the image's attributes at the time. */
  readonly heard: WeakMap<Element, readonly [Event, state: string]>;
  /** The URLs of images that a canvas has drawn larger than the page does. */
  readonly enlarged: Set<string>;
  onEnlarged?: () => void;
  readonly sourceHeights: WeakMap<Element, number>;
  /** Maps the URL of another host's image to the `/_/remote/` URL that serves its smaller sizes. */
  readonly sizedAt: Map<string, string>;
  /** By URL, what slots.js expects of an image that it has sized, and the page's path at that time. */
  readonly expected: Map<string, readonly [page: string, summary: string]>;
  /** What slots.js offers, once it has run. It then calls `onSlots`. */
  slots?: { readonly size: (image: HTMLImageElement) => void; readonly maySize: (url: string) => boolean };
  onSlots?: () => void;
  /** Hooks of early.js, called just before a script sets an image's `src` or `srcset`, or makes elements from markup. */
  beforeSource?: (image: HTMLImageElement, url: string) => void;
  beforeMarkup?: () => void;
  /** A copy of `HTMLImageElement.prototype` from before any built-in was replaced. */
  imagePrototype?: object;
}

export const shared: Shared = ((self as unknown as Record<symbol, Shared | undefined>)[
  Symbol.for('rightsize')
] ??= {
  started: new Set(),
  widthsOwed: [],
  slotPaths: new WeakMap(),
  released: new WeakSet(),
  heard: new WeakMap(),
  enlarged: new Set(),
  sourceHeights: new WeakMap(),
  sizedAt: new Map(),
  expected: new Map(),
});

export function once(name: string, start: () => void): void {
  if (shared.started.has(name)) return;
  shared.started.add(name);
  start();
}
