import type { SourceType } from '../../formats.js';
import type { Size } from '../../plan/request.js';
import { boxesAt, hasText, pngHeaderChunks, riffChunks } from './containers.js';
import { jpegSize } from './jpeg.js';
import { brandsOf } from './sniff.js';

/** What a header says, for the types and the facts that sharp does not read. */
export interface Shape extends Size {
  readonly alpha: boolean;
  readonly frames: number;
}

function bmpShape(bytes: Buffer): Shape {
  const isOld = bytes.readUInt32LE(14) === 12;
  const [width, height] = isOld
    ? [bytes.readUInt16LE(18), bytes.readUInt16LE(20)]
    : [bytes.readInt32LE(18), Math.abs(bytes.readInt32LE(22))];
  return { width, height, alpha: bytes.readUInt32LE(14) >= 56 && bytes.readUInt32LE(66) !== 0, frames: 1 };
}

/** The largest of the icon's images. A side of 256 is stored as 0. */
function icoShape(bytes: Buffer): Shape {
  const sideAt = (at: number): number => bytes.readUInt8(at) || 256;
  const sizes = Array.from({ length: bytes.readUInt16LE(4) }, (_, index) => ({
    width: sideAt(6 + 16 * index),
    height: sideAt(7 + 16 * index),
  }));
  return { ...sizes.reduce((a, b) => (b.width > a.width ? b : a)), alpha: true, frames: 1 };
}

function avifSequenceShape(bytes: Buffer): Shape | undefined {
  if (!brandsOf(bytes).includes('avis')) return undefined;
  const tracks = boxesAt(bytes, ['moov', 'trak', 'tkhd']);
  const [samples] = boxesAt(bytes, ['moov', 'trak', 'mdia', 'minf', 'stbl', 'stsz']);
  const [track] = tracks;
  if (!track || !samples) return undefined;
  const width = track.readUInt16BE(track.length - 8);
  const height = track.readUInt16BE(track.length - 4);
  // A sequence of one frame still cannot be decoded here, so it counts as an animation.
  return { width, height, alpha: tracks.length > 1, frames: Math.max(2, samples.readUInt32BE(8)) };
}

/** The shape of a file that sharp cannot open and that is only ever sent as it is. */
export function shapeOfUndecoded(bytes: Buffer, type: SourceType): Shape | undefined {
  if (type === 'bmp') return bmpShape(bytes);
  if (type === 'ico') return icoShape(bytes);
  return type === 'avif' ? avifSequenceShape(bytes) : undefined;
}

/** sharp reads an APNG as one frame without saying so. */
export function pngFrames(bytes: Buffer): number {
  const control = pngHeaderChunks(bytes).get('acTL');
  return control?.length === 8 ? Math.max(1, control.readUInt32BE(0)) : 1;
}

/** An APNG may begin with a picture that browsers skip. With one frame after it, the file passes for a plain PNG. */
export function hidesItsOnlyFrame(bytes: Buffer): boolean {
  const chunks = pngHeaderChunks(bytes);
  return chunks.has('acTL') && !chunks.has('fcTL') && pngFrames(bytes) === 1;
}

/** The size that a header claims, which decoders may refuse to read at all when it is absurd. */
export function claimedSize(bytes: Buffer, type: SourceType): Size | undefined {
  if (type === 'jpeg') return jpegSize(bytes);
  if (type === 'png' && bytes.length >= 24 && hasText(bytes, 'IHDR', 12)) {
    return { width: bytes.readUInt32BE(16), height: bytes.readUInt32BE(20) };
  }
  return type === 'gif' && bytes.length >= 10
    ? { width: bytes.readUInt16LE(6), height: bytes.readUInt16LE(8) }
    : undefined;
}

/** Whether the file holds exact pixels, as screenshots and drawings are saved. */
export function isLossless(bytes: Buffer, type: SourceType): boolean {
  if (type !== 'webp') return type === 'png' || type === 'gif' || type === 'tiff';
  for (const chunk of riffChunks(bytes)) {
    // A frame of an animation has 16 bytes of placement before its own chunks.
    const kind =
      chunk.type === 'ANMF' ? bytes.toString('latin1', chunk.start + 16, chunk.start + 20) : chunk.type;
    if (kind === 'VP8L' || kind === 'VP8 ' || kind === 'ALPH') return kind === 'VP8L';
  }
  return false;
}
