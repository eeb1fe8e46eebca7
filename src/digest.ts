import { createHash, subtle } from 'node:crypto';

/** 128 bits: short enough for a file name, and too long to collide. */
const HEX_LENGTH = 32;

/** Above this, hashing would hold up the event loop for longer than a hit may wait. */
const INLINE_BYTES = 512 * 1024;

export function digestOf(content: string | Buffer): string {
  return createHash('sha256').update(content).digest('hex').slice(0, HEX_LENGTH);
}

export async function digestOfFile(bytes: Buffer): Promise<string> {
  if (bytes.length <= INLINE_BYTES) return digestOf(bytes);
  const digest = await subtle.digest('SHA-256', bytes);
  return Buffer.from(digest).toString('hex').slice(0, HEX_LENGTH);
}
