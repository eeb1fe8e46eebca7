import { type Encoding, FULL_CHROMA_QUALITY } from './encoding.js';
import { areaOf, outputSize } from './geometry.js';
import type { Geometry } from './request.js';
import type { SourceInfo } from './source-info.js';

/** The parts of a plan that its cost follows. */
interface Work {
  readonly steps: { readonly trim?: object; readonly geometry: Geometry };
  readonly animated: boolean;
  readonly encoding: Encoding;
}

/** A child process with sharp in it, as one that draws an SVG or refines. */
export const PROCESS_BYTES = 80 * 1024 ** 2;

/** A progressive JPEG's coefficients, or a decoder's whole frame. */
const BYTES_PER_SOURCE_PIXEL = 6;
/** The planes of a decoder that is not sharp's, and the copies on the way out of it. */
const BYTES_PER_COPIED_PIXEL = { heic: 20, other: 32 };
/** The pixels, a copy for a step that changes them, and the encoder's own planes. */
const BYTES_PER_OUTPUT_PIXEL = 16;
/** What these encoders take beyond that, for each pixel of one frame. */
const HUNGRY_ENCODERS = { avif: 14, fullChromaAvif: 26, gif: 22, losslessWebp: 33 };

function encoderBytesPerPixel({ format, quality, graphic, isExact }: Encoding): number {
  if (format === 'gif') return HUNGRY_ENCODERS.gif;
  if (format === 'avif')
    return HUNGRY_ENCODERS[graphic || (quality ?? 0) >= FULL_CHROMA_QUALITY ? 'fullChromaAvif' : 'avif'];
  const isLossless = isExact ?? (graphic && quality === undefined);
  return format === 'webp' && isLossless ? HUNGRY_ENCODERS.losslessWebp : 0;
}

export function decodingBytes(info: SourceInfo): number {
  if (info.type === 'svg') return PROCESS_BYTES;
  if (info.type === 'heic') return areaOf(info) * BYTES_PER_COPIED_PIXEL.heic;
  if (info.type === 'jxl' || info.isDamaged) return areaOf(info) * BYTES_PER_COPIED_PIXEL.other;
  return areaOf(info) * (info.isStreamed ? 1 : BYTES_PER_SOURCE_PIXEL);
}

/** A generous estimate of the memory that carrying out a plan takes. */
export function workingBytes({ steps, animated, encoding }: Work, info: SourceInfo): number {
  const frames = animated ? info.frames : 1;
  const holdsWhole = steps.trim ?? encoding.gainMapOr;
  const decoding = decodingBytes(info) + (holdsWhole ? areaOf(info) * frames * BYTES_PER_OUTPUT_PIXEL : 0);
  const result = areaOf(outputSize(steps.geometry));
  const pixels = Math.max(areaOf(steps.geometry.scaled), result) * frames;
  const output = pixels * BYTES_PER_OUTPUT_PIXEL + result * encoderBytesPerPixel(encoding);
  // The HEIC decoder's thread has ended by then, and has left only its pixels.
  return info.type === 'heic' ? Math.max(decoding, areaOf(info) * 4 + output) : decoding + output;
}
