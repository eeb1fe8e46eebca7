// Chooses the widths that a site's page offers for an image. All of it is pure.
import { ENOUGH, neededPixels, snapUpCoarse } from '../drawn-size.js';
import type { LearnedImage } from './learned-image.js';
import type { LearnedSize } from './learned-size.js';

export interface OfferedWidth {
  readonly width: number;
  /** Only high-density screens choose this width, so it can be encoded at their lower quality. */
  readonly isDense: boolean;
}

const MAX_CANDIDATES = 12;

/** Narrower viewports are taken for phones. */
const PHONES = { below: 600, densities: [2, 3] };
const OTHERS = { densities: [1, 2], mostPlain: 1.25 };

/** A class of viewport is this much wider at its top than at its bottom. */
const CLASS_SPAN = 1.1;

export function usualDensities({ viewport }: LearnedSize): number[] {
  return (viewport < PHONES.below ? PHONES : OTHERS).densities;
}

/**
 * The size to state in `sizes`. Browsers round up to the next candidate, so a box that CSS fixes is understated a
 * little: slightly too few pixels do not show.
 */
export function asOffered(size: LearnedSize, density = 1): LearnedSize {
  const width = size.isFixed ? (neededPixels(size, density) / density) * ENOUGH : size.width;
  return { ...size, width };
}

export function pixelsAt(size: LearnedSize, density: number): number {
  return asOffered(size, density).width * density;
}

/**
 * The widths to offer: each ladder step that a reported viewport may need, then powers of two for other viewports, and
 * last the source's own width.
 */
function stepsFor(sizes: readonly LearnedSize[], sourceWidth: number, maxWidth: number): number[] {
  const needs = sizes.flatMap((size) => usualDensities(size).map((density) => pixelsAt(size, density)));
  const most = snapUpCoarse(Math.max(...needs) * CLASS_SPAN);
  const widths = [];
  for (
    let step = snapUpCoarse(Math.min(...needs));
    step < sourceWidth && step <= maxWidth;
    step = snapUpCoarse(step + 1)
  )
    if (step <= most || Number.isInteger(Math.log2(step))) widths.push(step);
  // With too many candidates, narrow ones are dropped first, since rounding up from them costs the fewest bytes.
  for (let at = 0; widths.length >= MAX_CANDIDATES; at = (at + 1) % (widths.length - 1)) widths.splice(at, 1);
  return [...widths, sourceWidth];
}

/** Gives no widths if the `<img>` would gain nothing over loading its own URL. */
export function offeredWidths(
  { use, sizes, file }: Pick<LearnedImage, 'use' | 'sizes' | 'file'>,
  maxWidth: number,
): OfferedWidth[] {
  if (use !== 'image' || !file || !sizes.some(({ width }) => file.isHeavy || width < file.width)) return [];
  const widths = stepsFor(sizes, file.width, maxWidth);
  const chosen = (pixels: number): number => widths.find((width) => width >= pixels) ?? file.width;
  const plain = sizes
    .filter(({ viewport }) => viewport >= PHONES.below)
    .map((size) => [chosen(pixelsAt(size, 1)), chosen(pixelsAt(size, OTHERS.mostPlain))] as const);
  return widths.map((width) => ({
    width,
    isDense: width < file.width && !plain.some(([least, most]) => width >= least && width <= most),
  }));
}
