import { withWidth } from '../../drawn-size.js';
import type { LearnedImage } from '../../learning/learned-image.js';
import { offeredWidths } from '../../learning/offered-widths.js';
import { shapeKeepingWidth } from '../../plan/geometry.js';
import { sizesFor } from './sizes-attribute.js';

export interface Candidates {
  readonly srcset: string;
  readonly sizes: string;
}

/** Each URL names a step of the ladder, and its descriptor the pixels that will be sent for that. */
export function candidatesFor(url: string, image: LearnedImage, maxWidth: number): Candidates | undefined {
  const { file, sizes } = image;
  const offered = offeredWidths(image, maxWidth);
  if (!file || offered.length === 0) return undefined;
  const candidates = offered.map(({ width, isDense }) => ({
    url: withWidth(url, width, isDense),
    pixels: width === file.width ? width : Math.min(shapeKeepingWidth(file, width), maxWidth),
  }));
  const srcset = candidates
    .filter(({ pixels }, index) => pixels < (candidates[index + 1]?.pixels ?? Infinity))
    .map((candidate) => `${candidate.url} ${candidate.pixels}w`)
    .join(', ');
  return { srcset, sizes: sizesFor(sizes, file.width) };
}
