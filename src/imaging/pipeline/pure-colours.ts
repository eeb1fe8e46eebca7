// An image's white or black ground must match the page around it, and a quantiser can leave it one level off.
import type { Pixels } from './pixels.js';

const PURE_LEVELS = [0, 255] as const;
export type PureLevel = (typeof PURE_LEVELS)[number];

/** For each pure colour that an image has areas of, the indexes of some pixels that lie well inside them. */
export type PureAreas = ReadonlyMap<PureLevel, readonly number[]>;

/** Ringing reaches about a block from an edge, and is no fault of the ground. */
const REACH = 8;
const MAX_SAMPLES = 4096;
/** Less than this share of an image is a highlight or a shadow, and not a ground. */
const LEAST_SHARE = 0.02;
const KEPT_SHARE = 0.9;

function isAt({ data, channels }: Pixels, pixel: number, level: PureLevel): boolean {
  const at = pixel * channels;
  const isOpaque = channels === 3 || data[at + 3] === 255;
  return data[at] === level && data[at + 1] === level && data[at + 2] === level && isOpaque;
}

/** An animation is judged by its first frame. */
export function pureAreasOf(pixels: Pixels): PureAreas {
  const { width, height } = pixels;
  const step = Math.max(2, Math.ceil(Math.sqrt((width * height) / MAX_SAMPLES)));
  const samples: number[] = [];
  for (let y = REACH; y < height - REACH; y += step)
    for (let x = REACH; x < width - REACH; x += step) samples.push(y * width + x);
  const offsets = [0, -REACH, REACH, -REACH / 2, REACH / 2];
  const around = offsets.flatMap((down) => offsets.map((across) => down * width + across));

  const areas = new Map<PureLevel, number[]>();
  for (const level of PURE_LEVELS) {
    const inside = samples.filter((pixel) => around.every((offset) => isAt(pixels, pixel + offset, level)));
    if (inside.length > LEAST_SHARE * samples.length) areas.set(level, inside);
  }
  return areas;
}

export function keepsPure(areas: PureAreas, candidate: Pixels): boolean {
  return [...areas].every(
    ([level, inside]) =>
      inside.filter((pixel) => isAt(candidate, pixel, level)).length >= KEPT_SHARE * inside.length,
  );
}
