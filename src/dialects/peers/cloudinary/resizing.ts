// Works a chain of crops and resizes down to one crop of the source and one size.
import { CENTRE, insideFactor, scaleSize } from '../../../plan/geometry.js';
import type { Options, Point, Position, Region, Sides, Size, ToDevice } from '../../../plan/request.js';
import { exactGeometry } from '../dialect.js';

export const MODES = [
  'scale',
  'fit',
  'limit',
  'mfit',
  'fill',
  'lfill',
  'thumb',
  'auto',
  'pad',
  'lpad',
  'mpad',
  'crop',
] as const;
export type Mode = (typeof MODES)[number];

/** Pixels, or a share of the image's side. */
export interface Length {
  readonly amount: number;
  readonly isShare: boolean;
}

export interface Resize {
  readonly mode: Mode;
  readonly width?: Length;
  readonly height?: Length;
  readonly x?: Length;
  readonly y?: Length;
  readonly ratio?: number;
  readonly gravity?: Position;
  readonly zoom?: number;
}

/** The part of the source that is left, and the size that it has been scaled to. */
interface Stage {
  readonly part: Region;
  readonly size: Size;
}

const CROPPING: readonly Mode[] = ['fill', 'lfill', 'thumb', 'auto', 'crop'];
const CORNER: Point = { x: 0, y: 0 };
/** A thumbnail is about this many faces across at `z_1`. */
const THUMB_SPAN = 2;

export function isPadding({ mode }: Resize): boolean {
  return mode.endsWith('pad');
}

/** Whether it cuts by what the pixels show. Nothing can follow that, or padding. */
export function isByContent({ mode, gravity }: Resize): boolean {
  return typeof gravity === 'string' && CROPPING.includes(mode);
}

function inPixels(length: Length | undefined, whole: number): number | undefined {
  return length && (length.isShare ? length.amount * whole : length.amount);
}

function boxOf({ mode, ratio, ...resize }: Resize, size: Size, adjust: (sides: Sides) => Sides): Size {
  let [width, height] = [inPixels(resize.width, size.width), inPixels(resize.height, size.height)];
  if (ratio !== undefined) {
    const natural = (mode.endsWith('pad') ? Math.max : Math.min)(size.width, size.height * ratio);
    width ??= height === undefined ? natural : height * ratio;
    height ??= width / ratio;
  }
  ({ width, height } = adjust({ width, height }));
  const factor = mode === 'crop' ? 1 : (width ?? 0) / size.width || (height ?? 0) / size.height || 1;
  return scaleSize({ width: width ?? size.width * factor, height: height ?? size.height * factor }, 1);
}

/** Offsets count inwards from the gravity's side. With no gravity they count from the top left corner. */
function placed(inner: Size, outer: Size, { gravity, x, y }: Resize): Region {
  const shares = typeof gravity === 'object' ? gravity : (x ?? y) ? CORNER : CENTRE;
  const along = (share: number, offset: Length | undefined, whole: number, length: number): number =>
    Math.min(
      whole - length,
      Math.max(0, share * (whole - length) + (share === 1 ? -1 : 1) * (inPixels(offset, whole) ?? 0)),
    );
  const { width, height } = inner;
  return {
    left: along(shares.x, x, outer.width, width),
    top: along(shares.y, y, outer.height, height),
    width,
    height,
  };
}

/** `window` is in the stage's own pixels. */
function cut({ part, size }: Stage, window: Region): Region {
  const [across, down] = [part.width / size.width, part.height / size.height];
  return {
    left: part.left + window.left * across,
    top: part.top + window.top * down,
    width: window.width * across,
    height: window.height * down,
  };
}

/** The size that the image itself ends at, which for padding is less than the box. */
function sizeAfter(mode: Mode, box: Size, size: Size): Size {
  const inside = insideFactor(size, box);
  if (mode === 'fit' || mode === 'pad') return scaleSize(size, inside);
  if (mode === 'limit' || mode === 'lpad') return scaleSize(size, Math.min(1, inside));
  if (mode === 'mfit') return scaleSize(size, Math.max(1, inside));
  if (mode === 'mpad') return size;
  const isClipped = mode === 'crop' || mode === 'lfill';
  return isClipped
    ? { width: Math.min(box.width, size.width), height: Math.min(box.height, size.height) }
    : box;
}

function next(stage: Stage, resize: Resize, box: Size): Stage {
  const { mode } = resize;
  const size = sizeAfter(mode, box, stage.size);
  if (!CROPPING.includes(mode)) return { part: stage.part, size };
  const factor = mode === 'crop' ? 1 : insideFactor(size, stage.size);
  const window = { width: size.width * factor, height: size.height * factor };
  return { part: cut(stage, placed(window, stage.size, resize)), size };
}

function rounded(part: Region, source: Size): Region {
  const { width, height } = scaleSize(part, 1);
  return {
    left: Math.min(Math.round(part.left), source.width - width),
    top: Math.min(Math.round(part.top), source.height - height),
    width,
    height,
  };
}

function byContent(stage: Stage, { mode, gravity, zoom = 1 }: Resize, box: Size): Options {
  const size = sizeAfter(mode, box, stage.size);
  const faceSpan = mode === 'thumb' && gravity === 'faces' ? THUMB_SPAN / zoom : undefined;
  return { ...size, fit: 'cover', enlarge: true, faceSpan };
}

/** Density, and `width.allowed`, apply to the last step. */
export function resizingOf(chain: readonly Resize[], source: Size, toDevice: ToDevice): Options {
  const whole = { width: source.width, height: source.height };
  let stage: Stage = { part: { ...whole, left: 0, top: 0 }, size: whole };
  for (const resize of chain.slice(0, -1))
    stage = next(
      stage,
      resize,
      boxOf(resize, stage.size, (sides) => sides),
    );
  const last = chain.at(-1);
  if (!last) return {};
  const box = boxOf(last, stage.size, toDevice);
  if (isByContent(last)) return { crop: rounded(stage.part, source), ...byContent(stage, last, box) };

  const { part, size } = next(stage, last, box);
  const outer = { width: Math.max(box.width, size.width), height: Math.max(box.height, size.height) };
  const { left, top } = placed(size, outer, last);
  const canvas = isPadding(last) ? { ...outer, left: Math.round(left), top: Math.round(top) } : undefined;
  return { crop: rounded(part, source), geometry: exactGeometry(size, undefined, canvas) };
}
