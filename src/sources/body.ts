import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';

import { TimedOut, withDeadline } from '../deadline.js';
import { codeOf, Problem } from '../errors.js';

const inflate = promisify(unzip);
const unbrotli = promisify(brotliDecompress);

function tooLarge(limit: number): Problem {
  return new Problem('source_too_large', `The source is over the limit of ${limit} bytes.`);
}

export function refuseLargerThan(limit: number, length: number): void {
  if (length > limit) throw tooLarge(limit);
}

/** Reads a whole body within the limit. The stream is always destroyed, which is what frees its socket. */
export async function readBody(
  body: Readable,
  declaredLength: number | undefined,
  limit: number,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    refuseLargerThan(limit, declaredLength ?? 0);
    for await (const chunk of body as AsyncIterable<Buffer>) {
      length += chunk.length;
      refuseLargerThan(limit, length);
      chunks.push(chunk);
    }
  } finally {
    discard(body);
  }
  if (declaredLength !== undefined && length !== declaredLength) {
    throw new Error(`The body has ${length} of its ${declaredLength} bytes`);
  }
  return Buffer.concat(chunks, length);
}

export function discard(body: Readable): void {
  body.on('error', () => undefined).destroy();
}

/** Undoes compression. Gzip is told by its bytes, since `.svgz` files and buckets often do not declare it. */
export async function decompress(bytes: Buffer, limit: number, contentEncoding = ''): Promise<Buffer> {
  const encoding = contentEncoding.toLowerCase();
  const isZipped = (bytes[0] === 0x1f && bytes[1] === 0x8b) || encoding === 'deflate';
  if (!isZipped && encoding !== 'br') return bytes;
  try {
    return await (isZipped ? inflate : unbrotli)(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(limit);
    throw Problem.from(error, encoding ? 'origin_failed' : 'undecodable');
  }
}

/** Runs a download, and turns any way in which it can fail into a Problem. */
export async function withinTime<T>(
  seconds: number,
  download: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  try {
    return await withDeadline(seconds * 1000, download);
  } catch (error) {
    throw Problem.from(error, error instanceof TimedOut ? 'origin_timeout' : 'origin_failed');
  }
}
