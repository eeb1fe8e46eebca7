import { boxes, boxesAt, pngChunks } from './containers.js';
import { gifBlocks } from './gif.js';
import { brandsOf, sniff } from './sniff.js';

const IMAGE_BOXES = new Set(['meta', 'moov', 'moof', 'mdat']);

/** The tags of `svg` elements, and the comments and CDATA sections in which such text is no tag. */
const SVG_TAGS =
  /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<(\/?)(?:\w+:)?svg(?=[\s/>])[^<>"']*(?:(?:"[^"<]*"|'[^'<]*')[^<>"']*){0,1000}>/g;

function jpegEnds(bytes: Buffer): boolean {
  // The segments before the first scan may hold a thumbnail, with an end marker of its own.
  let at = 2;
  while (at + 4 <= bytes.length && bytes[at] === 0xff && bytes[at + 1] !== 0xda)
    at += 2 + bytes.readUInt16BE(at + 2);
  return bytes.includes('\xff\xd9', at, 'latin1');
}

/** The trailer's byte is common in pixel data, so the blocks are walked. */
function gifEnds(bytes: Buffer): boolean {
  for (const { kind } of gifBlocks(bytes)) if (kind === 'trailer') return true;
  return false;
}

/** How far into the file the items that an `iloc` box lists reach. */
function reachOfItems(iloc: Buffer): number {
  let at = 0;
  const read = (size: number): number => {
    let value = 0;
    for (const end = at + size; at < end; at++) value = value * 256 + (iloc[at] ?? 0);
    return value;
  };
  const [version, , sizes, moreSizes] = [read(1), read(3), read(1), read(1)];
  const [offsetSize, lengthSize, baseSize] = [sizes >> 4, sizes & 15, moreSizes >> 4];
  const [idSize, indexSize] = [version < 2 ? 2 : 4, version > 0 ? moreSizes & 15 : 0];
  let reach = 0;
  for (let items = read(idSize); items > 0 && at < iloc.length; items--) {
    const [, method, otherFile, base] = [read(idSize), read(version > 0 ? 2 : 0), read(2), read(baseSize)];
    // Extents whose fields take no bytes are all alike, and a hostile file could list billions.
    const count = Math.min(read(2), offsetSize + lengthSize + indexSize > 0 ? Infinity : 1);
    for (let extent = 0; extent < count && at < iloc.length; extent++) {
      const [, offset, length] = [read(indexSize), read(offsetSize), read(lengthSize)];
      if (method === 0 && otherFile === 0) reach = Math.max(reach, base + offset + length);
    }
  }
  return reach;
}

/** Trailing bytes can read as a box of any length, so only the boxes that hold the image must be whole. */
function boxesEnd(bytes: Buffer): boolean {
  const found = new Set<string>();
  let at = 0;
  for (const { type, start, end } of boxes(bytes)) {
    const declared = start - at === 16 ? Number(bytes.readBigUInt64BE(at + 8)) : bytes.readUInt32BE(at);
    if (IMAGE_BOXES.has(type)) {
      if (at + declared > bytes.length || declared === 1) return false;
      found.add(type);
    }
    at = end;
  }
  const isSequence = found.has('moov') || brandsOf(bytes).includes('avis');
  if (isSequence ? !found.has('moov') || !found.has('mdat') : !found.has('meta')) return false;
  return boxesAt(bytes, ['meta', 'iloc']).every((iloc) => reachOfItems(iloc) <= bytes.length);
}

/** Drawings nest, so the end tag must be the root's. */
function svgEnds(bytes: Buffer): boolean {
  let depth = 0;
  // Without its zeros, UTF-16 has the same tags.
  for (const [tag, slash] of bytes.toString('latin1').replaceAll('\0', '').matchAll(SVG_TAGS)) {
    if (slash === undefined) continue;
    if (slash === '/') depth--;
    else if (!tag.endsWith('/>')) depth++;
    if (depth <= 0) return true;
  }
  return false;
}

/** Whether an image plainly lacks its end, whatever may follow that. It is false for the types that do not mark one. */
export function looksCutShort(bytes: Buffer): boolean {
  switch (sniff(bytes)) {
    case 'jpeg':
      return !jpegEnds(bytes);
    case 'png':
      return [...pngChunks(bytes)].every(({ type }) => type !== 'IEND');
    case 'gif':
      return !gifEnds(bytes);
    case 'webp':
      return bytes.readUInt32LE(4) + 8 > bytes.length;
    case 'bmp':
      return bytes.readUInt32LE(2) > bytes.length;
    case 'avif':
    case 'heic':
      return !boxesEnd(bytes);
    case 'svg':
      return !svgEnds(bytes);
    default:
      return false;
  }
}
