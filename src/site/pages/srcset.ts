import { withWidth } from '../../drawn-size.js';
import type { Scalable } from '../../learning/learned-image.js';
import type { LearnedSize } from '../../learning/learned-size.js';
import { type OfferedWidth, offeredWidths } from '../../learning/offered-widths.js';
import type { ListedFile } from '../../own-srcset.js';
import { areaOf, shapeKeepingWidth } from '../../plan/geometry.js';
import { LARGE_PIXELS } from '../../plan/pixel-limits.js';

/** One entry of a `srcset`. Its URL asks for `width`, a step of the ladder, and `pixels` is the width really sent. */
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
  // The image's own URL can be the full-size candidate, unless it is lossless there or too large to convert.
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

/** Caches the text that follows the URL in each candidate, without the `?` or `&`. Many images share one list. */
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

/** No candidate is added if one of the page's own files is at most this much wider. */
const CLOSE = 1.1;

/** With `object-fit: cover`, the image may need more width than predicted, so a file this much wider is used. */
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
