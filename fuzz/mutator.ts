import { latin1, type Target } from './target.js';

const EDGE_NUMBERS = [
  0, 1, 2, 3, 4, 7, 8, 12, 16, 127, 128, 255, 256, 1001, 0x7fff, 0xffff, 0x7fffffff, 0xffffffff,
];
const EDGE_DIGITS = [
  '0',
  '1',
  '-1',
  '0.5',
  '0.0001',
  '99',
  '360',
  '65535',
  '99999',
  '1e9',
  '9'.repeat(320),
  'NaN',
  '',
];

/** Now and then a piece is repeated up to this length, which shows up code that is slower than linear. */
const FLOOD = { bytes: 1024 ** 2, oneIn: 1000 };

function spliced(input: Buffer, at: number, removed: number, added: Buffer): Buffer {
  return Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);
}

/** Makes each input from one of the corpus, by a few random changes. */
export class Mutator {
  private readonly changes: readonly ((input: Buffer, at: number) => Buffer)[] = [
    (input, at) => spliced(input, at, 1, Buffer.of(this.below(256))),
    (input, at) => spliced(input, at, 1, Buffer.of((input[at] ?? 0) ^ (1 << this.below(8)))),
    (input, at) => spliced(input, at, 1, Buffer.of((input[at] ?? 0) + this.below(17) - 8)),
    (input, at) => this.overwritten(input, at, this.number()),
    (input, at) => this.overwritten(input, at, this.piece(input)),
    (input, at) => spliced(input, at, this.length(), Buffer.alloc(0)),
    (input, at) => spliced(input, at, 0, this.piece(input)),
    (input, at) => spliced(input, at, this.below(2) * this.length(), this.piece(input)),
    (input, at) => this.withOtherDigits(input, at),
    (input, at) => spliced(input, at, input.length, this.tailOf(this.pick(this.corpus))),
  ];

  constructor(
    private readonly random: () => number,
    private readonly corpus: readonly Buffer[],
    private readonly target: Target,
  ) {}

  next(): Buffer {
    let input = this.pick(this.corpus);
    for (let left = 1 << this.below(3); left > 0; left--)
      input = this.pick(this.changes)(input, this.below(input.length + 1));
    if (this.below(FLOOD.oneIn) === 0) {
      const piece = Buffer.concat([this.piece(input), Buffer.from(' '.repeat(this.below(2)))]);
      const flood = Buffer.alloc(FLOOD.bytes >> (2 * this.below(5)), piece.length > 0 ? piece : 0);
      input = spliced(input, this.below(input.length + 1), 0, flood);
    }
    return this.target.repair && this.below(4) > 0 ? this.target.repair(input) : input;
  }

  private below(count: number): number {
    return Math.floor(this.random() * count);
  }

  private pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }

  private length(): number {
    return 1 + this.below(2 << this.below(7));
  }

  private tailOf(input: Buffer): Buffer {
    return input.subarray(this.below(input.length + 1));
  }

  /** A word of the grammar, or a part of this input or another. */
  private piece(input: Buffer): Buffer {
    if (this.below(2) === 0) return latin1(this.pick(this.target.words));
    return this.tailOf(this.below(2) === 0 ? input : this.pick(this.corpus)).subarray(0, this.length());
  }

  private number(): Buffer {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(this.pick(EDGE_NUMBERS));
    const field = bytes.subarray(2 * this.below(2));
    return this.below(2) === 0 ? field : field.reverse();
  }

  /** It keeps the offsets in a binary file true. */
  private overwritten(input: Buffer, at: number, bytes: Buffer): Buffer {
    return spliced(input, at, bytes.length, bytes);
  }

  private withOtherDigits(input: Buffer, at: number): Buffer {
    const { 0: digits = '', index = 0 } = /[\d.]+/.exec(input.toString('latin1', at, at + 64)) ?? {};
    const other = this.below(2) === 0 ? this.pick(EDGE_DIGITS) : String(this.below(2 << this.below(11)));
    return spliced(input, at + index, digits.length, latin1(other));
  }
}
