import type { Format } from '../formats.js';
import { encode, type EncodeOptions, type Recipe } from '../imaging/pipeline/encode.js';
import { quantise } from '../imaging/pipeline/palette.js';
import type { Pixels } from '../imaging/pipeline/pixels.js';
import type { Encoded } from './job.js';
import { type Measurement, scorerFor } from './scorer.js';

export interface Candidate extends Measurement {
  readonly body: Buffer;
  /** `source` stands for the source's own bytes. */
  readonly format: Format | 'source';
  readonly quality?: number;
}

const EXACT = { score: 100, isPure: true };

/** Scores encodings of one image, and keeps the best. */
export class Candidates {
  best?: Candidate;
  private readonly scorer: ReturnType<typeof scorerFor>;

  constructor(
    readonly reference: Pixels,
    readonly target: number,
    private readonly options: EncodeOptions,
    private readonly byteLimit = Infinity,
  ) {
    this.scorer = scorerFor(reference);
  }

  get bytesToBeat(): number {
    return this.best?.isPure && this.best.score >= this.target ? this.best.body.length : Infinity;
  }

  /** Adds bytes that hold the reference's own pixels. */
  addExact(body: Buffer, format: Candidate['format']): void {
    this.add({ body, format, ...EXACT });
  }

  async measure({ body, format, quality }: Encoded): Promise<Candidate> {
    return this.add({ body, format, quality, ...(await (await this.scorer)(body)) });
  }

  async encode({ colours, ...recipe }: Recipe): Promise<Buffer> {
    const { options } = this;
    if (colours === undefined) return encode(this.reference, recipe, options);
    return (await quantise(this.reference, { ...recipe, colours }, options)).encode();
  }

  private add(candidate: Candidate): Candidate {
    const [rank, bestRank] = [this.rankOf(candidate), this.best ? this.rankOf(this.best) : []];
    const deciding = rank.findIndex((value, index) => value !== bestRank[index]);
    if ((rank[deciding] ?? -Infinity) > (bestRank[deciding] ?? -Infinity)) this.best = candidate;
    return candidate;
  }

  /** What counts, in order: the byte limit, the target or else nearness to it, a pure ground, and size. */
  private rankOf({ body, score, isPure }: Candidate): number[] {
    return [
      Number(body.length <= this.byteLimit),
      Math.min(score, this.target),
      Number(isPure),
      -body.length,
    ];
  }
}
