import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** 128 bits: short enough for a file name, and too long to collide. */
const HEX_LENGTH = 32;

/** About a millisecond of hashing, which is as long as a hit may wait. */
const SLICE_BYTES = 1024 ** 2;

export function digestOf(content: string | Buffer): string {
  return createHash('sha256').update(content).digest('hex').slice(0, HEX_LENGTH);
}

/** In slices on this thread. Handing a file to another means copying it first, which takes longer than hashing it. */
export async function digestInSlices(bytes: Buffer): Promise<string> {
  const hash = createHash('sha256');
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    if (at > 0) await nextTurn();
    hash.update(bytes.subarray(at, at + SLICE_BYTES));
  }
  return hash.digest('hex').slice(0, HEX_LENGTH);
}
