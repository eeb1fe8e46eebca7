import type { Recipe } from '../imaging/pipeline/encode.js';
import { pixelCount } from '../imaging/pipeline/pixels.js';
import { pureAreasOf } from '../imaging/pipeline/pure-colours.js';
import type { Candidate, Candidates } from './candidates.js';
import type { Encoder } from './encoders.js';
import type { RefineJob, FirstGuess } from './job.js';
import { estimate, nextQuality, type QualitySearch, slopeOf, type Trial } from './quality-search.js';
import { isSameSetting } from './same-setting.js';
import { finishingEffort, losslessEffort, scoutingEffort, STEPS } from './steps.js';

const SCOUTING = { tolerance: 1.4, nearEnough: 3, trials: 4 };
const PALETTE_SIZES = [256, 16];

/** Whether white and black stay pure depends on the exact setting, and in JPEG up to five in a row fail. */
const STEPS_TO_PURE = { jpeg: 5, other: 2 };

type Way = Omit<Recipe, 'quality'>;

/** Where to start finishing: the setting that should just reach the target, and the points that each step adds. */
interface Lead {
  readonly quality: number;
  readonly slope: number;
}

/** Searches the settings of one encoder after another, and hands every encode to the candidates. */
export class EncoderSearch {
  readonly guesses: Record<string, FirstGuess>;

  constructor(
    private readonly candidates: Candidates,
    private readonly job: Pick<RefineJob, 'step' | 'guesses' | 'served'>,
    private readonly isOutOfTime: () => boolean,
  ) {
    this.guesses = { ...job.guesses };
  }

  /** Finds the setting at little effort, and then checks and corrects it at the step's own. */
  async tryLossy(encoder: Encoder): Promise<void> {
    const { candidates } = this;
    const { step } = this.job;
    const { name, format, crisp, floor, ceiling } = encoder;
    const { reference, target } = candidates;
    const effort = finishingEffort(step, format, pixelCount(reference), reference.timing !== undefined);
    const lead = this.leadFromFirstStep(encoder) ?? (await this.scout(encoder, effort === undefined));
    if (!lead || !effort) return;

    const { tolerance, trials: usualTrials } = STEPS[step];
    const search = {
      target,
      floor,
      ceiling,
      slope: lead.slope,
      tolerance,
      bytesToBeat: candidates.bytesToBeat,
    };
    const way = { format, crisp, effort, bits: step === 'second' && this.paysForTenBits() ? 10 : 8 } as const;
    const trials = await this.runTrials(way, search, lead.quality + tolerance / 2 / lead.slope, (done) => {
      // A search that has not yet reached the target goes on for longer.
      const hasPassed = done.some(({ score }) => score >= target);
      return done.length >= (hasPassed ? usualTrials : usualTrials + 3);
    });
    const [needed, guess] = [estimate(trials, search), this.guesses[name]];
    if (step === 'first' && needed && guess)
      this.guesses[name] = { ...guess, offset: needed.quality - guess.quality };
  }

  /** Exact pixels, and then fewer colours. */
  async tryLossless(format: 'webp' | 'png', crisp: boolean): Promise<void> {
    const { candidates } = this;
    const lossless = {
      format,
      crisp,
      effort: losslessEffort(this.job.step, pixelCount(candidates.reference)),
    };
    candidates.addExact(await candidates.encode(lossless), format);
    for (const colours of PALETTE_SIZES) {
      if (this.isOutOfTime()) return;
      const body = await candidates.encode({ ...lossless, colours });
      if ((await candidates.measure({ body, format })).score < candidates.target) return;
    }
  }

  /** Ten bits gain little on flat colour, and would leave a pure ground or an opaque pixel one level off. */
  private paysForTenBits(): boolean {
    const { reference } = this.candidates;
    return reference.channels === 3 && pureAreasOf(reference).size === 0;
  }

  private leadFromFirstStep({ format, slope, gain }: Encoder): Lead | undefined {
    const { served } = this.job;
    if (served?.format !== format || served.quality === undefined || served.score === undefined)
      return undefined;
    return { quality: served.quality + (this.candidates.target - served.score - gain) / slope, slope };
  }

  /** Gives nothing if this encoder cannot win. */
  private async scout(encoder: Encoder, isAllThereIs: boolean): Promise<Lead | undefined> {
    const { name, format, crisp, floor, ceiling, slope, hope } = encoder;
    const { target } = this.candidates;
    const { tolerance } = SCOUTING;
    const { offset = encoder.offset, ...known } = this.guesses[name] ?? {
      quality: encoder.usual,
      target: 70,
    };
    const bytesToBeat = this.candidates.bytesToBeat / hope;
    const search: QualitySearch = { target, floor, ceiling, slope, tolerance, bytesToBeat };
    const start = known.quality + (target - known.target) / slope;
    const trials = await this.runTrials(
      { format, crisp, effort: scoutingEffort(format) },
      search,
      start,
      (done) =>
        isAllThereIs
          ? done.length >= 2 * SCOUTING.trials
          : done.length >= SCOUTING.trials ||
            done.some(({ score }) => Math.abs(score - target) < SCOUTING.nearEnough),
    );
    const found = estimate(trials, search);
    if (!found) return undefined;
    this.guesses[name] = { quality: found.quality, target, offset };
    return found.bytes < bytesToBeat
      ? { quality: found.quality + offset, slope: slopeOf(trials, search) }
      : undefined;
  }

  private async runTrials(
    way: Way,
    search: QualitySearch,
    start: number,
    isEnough: (trials: readonly Trial[]) => boolean,
  ): Promise<Trial[]> {
    const trials: Trial[] = [];
    const twins: Trial[] = [];
    let quality = nextQuality(trials, search, start);
    while (quality !== undefined && !isEnough(trials) && !this.isOutOfTime()) {
      const trial = await this.runTrial(way, quality);
      trials.push(trial);
      for (const other of [quality - 1, quality + 1])
        if (await isSameSetting(way.format, quality, other)) twins.push({ ...trial, quality: other });
      quality = nextQuality(trials, search, start, twins);
    }
    return trials;
  }

  private async runTrial(way: Way, first: number): Promise<Trial> {
    const { candidates } = this;
    const { format } = way;
    const at = async (quality: number): Promise<Candidate> =>
      candidates.measure({ body: await candidates.encode({ ...way, quality }), format, quality });
    const couldWin = ({ score, body, isPure }: Candidate): boolean =>
      !isPure && score >= candidates.target && body.length < candidates.bytesToBeat;
    const last = Math.min(100, first + STEPS_TO_PURE[format === 'jpeg' ? 'jpeg' : 'other']);
    const found = await at(first);
    for (
      let [quality, latest] = [first + 1, found];
      quality <= last && couldWin(latest) && !this.isOutOfTime();
      quality++
    )
      latest = await at(quality);
    return { quality: first, score: found.score, bytes: found.body.length };
  }
}
