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
  /** It is 0 when there is nothing to measure. */
  maxWidth: number,
  /** A whole site's images are at any path, and their queries are its own. With learning, they keep their pixels there. */
  site: boolean,
  /** For a whole site: hashes of the entries of `remote.allow`, which may name hosts that are not public. */
  listedHosts: readonly number[],
  /** The widths that the cookie or the guess can give, if those are few. Any other is the source's own. */
  steps?: readonly number[],
];

/** The drawn width of an image whose layout depends on its own pixels, and which so needs all of them. */
export const WHOLE = 65_535;

/** The name of the `Server-Timing` entry that describes an answer to the script. */
export const TIMING_NAME = 'rightsize';

/** The parameter that is added, last, to ask for another width of the same URL. A slot's shape may follow the width. */
export const WIDER = /[?&]_w=(\d{1,9})([cf]\d{1,4})?$/;

/** On a site, this width asks for an empty image with the source's own width and height. */
export const DESCRIBE = /[?&]_w=0$/;

/**
 * A site's sizes depend on no cookie, and its pages name them too. So zeros before the width say the rest: one for the
 * quality that a dense screen needs, and two more for the replacement of an image that the visitor has.
 */
export function withWidth(url: string, pixels: number, isDense = false, isReplacement = false): string {
  return `${url}${url.includes('?') ? '&' : '?'}_w=${isDense ? '0' : ''}${isReplacement ? '00' : ''}${pixels}`;
}

export function flagsOf(url: string): { isDense: boolean; isReplacement: boolean; shape: string } {
  const [, width = '1', shape = ''] = WIDER.exec(url) ?? [];
  const zeros = width.search(/[^0]|$/);
  return { isDense: zeros % 2 === 1, isReplacement: zeros >= 2, shape };
}

/**
 * How a page uses an image: in an `<img>`, in one that has the page's own `srcset`, as a background, or in some way that
 * needs all of its pixels.
 */
export const USES = ['image', 'list', 'background', 'whole'] as const;
export type UseKind = (typeof USES)[number];

/** FNV-1a, cut to a small positive integer. It stands for a URL that must not be kept, or shown to other visitors. */
export function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash >>> 2) | 1;
}

export const MAX_REPORT_IMAGES = 100;
export const MAX_REPORT_HOSTS = 3;
export const MAX_REPORT_BYTES = 65_536;
export const MAX_QUESTION_IMAGES = 20;

/** Viewports within about a tenth of each other are one class. */
export function viewportClass(viewport: number): number {
  return Math.round(Math.log(viewport) * 10.5);
}

/** The widest viewport of a class. */
export function classLimit(group: number): number {
  return Math.floor(Math.exp((group + 0.5) / 10.5));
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

/** An image with this share of the pixels that it needs looks no worse. */
export const ENOUGH = 0.91;

/** The coarse ladder has four of those steps from each power of two to the next, about a fifth apart. */
export function snapUpCoarse(pixels: number): number {
  const unit = 2 ** Math.floor(Math.log2(pixels)) / 16;
  return snapUpFine(unit * ([16, 19, 23, 27].find((step) => step * unit >= pixels) ?? 32));
}

/** The step of the coarse ladder for a need. Fewer pixels than CSS pixels could shrink a box, unless CSS fixes that. */
export function nearestStep(size: DrawnSize, density: number, isFixed = false): number {
  return snapUpCoarse(Math.max(neededPixels(size, density) * ENOUGH, isFixed ? 1 : size.width));
}
