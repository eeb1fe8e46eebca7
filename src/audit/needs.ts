// How many pixels each use of an image needs.
import { WIDER } from '../drawn-size.js';
import type { Size } from '../plan/request.js';
import type { Device } from './devices.js';
import type { Layout, Use } from './uses.js';

export interface Download extends Size {
  /** In the same form as a `Use`'s. */
  readonly url: string;
  readonly bytes: number;
  /** From `Content-DPR`, by which Chromium divides the natural size. */
  readonly density: number;
  /** `Rightsize-Variant`, which says how the width was chosen. */
  readonly variant: string;
}

interface Downloads {
  readonly downloads: readonly Download[];
}

const MAX_WIDTH = 4096;
/** What is wider than the viewport is mostly hidden, and needs no more density than this. */
const OVERFLOW_DENSITY = 1.5;

export interface Need {
  readonly use: Use;
  readonly image: string;
  readonly drawnWidth: number;
  readonly pixels: number;
}

/** The page's own URL for an image, given that of any of its sizes. */
export function imageOf(url: string): string {
  const [, remote] = /\/_\/remote\/([^?]+)/.exec(url) ?? [];
  return remote ? decodeURIComponent(remote) : url.replace(WIDER, '');
}

export function bytesOf({ downloads }: Downloads): number {
  return downloads.reduce((sum, { bytes }) => sum + bytes, 0);
}

export function shownBy(use: Use, { downloads }: Downloads): Download | undefined {
  return downloads.findLast(({ url }) => url === use.url);
}

/** A computed length: pixels, a percentage, or a `calc()` that sums them. Undefined for `auto`. */
function lengthOf(value: string, whole: number): number | undefined {
  const terms = [...value.replaceAll('- ', '-').matchAll(/(-?[\d.]+)(px|%)/g)];
  if (terms.length === 0) return undefined;
  return terms.reduce(
    (total, [, amount, unit]) => total + Number(amount) * (unit === '%' ? whole / 100 : 1),
    0,
  );
}

/** The CSS width of the whole image, cropped parts included. A stretched one goes by its more stretched side. */
export function drawnWidthOf(use: Use, file: Download): number {
  const aspect = file.width / file.height;
  const natural = use.naturalWidth ?? file.width / (use.density ?? file.density);
  const contained = Math.min(use.width, use.height * aspect);
  if (use.fit === 'cover' || use.fit === 'fill') return Math.max(use.width, use.height * aspect);
  if (use.fit === 'contain') return contained;
  if (use.fit === 'scale-down') return Math.min(natural, contained);
  const [across = '', down = ''] = use.fit.match(/calc\([^)]*\)|\S+/g) ?? [];
  const width = lengthOf(across, use.width);
  const height = lengthOf(down, use.height);
  if (width === undefined && height === undefined) return natural;
  return Math.max(width ?? 0, (height ?? 0) * aspect);
}

/**
 * From a visit to the plain site, where every file is its source.
 * There a natural-size layout is drawn as wide as the source or the limit that CSS sets, so it needs no rule of its own.
 */
export function needsOf(plain: Layout & Downloads, device: Device): Need[] {
  // A phone shrinks a page with no viewport tag to fit.
  const density = (device.density * device.width) / plain.viewportWidth;
  return plain.uses.flatMap((use) => {
    const source = shownBy(use, plain);
    if (!source?.width || use.width <= 0 || use.height <= 0) return [];
    const drawnWidth = drawnWidthOf(use, source);
    const wanted =
      drawnWidth > plain.viewportWidth
        ? Math.max(plain.viewportWidth * density, drawnWidth * Math.min(density, OVERFLOW_DENSITY))
        : drawnWidth * density;
    const pixels = Math.min(Math.max(1, Math.round(wanted)), source.width, MAX_WIDTH);
    return [{ use, image: imageOf(use.url), drawnWidth, pixels }];
  });
}
