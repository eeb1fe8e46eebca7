// How hard each step of refining works, and what it is expected to cost and save.
import type { Format } from '../formats.js';
import type { Effort } from '../imaging/pipeline/encode.js';
import { decodingBytes, PROCESS_BYTES } from '../plan/cost.js';
import { areaOf, outputSize } from '../plan/geometry.js';
import type { RenderPlan } from '../plan/plan.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Step } from './job.js';

/** Above these an effort takes minutes of a slow core. */
const MAX_PIXELS = { utmost: 2_000_000, thorough: 12_000_000 };

export const STEPS = {
  // A point of score is about 3.5% of the bytes, and a further encode most of this step's time.
  first: {
    tolerance: 1.6,
    trials: 2,
    saving: { avif: 0.4, other: 0.2 },
    secondsPerMegapixel: { avif: 1.5, other: 1 },
  },
  // One step of AVIF's quantiser is a little over a point.
  second: {
    tolerance: 0.8,
    trials: 3,
    saving: { avif: 0.14, other: 0.05 },
    secondsPerMegapixel: { avif: 25, other: 3 },
  },
} as const;

/** Finds the setting. AVIF's least effort needs nearly the same one as its greater efforts do. */
export function scoutingEffort(format: Format): Effort {
  return format === 'avif' ? 'fastest' : 'quick';
}

/** Makes the result. It is absent for an image so large that the scouting effort must do. */
export function finishingEffort(
  step: Step,
  format: Format,
  pixels: number,
  isAnimated: boolean,
): Effort | undefined {
  if (pixels > MAX_PIXELS.thorough) return format === 'avif' || isAnimated ? undefined : 'thorough';
  // AVIF's medium effort has nine tenths of the thorough one's saving, in a fifth of the time.
  if (step === 'first') return format === 'avif' ? 'medium' : 'thorough';
  return pixels > MAX_PIXELS.utmost || isAnimated ? 'thorough' : 'utmost';
}

export function losslessEffort(step: Step, pixels: number): Effort {
  return step === 'first' || pixels > MAX_PIXELS.thorough ? 'medium' : 'thorough';
}

export function hasSecondStep(pixels: number): boolean {
  return pixels <= MAX_PIXELS.thorough;
}

const SECONDS = { forAnyJob: 0.03, perSourceMegapixel: 0.01 };
const BYTES = { process: PROCESS_BYTES, perPixel: { first: 120, second: 220, withoutAvif: 28 } };

export interface Estimate {
  /** The bytes that one request would be spared, for each second of CPU. */
  readonly rate: number;
  readonly memory: number;
}

/** The plan as it can be refined within `memory`. AVIF's encoder takes by far the most, so that is what is given up. */
export function planWithin(memory: number, plan: RenderPlan, info: SourceInfo): RenderPlan {
  const { encoding } = plan;
  if (estimateJob('first', plan, info, 0).memory <= memory || encoding.format === 'avif') return plan;
  return {
    ...plan,
    encoding: { ...encoding, candidates: encoding.candidates.filter((format) => format !== 'avif') },
  };
}

/** `bytes` is the size of what is served now. */
export function estimateJob(step: Step, plan: RenderPlan, info: SourceInfo, bytes: number): Estimate {
  const { saving, secondsPerMegapixel } = STEPS[step];
  const kind = plan.encoding.candidates.includes('avif') ? 'avif' : 'other';
  const pixels = areaOf(outputSize(plan.steps.geometry)) * (plan.animated ? info.frames : 1);
  const seconds =
    SECONDS.forAnyJob +
    (areaOf(info) * SECONDS.perSourceMegapixel + pixels * secondsPerMegapixel[kind]) / 1e6;
  return {
    rate: (bytes * saving[kind]) / seconds,
    memory:
      BYTES.process +
      // A job draws an SVG in its own process.
      (info.type === 'svg' ? 0 : decodingBytes(info)) +
      pixels * BYTES.perPixel[kind === 'avif' || step === 'second' ? step : 'withoutAvif'],
  };
}
