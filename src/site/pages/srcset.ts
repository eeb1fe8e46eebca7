// Chooses the widths that a page offers for an image. All of it is pure.
import { snapUpCoarse, withWidth } from '../../drawn-size.js';
import type { LearnedSize } from '../../learning/learned-size.js';
import { shapeKeepingWidth } from '../../plan/geometry.js';
import type { Size } from '../../plan/request.js';
import { asOffered } from './sizes-attribute.js';

const MAX_CANDIDATES = 12;

/** Narrower viewports are taken for phones. */
const PHONES = { below: 600, densities: [2, 3] };
const OTHERS = { densities: [1, 2], mostPlain: 1.25 };

/** A class of viewport is this much wider at its top than at its bottom. */
const CLASS_SPAN = 1.1;

function pixelsAt(size: LearnedSize, density: number): number {
  return asOffered(size, density).width * density;
}

/** Every step that a reported viewport may need, then every doubling for the others, and last the whole source. */
function widthsFor(sizes: readonly LearnedSize[], sourceWidth: number, maxWidth: number): number[] {
  const needs = sizes.flatMap((size) =>
    (size.viewport < PHONES.below ? PHONES : OTHERS).densities.map((density) => pixelsAt(size, density)),
  );
  const most = snapUpCoarse(Math.max(...needs) * CLASS_SPAN);
  const widths = [];
  for (let step = snapUpCoarse(Math.min(...needs)); step < sourceWidth && step <= maxWidth; step = snapUpCoarse(step + 1))
    if (step <= most || Number.isInteger(Math.log2(step))) widths.push(step);
  // Narrow ones go first, since a step up from them costs least.
  for (let at = 0; widths.length >= MAX_CANDIDATES; at = (at + 1) % (widths.length - 1)) widths.splice(at, 1);
  return [...widths, sourceWidth];
}

/** A width that only dense screens choose can have their lower quality. */
export function srcsetFor(url: string, sizes: readonly LearnedSize[], source: Size, maxWidth: number): string {
  const widths = widthsFor(sizes, source.width, maxWidth);
  const chosen = (pixels: number): number => widths.find((width) => width >= pixels) ?? source.width;
  const plain = sizes
    .filter(({ viewport }) => viewport >= PHONES.below)
    .map((size) => [chosen(pixelsAt(size, 1)), chosen(pixelsAt(size, OTHERS.mostPlain))] as const);
  const candidates = widths.map((width) => {
    const isWhole = width === source.width;
    const isDense = !isWhole && !plain.some(([least, most]) => width >= least && width <= most);
    const pixels = isWhole ? width : Math.min(shapeKeepingWidth(source, width), maxWidth);
    return { url: withWidth(url, width, isDense), pixels };
  });
  return candidates
    .filter(({ pixels }, index) => pixels < (candidates[index + 1]?.pixels ?? Infinity))
    .map(({ url: candidate, pixels }) => `${candidate} ${pixels}w`)
    .join(', ');
}
