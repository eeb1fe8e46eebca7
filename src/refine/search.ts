import type { Recipe } from '../imaging/encode.js';
import { decodeResult, withoutIdleAlpha } from '../imaging/pixels.js';
import { render } from '../imaging/render.js';
import { areaOf } from '../plan/layout.js';
import type { Encoding } from '../plan/encoding.js';
import { type Climb, estimate, nextQuality, type Probe, slopeOf } from './climb.js';
import { Contest } from './contest.js';
import { type Encoder, lastResorts, lossyEncoders } from './encoders.js';
import type { Job, Lesson, Outcome } from './job.js';
import { MIN_SIDE } from './metric/ssimulacra2.js';

/** A thorough encode costs ten or more quick ones, and a point of score about 3.5% of the bytes. */
const TOLERANCE = 1.4;
/** Twice the most that the metric has differed from the reference tool, so that a final passes by either. */
const METRIC_ERROR = 0.1;
const QUICK_PROBES = 4;
/** A climb that has not yet reached the target goes on past this, up to twice as far. */
const THOROUGH_PROBES = 3;

/** Above this a thorough AVIF takes minutes of a slow core, so the quick encoder finishes the job. */
const MAX_THOROUGH_PIXELS = 12_000_000;

const PALETTE_SIZES = [256, 16];

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

class Search {
  readonly lessons: Record<string, Lesson>;

  constructor(
    private readonly contest: Contest,
    lessons: Job['lessons'],
    private readonly isOutOfTime: () => boolean,
  ) {
    this.lessons = { ...lessons };
  }

  /** Finds the setting with the quick encoder, and then checks and corrects it with the thorough one. */
  async tryLossy(encoder: Encoder): Promise<void> {
    const { contest } = this;
    const { name, floor, ceiling, slope, hope } = encoder;
    const { target } = contest;
    const { offset = encoder.offset, ...known } = this.lessons[name] ?? {
      quality: encoder.usual,
      target: 70,
    };
    const bytesToBeat = contest.bytesToBeat / hope;
    const scouting: Climb = { target, floor, ceiling, slope, tolerance: TOLERANCE, bytesToBeat };
    const isThoroughAffordable =
      encoder.format !== 'avif' || areaOf(contest.reference) <= MAX_THOROUGH_PIXELS;

    const start = known.quality + (target - known.target) / slope;
    const quick = await this.climb(encoder, 'quick', scouting, start, (probes) => {
      const isNear = probes.some(({ score }) => Math.abs(score - target) < TOLERANCE);
      return isThoroughAffordable
        ? isNear || probes.length >= QUICK_PROBES
        : probes.length >= 2 * QUICK_PROBES;
    });
    const found = estimate(quick, scouting);
    if (!found) return;
    this.lessons[name] = { quality: found.quality, target, offset };
    if (found.bytes >= bytesToBeat || !isThoroughAffordable) return;

    const finishing = { ...scouting, slope: slopeOf(quick, scouting), bytesToBeat: contest.bytesToBeat };
    const first = found.quality + offset + TOLERANCE / 2 / finishing.slope;
    const thorough = await this.climb(encoder, 'thorough', finishing, first, (probes) => {
      const hasPassed = probes.some(({ score }) => score >= target);
      return probes.length >= (hasPassed ? THOROUGH_PROBES : 2 * THOROUGH_PROBES);
    });
    const needed = estimate(thorough, finishing);
    if (needed)
      this.lessons[name] = { quality: found.quality, target, offset: needed.quality - found.quality };
  }

  /** Exact pixels, and then fewer colours, each in the better of the lossless formats that the client takes. */
  async tryLossless({ candidates, graphic }: Encoding): Promise<void> {
    const { contest } = this;
    const format = candidates.includes('webp') ? 'webp' : 'png';
    if (!candidates.includes(format) || (!graphic && format === 'webp')) return;
    const lossless: Recipe = { format, effort: 'thorough', crisp: graphic };
    contest.enterExact(await contest.encode(lossless), format);

    for (const colours of PALETTE_SIZES) {
      if (this.isOutOfTime()) return;
      const png = await contest.encode({ ...lossless, format: 'png', colours });
      const body = format === 'png' ? png : await contest.encode(lossless, await decodeResult(png));
      if ((await contest.measure(body, format)).score < contest.target) return;
    }
  }

  private async climb(
    { format, crisp }: Encoder,
    effort: Recipe['effort'],
    climb: Climb,
    start: number,
    isEnough: (probes: readonly Probe[]) => boolean,
  ): Promise<Probe[]> {
    const probes: Probe[] = [];
    let quality = nextQuality(probes, climb, start);
    while (quality !== undefined && !isEnough(probes) && !this.isOutOfTime()) {
      const { body, score } = await this.contest.measure(
        await this.contest.encode({ format, quality, effort, crisp }),
        format,
      );
      probes.push({ quality, score, bytes: body.length });
      quality = nextQuality(probes, climb, start);
    }
    return probes;
  }
}

/** Finds the smallest encoding of a variant that reaches its target. */
export async function refine({ subject, draft, lessons, cpuSeconds }: Job): Promise<Outcome> {
  const startedAt = cpuMs();
  const { encoding, sourceWillDo } = subject.plan;
  const { bytes, info } = subject.picture;
  const reference = withoutIdleAlpha(await render(subject));
  if (Math.min(reference.width, reference.height) < MIN_SIDE)
    return { encoded: draft, lessons, cpuMs: cpuMs() - startedAt };

  const contest = new Contest(
    reference,
    Math.min(100, (encoding.target ?? 100) + METRIC_ERROR),
    info.copyright,
  );
  if (sourceWillDo) contest.enterExact(bytes, 'source');
  if (draft) await contest.measure(draft.body, draft.format);
  const search = new Search(contest, lessons, () => cpuMs() - startedAt > cpuSeconds * 1000);
  await search.tryLossless(encoding);
  for (const encoder of lossyEncoders(encoding)) await search.tryLossy(encoder);
  for (const encoder of lastResorts(encoding))
    if (contest.bytesToBeat === Infinity) await search.tryLossy(encoder);

  const { best } = contest;
  const encoded = best && best.format !== 'source' ? { body: best.body, format: best.format } : undefined;
  return { encoded, score: best?.score, lessons: search.lessons, cpuMs: cpuMs() - startedAt };
}
