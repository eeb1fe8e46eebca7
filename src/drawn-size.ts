// What the page script and the server must agree on about drawn sizes. It is pure, and runs in both.

/** The width that an image is drawn at in one viewport, both in CSS pixels. */
export interface DrawnSize {
  readonly viewport: number;
  readonly width: number;
}

/** The settings that the server writes into client.js. */
export type ScriptSettings = readonly [
  learns: boolean,
  cookie: string,
  maxDensity: number,
  /** It is 0 when the server reads no screens. */
  maxWidth: number,
  /** A whole site's images are at any path, and their queries are its own. */
  site: boolean,
  /** The widths that the cookie or the guess can give, if those are few. Any other is the source's own. */
  steps?: readonly number[],
];

/** The drawn width of an image whose layout depends on its own pixels, and which so needs all of them. */
export const WHOLE = 65_535;

/** The name of the `Server-Timing` entry that describes an answer to the script. */
export const TIMING_NAME = 'rightsize';

/** The parameter that the script adds, last, to ask for a wider answer to the same URL. */
export const WIDER = /[?&]_w=(\d{1,5})$/;

export const MAX_REPORT_IMAGES = 100;
export const MAX_REPORT_BYTES = 65_536;
export const MAX_QUESTION_IMAGES = 20;

/** Viewports within about a tenth of each other are one class. */
export function viewportClass(viewport: number): number {
  return Math.round(Math.log(viewport) * 10.5);
}

/** In a wider viewport the image is taken to grow with it, and in a narrower one to stay. Either way it is enough. */
export function widthAt(known: DrawnSize, viewport: number): number {
  return known.width * Math.max(1, viewport / known.viewport);
}

export function isLarger(measured: DrawnSize, known: DrawnSize): boolean {
  return measured.width > widthAt(known, measured.viewport) + 1;
}

/** Whether it is under `share` of the known size, whether or not the image follows the viewport. */
export function isSmaller(measured: DrawnSize, known: DrawnSize, share: number): boolean {
  return measured.width < known.width * Math.min(1, measured.viewport / known.viewport) * share - 1;
}

/** An image that is drawn wider than the viewport is mostly hidden, and so gets less than the full density. */
export function neededPixels({ viewport, width }: DrawnSize, density: number): number {
  // Fewer pixels than CSS pixels could shrink a box that follows the image's own size.
  const atLeastOne = Math.max(1, density);
  return width > viewport
    ? Math.max(viewport * atLeastOne, width * Math.min(atLeastOne, 1.5))
    : width * atLeastOne;
}

/** The fine ladder has 16 steps from each power of two to the next, so a step is 3 to 6%. */
export function snapUpFine(pixels: number): number {
  const step = 2 ** Math.max(2, Math.floor(Math.log2(pixels)) - 4);
  return Math.ceil(pixels / step) * step;
}
