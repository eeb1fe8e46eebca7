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

/** What follows the URL in each candidate, without the `?` or `&`. A page has many images with the same ones. */
const endings = new WeakMap<readonly Candidate[], readonly string[]>();

function endingOf({ width, isDense, shape = '', isOwnUrl, pixels }: Candidate): string {
  return `${isOwnUrl ? '' : withWidth('', width, isDense).slice(1) + shape} ${pixels}w`;
}

export function srcsetOf(target: string, candidates: readonly Candidate[], isForHtml = false): string {
  if (!endings.has(candidates)) endings.set(candidates, candidates.map(endingOf));
  const and = isForHtml ? '&amp;' : '&';
  const url = target.replaceAll('&', and);
  const start = url + (url.includes('?') ? and : '?');
  let srcset = '';
  for (const ending of endings.get(candidates) ?? [])
    srcset += (srcset && ', ') + (ending.startsWith(' ') ? url : start) + ending;
  return srcset;
}
