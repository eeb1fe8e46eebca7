import { pixelCount, withoutIdleAlpha } from '../imaging/pipeline/pixels.js';
import { render } from '../imaging/pipeline/render.js';
import { byteLimitOf } from '../plan/byte-limit.js';
import { Candidates } from './candidates.js';
import { EncoderSearch } from './encoder-search.js';
import { lastResorts, losslessFormat, lossyEncoders } from './encoders.js';
import type { Outcome, RefineJob } from './job.js';
import { MIN_SIDE } from './metric/ssimulacra2.js';
import { hasSecondStep } from './steps.js';

/** Twice the most that the metric has differed from the reference tool, so that a final passes by either. */
export const METRIC_ERROR = 0.1;

/** The first step tries no other encoder once it has this share of the draft's bytes, which they seldom beat. */
const GOOD_SHARE = 0.8;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Finds the smallest encoding of a variant that reaches its target, as far as the job's step looks. */
export async function refine(job: RefineJob): Promise<Outcome> {
  const startedAt = cpuMs();
  const { input, step, served, guesses, cpuSeconds } = job;
  const { encoding, sourceWillDo } = input.plan;
  const { bytes, info } = input.source;
  const { copyright, credits } = info;
  const reference = withoutIdleAlpha(await render(input));
  if (Math.min(reference.width, reference.height) < MIN_SIDE)
    return { encoded: served, hasNextStep: false, guesses, cpuMs: cpuMs() - startedAt };

  const target = Math.min(100, (encoding.target ?? 100) + METRIC_ERROR);
  const candidates = new Candidates(reference, target, { copyright, credits }, byteLimitOf(input.plan, info));
  if (sourceWillDo) candidates.addExact(bytes, 'source');
  if (served && step === 'second') await candidates.measure(served);
  const search = new EncoderSearch(candidates, job, () => cpuMs() - startedAt > cpuSeconds * 1000);
  const lossless = losslessFormat(encoding, info);
  if (lossless) await search.tryLossless(lossless, encoding.graphic);
  const goodBytes = step === 'first' ? GOOD_SHARE * (served?.body.length ?? 0) : 0;
  for (const [index, encoder] of lossyEncoders(encoding).entries())
    if (index === 0 || candidates.bytesToBeat > goodBytes) await search.tryLossy(encoder);
  if (served && step === 'first' && served.body.length < candidates.bytesToBeat)
    await candidates.measure(served);
  for (const encoder of lastResorts(encoding))
    if (candidates.bytesToBeat === Infinity) await search.tryLossy(encoder);

  const { best } = candidates;
  return {
    encoded: best && best.format !== 'source' ? { ...best, format: best.format } : undefined,
    score: best?.score,
    hasNextStep: step === 'first' && hasSecondStep(pixelCount(reference)),
    guesses: search.guesses,
    cpuMs: cpuMs() - startedAt,
  };
}
