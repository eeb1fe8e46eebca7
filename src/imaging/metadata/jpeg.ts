import type { Size } from '../../plan/request.js';
import { type Chunk, hasText } from './containers.js';
import { Tiff } from './tiff.js';

/** The sum of the brightness table in Annex K of the standard, which libjpeg uses at quality 50. */
const STANDARD_TABLE_SUM = 3688;

const KINDS: Readonly<Record<number, string>> = {
  0xc0: 'sequential',
  0xc1: 'sequential',
  0xc2: 'progressive',
  0xda: 'scan',
  0xdb: 'tables',
  0xe1: 'metadata',
  0xe2: 'index',
};

/** The segments that are read here, up to the first scan's header. */
function segmentsOf(bytes: Buffer): Chunk[] {
  const found: Chunk[] = [];
  for (let at = 2; at + 9 <= bytes.length && bytes[at] === 0xff && found.at(-1)?.type !== 'scan';) {
    const [type, end] = [KINDS[bytes.readUInt8(at + 1)], at + 2 + bytes.readUInt16BE(at + 2)];
    if (type) found.push({ type, start: at + 4, end });
    at = end;
  }
  return found;
}

export function jpegSize(bytes: Buffer): Size | undefined {
  const frame = segmentsOf(bytes).find(({ type }) => type === 'sequential' || type === 'progressive');
  return frame && { width: bytes.readUInt16BE(frame.start + 3), height: bytes.readUInt16BE(frame.start + 1) };
}

export function jpegExif(bytes: Buffer): Buffer | undefined {
  const exif = segmentsOf(bytes).find(
    ({ type, start }) => type === 'metadata' && hasText(bytes, 'Exif', start),
  );
  return exif && bytes.subarray(exif.start + 6, exif.end);
}

const XMP_NAME = 'http://ns.adobe.com/xap/1.0/\0';
const MP_ENTRIES = 0xb002;

/** Adds to the XMP of a JPEG's first image, and keeps true the index of the images that follow it (CIPA DC-007). */
export function withMoreXmp(bytes: Buffer, packet: string): Buffer | undefined {
  const segments = segmentsOf(bytes);
  const own = segments.find(({ type, start }) => type === 'metadata' && hasText(bytes, XMP_NAME, start));
  const index = segments.find(({ type, start }) => type === 'index' && hasText(bytes, 'MPF\0', start));
  // The index counts from its own place, so only what is before it can grow.
  if (!index || (own && own.start > index.start)) return undefined;
  const [description = ''] = /<rdf:Description.*<\/rdf:Description>/s.exec(packet) ?? [];
  const text = own
    ? bytes.toString('utf8', own.start, own.end).replace('</rdf:RDF>', (end) => description + end)
    : XMP_NAME + packet;
  const segment = Buffer.from(`....${text}`);
  if (segment.length > 0xffff) return undefined;
  segment.writeUInt16BE(0xffe1);
  segment.writeUInt16BE(segment.length - 2, 2);
  const [from, to] = own ? [own.start - 4, own.end] : [index.start - 4, index.start - 4];
  const result = Buffer.concat([bytes.subarray(0, from), segment, bytes.subarray(to)]);
  const added = result.length - bytes.length;
  const tiff = result.subarray(index.start + added + 4);
  const sizeAt = (new Tiff(tiff).find(MP_ENTRIES)?.valueAt ?? NaN) + 4;
  if (tiff[0] === 0x49) tiff.writeUInt32LE(tiff.readUInt32LE(sizeAt) + added, sizeAt);
  else tiff.writeUInt32BE(tiff.readUInt32BE(sizeAt) + added, sizeAt);
  return result;
}

/** Whether it is grey or RGB in one scan, which decodes a few rows at a time. Any other is held whole while it decodes. */
export function isSingleScanJpeg(bytes: Buffer): boolean {
  const segments = segmentsOf(bytes);
  const [frame, scan] = ['sequential', 'scan'].map((name) => segments.find(({ type }) => type === name));
  const channels = frame && bytes[frame.start + 5];
  return (channels === 1 || channels === 3) && scan !== undefined && bytes[scan.start] === channels;
}

/** The libjpeg quality whose first table is as coarse as this file's. */
export function jpegQuality(bytes: Buffer): number | undefined {
  const tables = segmentsOf(bytes).find(({ type }) => type === 'tables');
  if (!tables || bytes[tables.start] !== 0) return undefined;
  const steps = bytes.subarray(tables.start + 1, tables.start + 65);
  const percent = (100 * steps.reduce((sum, step) => sum + step, 0)) / STANDARD_TABLE_SUM;
  return Math.round(percent > 100 ? 5000 / percent : 100 - percent / 2);
}
