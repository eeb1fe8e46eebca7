/** One encode, measured. */
export interface Probe {
  readonly quality: number;
  readonly score: number;
  readonly bytes: number;
}

/** The search for the lowest quality setting that reaches a score. */
export interface Climb {
  readonly target: number;
  readonly floor: number;
  readonly ceiling: number;
  /** Points of score for each step of quality, until the probes say better. */
  readonly slope: number;
  /** A score this little over the target is not worth another encode. */
  readonly tolerance: number;
  /** The size to beat. A probe that falls short at this size ends the climb. */
  readonly bytesToBeat: number;
}

/** File size grows by about this share for each point of score. */
const GROWTH_PER_POINT = 0.035;

function clamp(value: number, low: number, high: number): number {
  return Math.min(high, Math.max(low, value));
}

function nearestFirst(probes: readonly Probe[], target: number): Probe[] {
  return [...probes].sort((a, b) => Math.abs(a.score - target) - Math.abs(b.score - target));
}

/** Scores wobble from one setting to the next, so a slope between close probes is believed only in part. */
export function slopeOf(
  probes: readonly Probe[],
  { target, slope }: Pick<Climb, 'target' | 'slope'>,
): number {
  const [first, second] = nearestFirst(probes, target);
  if (!first || !second) return slope;
  const span = Math.abs(first.quality - second.quality);
  const measured = (first.score - second.score) / (first.quality - second.quality);
  return clamp((span * measured + slope) / (span + 1), slope / 8, slope * 4);
}

/** Where the target probably is: the setting, not rounded, and the size there. */
export function estimate(
  probes: readonly Probe[],
  climb: Climb,
): Pick<Probe, 'quality' | 'bytes'> | undefined {
  const [nearest] = nearestFirst(probes, climb.target);
  if (!nearest) return undefined;
  const missing = climb.target - nearest.score;
  const quality = nearest.quality + missing / slopeOf(probes, climb);
  const bytes = nearest.bytes * (1 + GROWTH_PER_POINT) ** clamp(missing, -10, 10);
  return { quality: clamp(quality, climb.floor, climb.ceiling), bytes };
}

/** The setting to try next, or nothing when the climb is over. `start` is the first guess. */
export function nextQuality(probes: readonly Probe[], climb: Climb, start: number): number | undefined {
  const { target, tolerance } = climb;
  const passing = probes.filter(({ score }) => score >= target);
  const failing = probes.filter(({ score }) => score < target);
  if (passing.some(({ score }) => score <= target + tolerance)) return undefined;
  if (failing.some(({ bytes }) => bytes >= climb.bytesToBeat)) return undefined;

  const highest = Math.min(climb.ceiling, ...passing.map(({ quality }) => quality - 1));
  const lowest = Math.max(climb.floor, ...failing.map(({ quality }) => quality + 1));
  if (lowest > highest) return undefined;
  // The aim is the middle of the scores that would end the climb.
  const guess = estimate(probes, { ...climb, target: target + tolerance / 2 })?.quality ?? start;
  return clamp(Math.round(guess), lowest, highest);
}
