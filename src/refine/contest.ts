import type { Format } from '../formats.js';
import { encode, type Recipe } from '../imaging/encode.js';
import { decodeResult, type Pixels } from '../imaging/pixels.js';
import { prepareReference } from './metric/ssimulacra2.js';

export interface Entrant {
  readonly body: Buffer;
  /** `source` stands for the source's own bytes. */
  readonly format: Format | 'source';
  readonly score: number;
}

const EXACT = 100;

/** Scores encodings of one picture, and keeps the best: the smallest that reaches the target, or else the nearest. */
export class Contest {
  best?: Entrant;
  private readonly score: (candidate: Pixels) => number;

  constructor(
    readonly reference: Pixels,
    readonly target: number,
    private readonly copyright: string | undefined,
  ) {
    this.score = prepareReference(reference);
  }

  get bytesToBeat(): number {
    return this.best && this.best.score >= this.target ? this.best.body.length : Infinity;
  }

  /** Enters bytes that hold the reference's own pixels. */
  enterExact(body: Buffer, format: Entrant['format']): void {
    this.enter({ body, format, score: EXACT });
  }

  async measure(body: Buffer, format: Format): Promise<Entrant> {
    return this.enter({ body, format, score: this.score(await decodeResult(body)) });
  }

  encode(recipe: Recipe, pixels = this.reference): Promise<Buffer> {
    return encode(pixels, recipe, { copyright: this.copyright });
  }

  enter(entrant: Entrant): Entrant {
    const { score, body } = entrant;
    const isBetter =
      score >= this.target ? body.length < this.bytesToBeat : score > (this.best?.score ?? -Infinity);
    if (isBetter) this.best = entrant;
    return entrant;
  }
}
