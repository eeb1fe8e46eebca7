import { mkdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { crc32 } from 'node:zlib';

const FOLDER = join(import.meta.dirname, 'findings');

export function report(target: string, fault: string, input: Buffer): void {
  const path = join(FOLDER, `${target}-${crc32(input).toString(16)}`);
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(path, input);
  const start = JSON.stringify(input.toString('latin1', 0, 200));
  console.log(`${target}: ${fault}\n  ${relative('.', path)}, ${input.length} bytes: ${start}`);
}

/** Removes ever smaller parts of an input, as long as it fails in the same way. */
export async function shrink(
  input: Buffer,
  stillFails: (input: Buffer) => Promise<boolean>,
): Promise<Buffer> {
  let [shortest, attempts] = [input, 2000];
  for (let size = input.length >> 1; size >= 1; size >>= 1) {
    for (let at = 0; at < shortest.length && attempts-- > 0;) {
      const shorter = Buffer.concat([shortest.subarray(0, at), shortest.subarray(at + size)]);
      if (await stillFails(shorter)) shortest = shorter;
      else at += size;
    }
  }
  return shortest;
}
