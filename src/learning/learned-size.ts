// How reports change the size that an image has on one page, in one class of viewport. All of it is pure.
import { type DrawnSize, isLarger, isSmaller, viewportClass, widthAt } from '../drawn-size.js';

export interface Observation extends DrawnSize {
  /** CSS gives the box its size, whatever the image's natural width. */
  readonly isFixed: boolean;
  /** Minutes since 1970. */
  readonly at: number;
  /** The same page view has reported a smaller use of the image before. */
  readonly isCorrection?: boolean;
}

export interface LearnedSize extends Omit<Observation, 'isCorrection'> {
  readonly viewportClass: number;
  /** This many disagreeing reports in a row are outvoted. The next one replaces the size. */
  readonly support: number;
  /** The last report disagreed, so the next visitor is asked for theirs. */
  readonly isDisputed: boolean;
}

export const MAX_SIZES = 32;

export const SUPPORT = { first: 1, gain: 2, most: 3 };

/** A report within this share of the size agrees with it. */
const AGREES = 0.95;

/** Every `LearnedSize` is made here, so that V8 gives them all the same hidden class. */
export function learnedSize(
  { viewport, width, isFixed, at }: Observation,
  support = SUPPORT.first,
  isDisputed = false,
): LearnedSize {
  return { viewport, viewportClass: viewportClass(viewport), width, isFixed, at, support, isDisputed };
}

/** The first report counts at once. After that the majority decides, so that one odd visitor changes nothing. */
export function updated(known: LearnedSize | undefined, seen: Observation): LearnedSize {
  if (!known) return learnedSize(seen);
  const isGrown = isLarger({ ...seen, width: seen.width * AGREES }, known);
  if (!isGrown && !isSmaller(seen, known, AGREES)) {
    // The larger width in the wider viewport is enough for both reports.
    const { width, viewport } =
      seen.width >= known.width ? { ...seen, viewport: Math.max(seen.viewport, known.viewport) } : known;
    return learnedSize({ ...seen, width, viewport }, Math.min(SUPPORT.most, known.support + SUPPORT.gain));
  }
  // A correction also removes the support that the same page view's earlier, smaller report added.
  const support = known.support - 1 - (isGrown && seen.isCorrection ? SUPPORT.gain : 0);
  return support < 0 ? learnedSize(seen) : learnedSize(known, support, true);
}

/** The size for a viewport's own class, or else whichever of the two neighbouring classes gives the larger width. */
export function sizeAt(sizes: readonly LearnedSize[], viewport: number): LearnedSize | undefined {
  const group = viewportClass(viewport);
  let below, above;
  for (const size of sizes) {
    if (size.viewportClass === group) return size;
    if (size.viewportClass === group - 1) below = size;
    else if (size.viewportClass === group + 1) above = size;
  }
  return below && above ? (widthAt(below, viewport) > above.width ? below : above) : (below ?? above);
}
