import { crc32 } from 'node:zlib';

import type { Entry, Key } from './store.js';

/**
 * An entry as it is stored: "RSZ" and the format version, a CRC-32 of all that follows it, the header's length,
 * the header as JSON, and the body. Numbers are 32-bit big-endian.
 */
export const FORMAT_VERSION = 1;

const MAGIC = `RSZ${FORMAT_VERSION}`;
const CHECKSUM_AT = 4;
const LENGTH_AT = 8;
const HEADER_AT = 12;

interface Header {
  readonly id: string;
  readonly path: string;
  readonly meta: unknown;
}

/** The parts of the file, kept apart so that the body is not copied. */
export function packEntry({ id, owner }: Key, { meta, body }: Entry): [head: Buffer, body: Buffer] {
  const header = Buffer.from(JSON.stringify({ id, path: owner.path, meta } satisfies Header));
  const head = Buffer.concat([Buffer.from(MAGIC), Buffer.alloc(HEADER_AT - CHECKSUM_AT), header]);
  head.writeUInt32BE(header.length, LENGTH_AT);
  const ofHead = crc32(head.subarray(LENGTH_AT));
  // zlib takes an empty buffer as a request for the starting value.
  head.writeUInt32BE(body.length > 0 ? crc32(body, ofHead) : ofHead, CHECKSUM_AT);
  return [head, body];
}

function readHeader(file: Buffer): { header: Header; end: number } | undefined {
  if (file.length < HEADER_AT || file.toString('latin1', 0, CHECKSUM_AT) !== MAGIC) return undefined;
  const end = HEADER_AT + file.readUInt32BE(LENGTH_AT);
  try {
    const header = JSON.parse(file.toString('utf8', HEADER_AT, end)) as Header;
    return typeof header.path === 'string' ? { header, end } : undefined;
  } catch {
    return undefined;
  }
}

/** Gives nothing for a file that is damaged in any way, or that holds another entry. */
export function unpackEntry(key: Key, file: Buffer): Entry | undefined {
  const read = readHeader(file);
  if (read?.header.id !== key.id || crc32(file.subarray(LENGTH_AT)) !== file.readUInt32BE(CHECKSUM_AT))
    return undefined;
  return { meta: read.header.meta, body: file.subarray(read.end) };
}

/** The source path of an entry, from the start of its file. */
export function pathOfEntry(start: Buffer): string | undefined {
  return readHeader(start)?.header.path;
}
