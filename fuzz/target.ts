import { Problem } from '#src/errors.js';

/** Each is a file in targets/. */
export const TARGETS = ['containers', 'location', 'urls', 'reports', 'pages', 'entries'];

export interface Target {
  readonly seeds: readonly Buffer[];
  /** Pieces of the grammar, as Latin-1, which random bytes would seldom spell. */
  readonly words: readonly string[];
  /** Mends a checksum, so that the change gets past it. */
  readonly repair?: (input: Buffer) => Buffer;
  /** Throws if the input shows a fault. */
  readonly run: (input: Buffer) => unknown;
}

export interface Job {
  readonly target: string;
  readonly seconds: number;
  /** Above 0 it takes the place of `seconds`, and nothing is timed but a hang. */
  readonly runs: number;
  readonly seed: number;
  readonly replay?: string;
}

/** Longer inputs are there to find slow code, and are not judged by other parsers, which may be slow themselves. */
export const MAX_JUDGED_BYTES = 32_768;

/** Bad input may be refused, as long as the fault is said to be the input's. */
export async function unlessRefused<T>(work: () => Promise<T> | T): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Problem && error.status < 500) return undefined;
    throw error instanceof Problem ? (error.cause ?? error) : error;
  }
}

export function latin1(text: string): Buffer {
  return Buffer.from(text, 'latin1');
}
