// imgproxy's arithmetic: it scales, cuts the result to the box, extends that, and pads it.
import { isSameSize, turnedSize } from '../../../plan/geometry.js';
import { storedRegion } from '../../../plan/orientation.js';
import type { Geometry, Options, Point, Region, Sides, Size } from '../../../plan/request.js';
import { exactGeometry } from '../dialect.js';
import type { Gravity, Processing } from './options.js';

const CENTRE: Gravity = { position: { x: 0.5, y: 0.5 } };

/** Where `inner` goes in `outer`. An offset counts inwards from its side, and is a share of `outer` if it is under 1. */
function place(outer: Size, inner: Size, { position, focus, offset }: Gravity, density: number): Region {
  const along = (whole: number, length: number, axis: keyof Point): number => {
    const share = typeof position === 'object' ? position[axis] : 0.5;
    const given = offset?.[axis] ?? 0;
    const shift = Math.abs(given) < 1 ? given * whole : given * density;
    const start = focus
      ? focus[axis] * whole - length / 2
      : share * (whole - length) + (share === 1 ? -shift : shift);
    return Math.round(Math.min(whole - length, Math.max(0, start)));
  };
  const { width, height } = inner;
  return { left: along(outer.width, width, 'x'), top: along(outer.height, height, 'y'), width, height };
}

/** A side of 0 is not given. */
function within(box: Size, image: Size): Size {
  return {
    width: Math.min(box.width || Infinity, image.width),
    height: Math.min(box.height || Infinity, image.height),
  };
}

function cropOf({ crop, gravity }: Processing, image: Size): Region | undefined {
  if (!crop) return undefined;
  const side = (asked: number, whole: number): number =>
    asked > 0 && asked < 1 ? Math.max(1, Math.round(asked * whole)) : Math.floor(asked);
  const size = within(
    { width: side(crop.width, image.width), height: side(crop.height, image.height) },
    image,
  );
  return place(image, size, crop.gravity ?? gravity, 1);
}

/** How much each side is multiplied by to reach the box, before enlarging and density are thought of. */
function factorsFor({ type }: Processing, { width, height }: Sides, image: Size): [x: number, y: number] {
  const [x, y] = [(width ?? image.width) / image.width, (height ?? image.height) / image.height];
  if (type === 'force') return [x, y];
  const isAlike = (width ?? image.width) >= (height ?? image.height) === image.width >= image.height;
  const covers = type === 'auto' ? isAlike : type !== 'fit';
  const factor = width === undefined ? y : height === undefined ? x : (covers ? Math.max : Math.min)(x, y);
  return [factor, factor];
}

/** The scale of each side, and the density that is left once enlarging has been ruled out. */
function scaleFor(state: Processing, sides: Sides, image: Size): { x: number; y: number; density: number } {
  const { zoom, extend, minWidth = 0, minHeight = 0 } = state;
  const [across, down] = factorsFor(state, sides, image);
  let [x, y, density] = [across * zoom[0], down * zoom[1], state.options.dpr ?? 1];
  if (!state.options.enlarge) {
    const excess = Math.max(1, x, y);
    [x, y] = [x / excess, y / excess];
    // Offsets and padding keep their proportion to the image, unless it is going to be extended to the box.
    if (!extend) density *= excess;
    density = Math.min(density, 1 / Math.max(x, y));
  }
  const least = Math.max(1, minWidth / (image.width * x), minHeight / (image.height * y));
  return { x: x * least * density, y: y * least * density, density };
}

function keptOf({ type, options }: Processing, box: Size, scaled: Size): Size {
  if (type === 'outside') return scaled;
  const excess = Math.max(box.width / scaled.width, box.height / scaled.height);
  if (type !== 'fill-down' || options.enlarge || excess <= 1) return within(box, scaled);
  return within({ width: Math.round(box.width / excess), height: Math.round(box.height / excess) }, scaled);
}

/** The least size of the box's ratio that holds the image. */
function inRatioOf(box: Size, image: Size): Size {
  if (box.width === 0 || box.height === 0) return image;
  const factor = Math.max(image.width / box.width, image.height / box.height);
  return { width: Math.round(box.width * factor), height: Math.round(box.height * factor) };
}

function canvasFor(state: Processing, box: Size, kept: Size, density: number): Region {
  let canvas: Region = { width: kept.width, height: kept.height, left: 0, top: 0 };
  const extendTo = (size: Size, gravity: Gravity | undefined): void => {
    const outer = { width: Math.max(size.width, canvas.width), height: Math.max(size.height, canvas.height) };
    if (!gravity || isSameSize(outer, canvas)) return;
    const { left, top } = place(outer, canvas, gravity, density);
    canvas = { ...outer, left: canvas.left + left, top: canvas.top + top };
  };
  extendTo(box, state.extend && { ...CENTRE, ...state.extend });
  extendTo(inRatioOf(box, kept), state.extendRatio && { ...CENTRE, ...state.extendRatio });
  const { padding } = state.options;
  const [top = 0, right = 0, bottom = 0, left = 0] = (['top', 'right', 'bottom', 'left'] as const).map(
    (side) => Math.round((padding?.[side] ?? 0) * density),
  );
  return {
    width: canvas.width + left + right,
    height: canvas.height + top + bottom,
    left: canvas.left + left,
    top: canvas.top + top,
  };
}

/** `sides` are before zoom and density. */
export function geometryOf(
  state: Processing,
  sides: Sides,
  source: Size,
  turn: Options,
): { crop?: Region; geometry: Geometry } {
  const { options, zoom, gravity } = state;
  const turned = turnedSize(options.crop ?? source, turn.rotate);
  const cut = cropOf(state, turned);
  const image = cut ?? turned;
  const { x, y, density } = scaleFor(state, sides, image);
  const scaled = {
    width: Math.max(1, Math.round(image.width * x)),
    height: Math.max(1, Math.round(image.height * y)),
  };
  const boxSide = (side: number | undefined, factor: number): number =>
    side === undefined ? 0 : Math.max(1, Math.round(side * factor * density));
  const box = { width: boxSide(sides.width, zoom[0]), height: boxSide(sides.height, zoom[1]) };
  const kept = keptOf(state, box, scaled);
  const { position } = gravity;
  const window =
    typeof position === 'string' && !gravity.focus
      ? ({ ...kept, search: position === 'entropy' ? 'entropy' : 'attention' } as const)
      : place(scaled, kept, gravity, density);
  return {
    crop: cut ? storedRegion(cut, turned, turn) : options.crop,
    geometry: exactGeometry(scaled, window, canvasFor(state, box, kept, density)),
  };
}
