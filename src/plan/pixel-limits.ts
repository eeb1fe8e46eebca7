import type { Limits } from '../config/schema.js';

/** A site's image with more pixels than this takes too long to convert at its own size while a visitor waits. */
export const LARGE_PIXELS = 4_200_000;

/** The most pixels that are ever held at once. */
export function maxPixels({ sourcePixels = 120_000_000 }: Limits): number {
  return sourcePixels;
}

/** The most in a source that shrinks while it is decoded, and so is never held whole. Phones save 200 million. */
export function maxShrunkPixels({ sourcePixels = 260_000_000 }: Limits): number {
  return sourcePixels;
}
