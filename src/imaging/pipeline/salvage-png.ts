// Browsers show the rows of a PNG that they can read, whatever its checksums say. libpng gives all or nothing.
import { promisify } from 'node:util';
import { constants, createInflateRaw, deflate } from 'node:zlib';

import { areaOf } from '../../plan/geometry.js';
import type { Size } from '../../plan/request.js';
import { pngChunk, pngChunks } from '../metadata/containers.js';

/** A sound PNG of what could be read. It is to be stretched over the top `coveredRows` of the image. */
export interface Salvage {
  readonly png: Buffer;
  readonly coveredRows: number;
}

/** The image is held whole, and a few bytes can claim any size. */
const MAX_PIXELS = 16_000_000;

/** Each chunk is a trip to the thread pool. */
const CHUNK_BYTES = 1024 ** 2;

const HEADER = { start: 16, end: 29 };
const CHANNELS: Readonly<Record<number, number>> = { 0: 1, 2: 3, 3: 1, 4: 2, 6: 4 };
const LAST_FILTER = 4;

/** Each pass's first column and row, and the steps between them. */
const INTERLACED = [
  [0, 0, 8, 8],
  [4, 0, 8, 8],
  [0, 4, 4, 8],
  [2, 0, 4, 4],
  [0, 2, 2, 4],
  [1, 0, 2, 2],
  [0, 1, 1, 2],
] as const;
const PLAIN = [[0, 0, 1, 1]] as const;

interface Pass extends Size {
  readonly start: number;
  readonly rowBytes: number;
}

function passesOf(header: Buffer): Pass[] {
  const bits = header.readUInt8(8) * (CHANNELS[header.readUInt8(9)] ?? 0);
  let end = 0;
  return (header[12] ? INTERLACED : PLAIN).flatMap(([left, top, across, down]) => {
    const width = Math.ceil((header.readUInt32BE(0) - left) / across);
    const height = Math.ceil((header.readUInt32BE(4) - top) / down);
    if (width < 1 || height < 1) return [];
    const pass = { width, height, start: end, rowBytes: 1 + Math.ceil((width * bits) / 8) };
    end += height * pass.rowBytes;
    return [pass];
  });
}

/** The bytes before the pixels, and the compressed pixels as far as they run unbroken. */
function split(bytes: Buffer): { head: Buffer; packed: Buffer } {
  const parts: Buffer[] = [];
  let [at, headEnd] = [8, 8];
  for (const { type, start, end } of pngChunks(bytes)) {
    if (type === 'IDAT') parts.push(bytes.subarray(start, end));
    else if (parts.length > 0) break;
    else headEnd = end + 4;
    at = end + 4;
  }
  // A chunk that is cut short.
  if (bytes.toString('latin1', at + 4, at + 8) === 'IDAT') parts.push(bytes.subarray(at + 8));
  return { head: bytes.subarray(0, headEnd), packed: Buffer.concat(parts) };
}

/** Inflates up to the first error, with no check of the sum at the end. */
function inflateUpTo(packed: Buffer, length: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let count = 0;
  const inflater = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH });
  return new Promise((resolve) => {
    inflater
      .on('data', (part: Buffer) => {
        parts.push(part);
        if ((count += part.length) >= length) inflater.destroy();
      })
      .on('error', () => undefined)
      .on('close', () => {
        resolve(Buffer.concat(parts, Math.min(count, length)));
      })
      .end(packed.subarray(2));
  });
}

function soundRows(rows: Buffer, { start, rowBytes, height }: Pass): number {
  let count = 0;
  for (
    let at = start;
    count < height && at + rowBytes <= rows.length && rows.readUInt8(at) <= LAST_FILTER;
    at += rowBytes
  )
    count++;
  return count;
}

async function pngOf(head: Buffer, header: Buffer, rows: Buffer): Promise<Buffer> {
  return Buffer.concat([
    head.subarray(0, 8),
    pngChunk('IHDR', header),
    head.subarray(HEADER.end + 4),
    pngChunk('IDAT', await promisify(deflate)(rows, { level: 1, chunkSize: CHUNK_BYTES })),
    pngChunk('IEND', Buffer.alloc(0)),
  ]);
}

/** Gives nothing if not one row can be read. */
export async function salvagePng(bytes: Buffer, size: Size): Promise<Salvage | undefined> {
  if (areaOf(size) > MAX_PIXELS) return undefined;
  const header = Buffer.from(bytes.subarray(HEADER.start, HEADER.end));
  // A header's checksum is the one that browsers do go by.
  if (!pngChunk('IHDR', header).equals(bytes.subarray(8, HEADER.end + 4))) return undefined;
  const passes = passesOf(header);
  const { head, packed } = split(bytes);
  const length = passes.reduce((sum, { height, rowBytes }) => sum + height * rowBytes, 0);
  const rows = await inflateUpTo(packed, length);
  const broken = passes.findIndex((pass) => soundRows(rows, pass) < pass.height);
  if (broken < 0) return { png: await pngOf(head, header, rows), coveredRows: size.height };

  // A whole pass of an interlaced image is a smaller copy of it.
  const pass = passes[Math.max(0, broken - 1)];
  const count = pass ? soundRows(rows, pass) : 0;
  if (!pass || count === 0) return undefined;
  header.writeUInt32BE(pass.width, 0);
  header.writeUInt32BE(count, 4);
  header.writeUInt8(0, 12);
  return {
    png: await pngOf(head, header, rows.subarray(pass.start, pass.start + count * pass.rowBytes)),
    coveredRows: Math.round((size.height * count) / pass.height),
  };
}
