import { areaOf, outputSize } from './geometry.js';
import type { RenderPlan } from './plan.js';
import type { SourceInfo } from './source-info.js';

/** A progressive JPEG's coefficients, or a decoder's whole frame. */
const BYTES_PER_SOURCE_PIXEL = 6;
/** The planes of a decoder that is not sharp's, and the copies on the way out of it. */
const BYTES_PER_COPIED_PIXEL = 32;
/** The pixels, a copy for a step that changes them, and the encoder's own planes. */
const BYTES_PER_OUTPUT_PIXEL = 16;

export function decodingBytes(info: SourceInfo): number {
  if (info.type === 'svg') return 0;
  return (
    areaOf(info) *
    (info.type === 'heic' || info.type === 'jxl' || info.isDamaged
      ? BYTES_PER_COPIED_PIXEL
      : BYTES_PER_SOURCE_PIXEL)
  );
}

/** A generous estimate of the memory that carrying out a plan takes. */
export function workingBytes({ steps, animated }: RenderPlan, info: SourceInfo): number {
  const frames = animated ? info.frames : 1;
  const decoding = decodingBytes(info) + (steps.trim ? areaOf(info) * frames * BYTES_PER_OUTPUT_PIXEL : 0);
  const output = Math.max(areaOf(steps.geometry.scaled), areaOf(outputSize(steps.geometry))) * frames;
  return decoding + output * BYTES_PER_OUTPUT_PIXEL;
}
