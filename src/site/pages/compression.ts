import type { Transform } from 'node:stream';
import * as zlib from 'node:zlib';
import type { Fields } from '../fields.js';

/** The streams are for a page that is still arriving. For a small, complete page, `decode` and `encode` are cheaper. */
export interface Codec {
  /** Gives a decoder to which `start` has already been written, or nothing if `start` is not in this encoding. */
  readonly decoder: (start: Buffer) => Transform | undefined;
  readonly encoder: () => Transform;
  /** Throws for a page that is damaged, or so large that decoding it at once would block other requests. */
  readonly decode: (whole: Buffer) => Buffer;
  readonly encode: (whole: Buffer) => Buffer;
}

const { constants } = zlib;

/** Tolerates a stream that ends early, as browsers do. */
const READING = { finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 65_536 };
/** Each piece is flushed as soon as it is compressed. The next level takes twice as long, for a few percent. */
const WRITING = { flush: constants.Z_SYNC_FLUSH, level: 3 };
const SMALL = { maxOutputLength: 256 * 1024, chunkSize: 65_536 };
const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 };

/** The length of a gzip header (RFC 1952, 2.3), or NaN if these bytes do not start with a whole one. */
function gzipHeaderLength(start: Buffer): number {
  if (start.length < 10 || start.readUIntBE(0, 3) !== 0x1f8b08) return NaN;
  const flags = start[3] ?? 0;
  let length = flags & 4 ? 12 + (start[10] ?? NaN) + 256 * (start[11] ?? NaN) : 10;
  for (const text of [8, 16]) if (flags & text) length = start.indexOf(0, length) + 1 || Infinity;
  return length + (flags & 2);
}

function started(decoder: Transform, start: Buffer): Transform {
  decoder.write(start);
  return decoder;
}

/** Browsers ignore the checksum and whatever follows it, where zlib would fail and drop the page's last piece. */
function rawInflater(start: Buffer, headerLength: number): Transform | undefined {
  return headerLength <= start.length
    ? started(zlib.createInflateRaw(READING), start.subarray(headerLength))
    : undefined;
}

const GZIP: Codec = {
  decoder: (start) => rawInflater(start, gzipHeaderLength(start)),
  encoder: () => zlib.createGzip(WRITING),
  decode: (whole) => zlib.gunzipSync(whole, SMALL),
  encode: (whole) => zlib.gzipSync(whole, { level: WRITING.level }),
};

const DEFLATE: Codec = {
  // Some servers leave out the zlib header, whose first byte names the method 8.
  decoder: (start) => rawInflater(start, ((start[0] ?? 0) & 15) === 8 ? 2 : 0),
  encoder: () => zlib.createDeflate(WRITING),
  decode: (whole) => zlib.inflateSync(whole, SMALL),
  encode: (whole) => zlib.deflateSync(whole, { level: WRITING.level }),
};

const BROTLI: Codec = {
  decoder: (start) =>
    started(
      zlib.createBrotliDecompress({ ...READING, finishFlush: constants.BROTLI_OPERATION_FLUSH }),
      start,
    ),
  encoder: () => zlib.createBrotliCompress({ flush: constants.BROTLI_OPERATION_FLUSH, params }),
  decode: (whole) => zlib.brotliDecompressSync(whole, SMALL),
  encode: (whole) => zlib.brotliCompressSync(whole, { params }),
};

/** The encodings in which a page can be rewritten. Node 20 has no zstd. */
export const CODECS: ReadonlyMap<string, Codec> = new Map(
  Object.entries({ gzip: GZIP, 'x-gzip': GZIP, deflate: DEFLATE, br: BROTLI }),
);

/** Narrows a request's `Accept-Encoding` to what can be rewritten. */
export function offerRewritableEncodings(asked: Fields): void {
  const header = asked.get('accept-encoding');
  if (header === undefined) return;
  const kept = header
    .split(',')
    .map((item) => item.trim())
    .filter((item) => CODECS.has(item.replace(/\s*;.*/, '').toLowerCase()));
  asked.set('accept-encoding', kept.join(', ') || 'identity');
}
