import { turnedSize } from './geometry.js';
import type { Region, Size } from './request.js';

/** A mirroring and then a clockwise turn. */
interface Turn {
  readonly flip?: boolean;
  readonly flop?: boolean;
  readonly rotate?: number;
}

/** What makes stored pixels upright, for each EXIF orientation. */
const TURNS: Readonly<Record<number, ReturnType<typeof turnOf>>> = {
  2: { flop: true },
  3: { rotate: 180 },
  4: { flop: true, rotate: 180 },
  5: { flop: true, rotate: 270 },
  6: { rotate: 90 },
  7: { flop: true, rotate: 90 },
  8: { rotate: 270 },
};

export function turnOf(orientation = 1): { readonly flop?: true; readonly rotate?: number } {
  return TURNS[orientation] ?? {};
}

/** Where a region of an image that was mirrored and turned by quarters lay before that. `upright` is its size after. */
export function storedRegion(region: Region, upright: Size, { flip, flop, rotate = 0 }: Turn): Region {
  if (rotate === 0) {
    const { left, top, width, height } = region;
    return {
      left: flop ? upright.width - left - width : left,
      top: flip ? upright.height - top - height : top,
      width,
      height,
    };
  }
  const turnedBack = {
    left: region.top,
    top: upright.width - region.left - region.width,
    ...turnedSize(region, 90),
  };
  return storedRegion(turnedBack, turnedSize(upright, 90), { flip, flop, rotate: rotate - 90 });
}
