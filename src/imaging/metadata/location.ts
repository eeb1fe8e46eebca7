import { brotliDecompressSync, crc32, inflateSync } from 'node:zlib';

import type { SourceType } from '../../formats.js';
import { boxes, hasText, pngChunks } from './containers.js';
import { eraseExifLocation } from './location-exif.js';
import { eraseXmp, eraseXmpInDrawing, namesAPlace } from './location-xmp.js';
import { sniff } from './sniff.js';
import { StepLimit } from './step-limit.js';

/**
 * Location is erased in place, so that a file keeps its length and every offset in it stays true. Blocks are
 * found by their own signatures rather than through the container, which also reaches the thumbnails, gain maps
 * and video clips that phones embed, each with its own copy.
 */

const EXTENDED_XMP = 'http://ns.adobe.com/xmp/extension/\0';

/** IPTC's content location, city, sub-location, state and country. */
const IPTC_PLACES = new Set([26, 27, 90, 92, 95, 100, 101]);

const MAX_INFLATED_BYTES = 4 * 1024 ** 2;
const BYTES_PER_STEP = 100;
const STEPS_PER_SIGNATURE = 40;

function* offsetsOf(bytes: Buffer, text: string, limit: StepLimit): Generator<number> {
  for (let at = bytes.indexOf(text, 0, 'latin1'); at >= 0; at = bytes.indexOf(text, at + 1, 'latin1')) {
    limit.spend(STEPS_PER_SIGNATURE);
    yield at;
  }
}

/** The part of a JPEG segment that starts with `signature`. */
function* segmentsSigned(bytes: Buffer, signature: string, limit: StepLimit): Generator<Buffer> {
  for (const at of offsetsOf(bytes, signature, limit)) {
    if (at >= 4 && bytes[at - 4] === 0xff) yield bytes.subarray(at, at - 2 + bytes.readUInt16BE(at - 2));
  }
}

/** Extended XMP is cut into segments at any byte, so it is judged as a whole and erased as a whole. */
function eraseExtendedXmp(bytes: Buffer, limit: StepLimit): void {
  const segments = [...segmentsSigned(bytes, EXTENDED_XMP, limit)];
  const packet = Buffer.concat(segments.map((segment) => segment.subarray(EXTENDED_XMP.length + 40)));
  if (namesAPlace(packet.toString('latin1'))) for (const segment of segments) segment.fill(0);
}

/** Every IPTC record starts with its version, and its datasets follow each other with no gaps. */
function eraseIptc(bytes: Buffer, limit: StepLimit): void {
  const starts = [...offsetsOf(bytes, '\x1c\x02\0\0\x02\0', limit)];
  for (const at of offsetsOf(bytes, '8BIM\x04\x04', limit))
    starts.push(at + 8 + ((bytes[at + 6] ?? 0) | 1) + 3);
  let reached = 0;
  for (let at of starts.sort((a, b) => a - b)) {
    while (at >= reached && bytes[at] === 0x1c && at + 5 <= bytes.length) {
      reached = Math.min(bytes.length, at + 5 + bytes.readUInt16BE(at + 3));
      if (bytes[at + 1] === 2 && IPTC_PLACES.has(bytes[at + 2] ?? 0)) bytes.fill(' ', at + 5, reached);
      at = reached;
    }
  }
}

/** A motion photo's clip holds ISO 6709 coordinates such as +48.8584+002.2945/. */
function eraseClipCoordinates(bytes: Buffer, limit: StepLimit): void {
  for (const at of offsetsOf(bytes, '\xa9xyz', limit)) {
    const coordinates = /^[+-][\d.+-]+\//.exec(bytes.toString('latin1', at + 8, at + 64));
    if (!coordinates) continue;
    bytes.write('free', at, 'latin1');
    bytes.fill(0, at + 4, at + 8 + coordinates[0].length);
  }
}

function eraseUncompressed(bytes: Buffer, limit: StepLimit): void {
  for (const signature of ['II*\0', 'MM\0*', 'II+\0', 'MM\0+']) {
    for (const at of offsetsOf(bytes, signature, limit)) eraseExifLocation(bytes.subarray(at), limit);
  }
  eraseExtendedXmp(bytes, limit);
  eraseXmp(bytes, limit);
  eraseIptc(bytes, limit);
  eraseClipCoordinates(bytes, limit);
}

/** A block that cannot be unpacked is taken to hold a location. */
function mayHoldLocation(limit: StepLimit, unpack: () => Buffer): boolean {
  limit.spend(STEPS_PER_SIGNATURE);
  try {
    const content = unpack();
    limit.spend(content.length / BYTES_PER_STEP);
    const erased = Buffer.from(content);
    eraseUncompressed(erased, limit);
    return !erased.equals(content);
  } catch {
    limit.spend(MAX_INFLATED_BYTES / BYTES_PER_STEP);
    return true;
  }
}

/** ImageMagick and GIMP store EXIF in a PNG as compressed hexadecimal text. */
function unpackPngText(type: string, content: Buffer): Buffer {
  const keywordEnd = content.indexOf(0);
  const isPacked = type === 'zTXt' || (type === 'iTXt' && content[keywordEnd + 1] === 1);
  const afterTags = (): number => content.indexOf(0, content.indexOf(0, keywordEnd + 3) + 1) + 1;
  const stored = content.subarray(type === 'iTXt' ? afterTags() : keywordEnd + (isPacked ? 2 : 1));
  const text = isPacked ? inflateSync(stored, { maxOutputLength: MAX_INFLATED_BYTES }) : stored;
  if (!hasText(content, 'Raw profile type')) return text;
  return Buffer.from(text.toString('latin1').split('\n').slice(3).join(''), 'hex');
}

function erasePng(bytes: Buffer, original: Buffer, limit: StepLimit): void {
  for (const { type, start, end } of pngChunks(bytes)) {
    const content = bytes.subarray(start, end);
    const isText = type === 'tEXt' || type === 'zTXt' || type === 'iTXt';
    const isPlaceKeyword = isText && namesAPlace(content.toString('latin1', 0, content.indexOf(0)));
    if (isPlaceKeyword || (isText && mayHoldLocation(limit, () => unpackPngText(type, content)))) {
      // Decoders skip a chunk that is marked as private and optional.
      bytes.write('skIp', start - 4, 'latin1');
      content.fill(0);
    }
    const checked = bytes.subarray(start - 4, end);
    if (!checked.equals(original.subarray(start - 4, end))) bytes.writeUInt32BE(crc32(checked), end);
  }
}

function eraseJxl(bytes: Buffer, limit: StepLimit): void {
  for (const { type, start, end } of boxes(bytes)) {
    const unpack = (): Buffer =>
      brotliDecompressSync(bytes.subarray(start + 4, end), { maxOutputLength: MAX_INFLATED_BYTES });
    if (type === 'brob' && mayHoldLocation(limit, unpack))
      bytes.fill(0, start, end).write('free', start - 4, 'latin1');
  }
}

/** The digits go back between the same line breaks, which Inkscape writes as character references. */
function eraseEmbeddedImages(svg: Buffer, limit: StepLimit): void {
  for (const { 0: text, index } of svg.toString('latin1').matchAll(/(?<=;base64,)[\w+/\s&#;]+/gi)) {
    limit.spend(1);
    const digits = text.replace(/&#?\w+;|[^A-Za-z\d+/]/g, '');
    const image = Buffer.from(digits, 'base64');
    const type = sniff(image);
    const erased = type && withoutLocation(image, type, limit);
    if (!erased || erased.equals(image)) continue;
    const encoded = erased.toString('base64').padEnd(digits.length, 'A');
    let at = 0;
    const rewritten = text.replace(/&#?\w+;|([A-Za-z\d+/]+)/g, (part, run?: string) =>
      run ? encoded.slice(at, (at += run.length)) : part,
    );
    svg.write(rewritten, index, 'latin1');
  }
}

/** The file with nothing in it that says where the image was taken. No pixel is touched. */
export function withoutLocation(original: Buffer, type: SourceType, limit = new StepLimit()): Buffer {
  const bytes = Buffer.from(original);
  if (type === 'svg') {
    eraseXmpInDrawing(bytes);
    eraseEmbeddedImages(bytes, limit);
  } else eraseUncompressed(bytes, limit);
  if (type === 'png') erasePng(bytes, original, limit);
  if (type === 'jxl') eraseJxl(bytes, limit);
  return bytes;
}
