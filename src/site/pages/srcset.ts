import { withWidth } from '../../drawn-size.js';
import type { Scalable } from '../../learning/learned-image.js';
import type { LearnedSize } from '../../learning/learned-size.js';
import { type OfferedWidth, offeredWidths } from '../../learning/offered-widths.js';
import { areaOf, shapeKeepingWidth } from '../../plan/geometry.js';
import { LARGE } from '../images/lighter.js';

/** Its URL names a step of the ladder, and its descriptor the `pixels` that will be sent for that. */
export interface Candidate extends OfferedWidth {
  readonly pixels: number;
  readonly shape?: string;
  /** It is the image's own URL, which a browser may have in its cache already. */
  readonly isOwnUrl?: boolean;
}

export function candidatesFor(sizes: readonly LearnedSize[], file: Scalable, maxWidth: number): Candidate[] {
  // At its own URL an image with all its pixels is as light, unless it is lossless there or too large to convert.
  const hasLightOwnUrl = !file.isHeavy && areaOf(file) <= LARGE.pixels;
  const candidates = offeredWidths({ use: 'image', sizes, file }, maxWidth)
    .map((offered) =>
      offered.width === file.width
        ? { ...offered, pixels: file.width, isOwnUrl: hasLightOwnUrl }
        : { ...offered, pixels: Math.min(shapeKeepingWidth(file, offered.width), maxWidth), isOwnUrl: false },
    )
    .filter(({ pixels }, index, all) => pixels < (all[index + 1]?.pixels ?? Infinity));
  return candidates.every(({ isOwnUrl }) => isOwnUrl) ? [] : candidates;
}

export function srcsetOf(url: string, candidates: readonly Candidate[]): string {
  return candidates
    .map(
      ({ width, isDense, shape = '', isOwnUrl, pixels }) =>
        `${isOwnUrl ? url : withWidth(url, width, isDense) + shape} ${pixels}w`,
    )
    .join(', ');
}
