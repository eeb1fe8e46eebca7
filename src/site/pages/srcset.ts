import { withWidth } from '../../drawn-size.js';
import type { Scalable } from '../../learning/learned-image.js';
import type { LearnedSize } from '../../learning/learned-size.js';
import { type OfferedWidth, offeredWidths } from '../../learning/offered-widths.js';
import type { ListedFile } from '../../own-srcset.js';
import { areaOf, shapeKeepingWidth } from '../../plan/geometry.js';
import { LARGE_PIXELS } from '../../plan/pixel-limits.js';

/** Its URL names a step of the ladder, and its descriptor the `pixels` that will be sent for that. */
export interface Candidate extends OfferedWidth {
  readonly pixels: number;
  readonly shape?: string;
  /** It is the image's own URL, which a browser may have in its cache already. */
  readonly isOwnUrl?: boolean;
}

export function candidatesFor(
  sizes: readonly LearnedSize[],
  file: Scalable,
  maxWidth: number,
  isOnOwnHost: boolean,
): Candidate[] {
  // At its own URL an image with all its pixels is as light, unless it is lossless there or too large to convert.
  const hasLightOwnUrl = isOnOwnHost && !file.isHeavy && areaOf(file) <= LARGE_PIXELS;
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

export function srcsetOf(target: string, candidates: readonly Candidate[]): string {
  if (!endings.has(candidates)) endings.set(candidates, candidates.map(endingOf));
  const start = target + (target.includes('?') ? '&' : '?');
  let srcset = '';
  for (const ending of endings.get(candidates) ?? [])
    srcset += (srcset && ', ') + (ending.startsWith(' ') ? target : start) + ending;
  return srcset;
}

/** A file of the page's own that is at most this much wider than a candidate serves as well. */
const CLOSE = 1.1;

/** A box that the image covers may need a wider image than its usual shape would. */
const SPARE_FOR_COVER = 1.5;

/** Candidates to add to a page's own list. Each is made from the narrowest of its files that has enough pixels. */
export function narrowerThan(
  own: readonly ListedFile[],
  candidates: readonly Candidate[],
  sizedAt: (url: string) => string | undefined,
): string | undefined {
  const atLeast = (pixels: number): ListedFile | undefined => own.find(({ width = 0 }) => width >= pixels);
  const added = candidates.flatMap((candidate) => {
    const { pixels, shape } = candidate;
    const next = atLeast(pixels);
    if (!next?.width || next.width <= pixels * CLOSE) return [];
    const file = shape?.startsWith('c') ? (atLeast(pixels * SPARE_FOR_COVER) ?? own.at(-1)) : next;
    const base = sizedAt(file?.url ?? '');
    return base === undefined ? [] : `${base}${base.includes('?') ? '&' : '?'}${endingOf(candidate)}`;
  });
  return added.join(', ') || undefined;
}
