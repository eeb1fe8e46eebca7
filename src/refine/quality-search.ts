import { clamp } from '../clamp.js';

/** One encode, measured. */
export interface Trial {
  readonly quality: number;
  readonly score: number;
  readonly bytes: number;
}

/** The search for the lowest quality setting that reaches a score. */
export interface QualitySearch {
  readonly target: number;
  readonly floor: number;
  readonly ceiling: number;
  /** Points of score for each step of quality, until the trials say better. */
  readonly slope: number;
  /** A score this little over the target is not worth another encode. */
  readonly tolerance: number;
  /** The size to beat. A trial that falls short at this size ends the search. */
  readonly bytesToBeat: number;
}

/** File size grows by about this share for each point of score. */
const GROWTH_PER_POINT = 0.035;

function nearestFirst(trials: readonly Trial[], target: number): Trial[] {
  return [...trials].sort((a, b) => Math.abs(a.score - target) - Math.abs(b.score - target));
}

/** Scores wobble from one setting to the next, so a slope between close trials is believed only in part. */
export function slopeOf(
  trials: readonly Trial[],
  { target, slope }: Pick<QualitySearch, 'target' | 'slope'>,
): number {
  const [first, second] = nearestFirst(trials, target);
  if (!first || !second) return slope;
  const span = Math.abs(first.quality - second.quality);
  const measured = (first.score - second.score) / (first.quality - second.quality);
  return clamp((span * measured + slope) / (span + 1), slope / 8, slope * 4);
}

/** Where the target probably is: the setting, not rounded, and the size there. */
export function estimate(
  trials: readonly Trial[],
  search: QualitySearch,
): Pick<Trial, 'quality' | 'bytes'> | undefined {
  const [nearest] = nearestFirst(trials, search.target);
  if (!nearest) return undefined;
  const missing = search.target - nearest.score;
  const quality = nearest.quality + missing / slopeOf(trials, search);
  const bytes = nearest.bytes * (1 + GROWTH_PER_POINT) ** clamp(missing, -10, 10);
  return { quality: clamp(quality, search.floor, search.ceiling), bytes };
}

/** The setting to try next, or nothing when the search is over. `start` is the first guess, and `twins` are settings that would repeat a trial. */
export function nextQuality(
  trials: readonly Trial[],
  search: QualitySearch,
  start: number,
  twins: readonly Trial[] = [],
): number | undefined {
  const { target, tolerance } = search;
  const known = [...trials, ...twins];
  const passing = known.filter(({ score }) => score >= target);
  const failing = known.filter(({ score }) => score < target);
  if (passing.some(({ score }) => score <= target + tolerance)) return undefined;
  if (failing.some(({ bytes }) => bytes >= search.bytesToBeat)) return undefined;

  const highest = Math.min(search.ceiling, ...passing.map(({ quality }) => quality - 1));
  const lowest = Math.max(search.floor, ...failing.map(({ quality }) => quality + 1));
  if (lowest > highest) return undefined;
  // The aim is the middle of the scores that would end the search.
  const guess = estimate(trials, { ...search, target: target + tolerance / 2 })?.quality ?? start;
  return clamp(Math.round(guess), lowest, highest);
}
