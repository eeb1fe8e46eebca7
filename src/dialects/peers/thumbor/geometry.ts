// thumbor frames an image, and then mirrors it and runs its filters. Here mirroring and turning come first.
import { planGeometry, scaleSize, turnedSize } from '../../../plan/geometry.js';
import type { Geometry, Options, Point, Region, Sides, Size, ToDevice } from '../../../plan/request.js';
import { clipCrop, clipSides, exactGeometry } from '../dialect.js';
import type { Filtered } from './filters.js';

/** The named parts of a URL. */
export type Parts = Partial<Record<string, string>>;

/** `no_upscale()` is not counted here, since it holds the box to the source instead. */
export function mayEnlarge({ fitIn, full }: Parts, { upscales }: Filtered): boolean {
  return !fitIn || full !== undefined || upscales === true;
}

function moved(point: Point, { flip, flop, rotate = 0 }: Options): Point {
  let { x, y } = { x: flop ? 1 - point.x : point.x, y: flip ? 1 - point.y : point.y };
  for (let turned = 0; turned < rotate; turned += 90) [x, y] = [1 - y, x];
  return { x, y };
}

/** The centre of mass of the regions whose own centres are in the image, from 0 to 1. */
function focusOf(focals: readonly Region[], image: Region): Point | undefined {
  const points = focals
    .map(({ left, top, width, height }) => ({
      x: (left + width / 2 - image.left) / image.width,
      y: (top + height / 2 - image.top) / image.height,
      weight: Math.abs(width * height),
    }))
    .filter(({ x, y }) => Math.min(x, y) >= 0 && Math.max(x, y) <= 1);
  const total = points.reduce((sum, { weight }) => sum + weight, 0);
  const mean = (axis: keyof Point): number =>
    points.reduce((sum, point) => sum + point[axis] * point.weight, 0) / total;
  return total > 0 ? { x: mean('x'), y: mean('y') } : undefined;
}

function swappedBy(degrees: number, { width, height }: Sides): Sides {
  return degrees % 180 === 0 ? { width, height } : { width: height, height: width };
}

/** An image that does not fit its canvas is cut. */
function centredOn(canvas: Size, { scaled, window = { ...scaled, left: 0, top: 0 } }: Geometry): Geometry {
  const [width, height] = [Math.min(canvas.width, window.width), Math.min(canvas.height, window.height)];
  const half = (room: number): number => Math.floor(room / 2);
  const kept =
    'search' in window
      ? { ...window, width, height }
      : {
          left: window.left + half(window.width - width),
          top: window.top + half(window.height - height),
          width,
          height,
        };
  return exactGeometry(scaled, kept, {
    ...canvas,
    left: half(canvas.width - width),
    top: half(canvas.height - height),
  });
}

export function geometryOf(
  options: Options,
  parts: Parts,
  filters: Filtered,
  source: Size,
  toDevice: ToDevice,
): Options {
  const isInside = options.crop && options.crop.left < source.width && options.crop.top < source.height;
  const { crop } = isInside ? clipCrop(options, source) : { crop: undefined };
  const image = crop ?? { left: 0, top: 0, width: source.width, height: source.height };
  const asked = toDevice(options);
  let box = filters.isClipped ? clipSides(asked, source) : asked;
  box = {
    width: parts.width === 'orig' ? image.width : box.width,
    height: parts.height === 'orig' ? image.height : box.height,
  };
  if (
    parts.adaptive &&
    box.width &&
    box.height &&
    (box.width - box.height) * (image.width - image.height) < 0
  )
    box = swappedBy(90, box);

  const { rotate = 0, position, fit } = options;
  const focus = focusOf(filters.focals, image);
  const framed: Options = {
    crop,
    ...swappedBy(rotate, box),
    enlarge: mayEnlarge(parts, filters),
    focus: focus && moved(focus, options),
    position: typeof position === 'object' ? moved(position, options) : position,
    blur: filters.blur,
  };
  const { fill, proportion = 1 } = filters;
  const isFilledAfterTurn = fill && fill.turn % 180 !== 0;
  if (proportion === 1 && !isFilledAfterTurn && !(fill && parts.full)) return framed;

  const geometry = planGeometry(image, { ...framed, rotate, fit: fit === 'contain' ? 'inside' : fit });
  if (fill) {
    const shown = turnedSize(geometry.window ?? geometry.scaled, rotate - fill.turn);
    const canvas = { width: box.width ?? shown.width, height: box.height ?? shown.height };
    return { ...framed, geometry: centredOn(turnedSize(canvas, rotate - fill.turn), geometry) };
  }
  return {
    ...framed,
    ...scaleSize(geometry.window ?? geometry.scaled, proportion),
    fit: geometry.window ? 'cover' : 'fill',
    enlarge: true,
  };
}
