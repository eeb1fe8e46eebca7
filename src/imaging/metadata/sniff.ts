import { decodeBuffer } from 'encoding-sniffer';

import type { SourceType } from '../../formats.js';
import { boxesAt, hasText } from './containers.js';

const SIGNATURES: readonly (readonly [SourceType, string])[] = [
  ['jpeg', '\xff\xd8\xff'],
  ['png', '\x89PNG\r\n\x1a\n'],
  ['gif', 'GIF87a'],
  ['gif', 'GIF89a'],
  ['tiff', 'II*\0'],
  ['tiff', 'MM\0*'],
  ['tiff', 'II+\0'],
  ['tiff', 'MM\0+'],
  ['jxl', '\xff\x0a'],
  ['jxl', '\0\0\0\x0cJXL \r\n\x87\n'],
];

const BMP_HEADER_LENGTHS = new Set([12, 16, 40, 52, 56, 64, 108, 124]);

/** Design tools put long comments and entity lists before the first element. */
const SVG_PROLOGUE_BYTES = 65_536;
const MAX_SVG_PROLOGUE_BYTES = 2 * 1024 ** 2;

/** What may stand before the root element of an XML file. */
const XML_PROLOGUE = /\s+|<\?[^]*?\?>|<!--[^]*?-->|<!DOCTYPE[^[>]*(?:\[[^\]]*\]\s*)?>/iy;

export function brandsOf(bytes: Buffer): string[] {
  return (
    boxesAt(bytes.subarray(0, 256), ['ftyp'])[0]
      ?.toString('latin1')
      .match(/[^]{4}/g) ?? []
  );
}

export function xmlText(bytes: Buffer): string {
  return decodeBuffer(bytes, { defaultEncoding: 'utf-8' });
}

/** XML as UTF-8, without the declaration, which may name another encoding. */
export function xmlBytes(text: string): Buffer {
  return Buffer.from(text.replace(/^<\?xml[^>]*>/, ''));
}

/** The root element must be `svg`: an HTML page with a drawing in it is not an image. */
function isSvg(bytes: Buffer, length = SVG_PROLOGUE_BYTES): boolean {
  const text = xmlText(bytes.subarray(0, length));
  let rootAt = 0;
  for (XML_PROLOGUE.lastIndex = 0; XML_PROLOGUE.test(text);) rootAt = XML_PROLOGUE.lastIndex;
  const root = text.slice(rootAt, rootAt + 32);
  const isUnfinished = root.length < 32 || /^<[!?]/.test(root);
  if (isUnfinished && length < Math.min(bytes.length, MAX_SVG_PROLOGUE_BYTES))
    return isSvg(bytes, MAX_SVG_PROLOGUE_BYTES);
  return /^<(\w+:)?svg[\s>/]/.test(root);
}

/** A cursor is an icon with a hot spot. */
function isIco(bytes: Buffer): boolean {
  if (bytes.length < 22 || !(hasText(bytes, '\0\0\x01\0') || hasText(bytes, '\0\0\x02\0'))) return false;
  const count = bytes.readUInt16LE(4);
  const firstImageAt = bytes.readUInt32LE(18);
  return count > 0 && firstImageAt >= 6 + 16 * count && firstImageAt < bytes.length;
}

/** The type of a file by its bytes alone, or nothing if it is not an image. */
export function sniff(bytes: Buffer): SourceType | undefined {
  const signed = SIGNATURES.find(([, signature]) => hasText(bytes, signature));
  if (signed) return signed[0];
  if (hasText(bytes, 'RIFF') && hasText(bytes, 'WEBP', 8)) return 'webp';
  if (hasText(bytes, 'ftyp', 4)) {
    const brands = brandsOf(bytes);
    if (brands.includes('avif') || brands.includes('avis')) return 'avif';
    return brands.some((brand) => /^(hei[cxms]|hev[cx]|mif1)$/.test(brand)) ? 'heic' : undefined;
  }
  if (hasText(bytes, 'BM') && bytes.length > 26 && BMP_HEADER_LENGTHS.has(bytes.readUInt32LE(14)))
    return 'bmp';
  if (isIco(bytes)) return 'ico';
  return isSvg(bytes) ? 'svg' : undefined;
}
