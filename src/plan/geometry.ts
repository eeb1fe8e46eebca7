import type { Fit, Framing, Geometry, Point, Size } from './request.js';

export const CENTRE: Point = { x: 0.5, y: 0.5 };

export function areaOf({ width, height }: Size): number {
  return width * height;
}

export function isSameSize(a: Size, b: Size): boolean {
  return a.width === b.width && a.height === b.height;
}

export function outputSize({ scaled, window, canvas }: Geometry): Size {
  const { width, height } = canvas ?? window ?? scaled;
  return { width, height };
}

export function scaleSize({ width, height }: Size, factor: number): Size {
  return { width: Math.max(1, Math.round(width * factor)), height: Math.max(1, Math.round(height * factor)) };
}

/**
 * The width, a little over `width`, at which an image's height is nearest to a whole number. A browser lays a box out
 * by the ratio of the pixels that arrive, and rounding the height of a wide logo would move it by several pixels.
 */
export function shapeKeepingWidth(image: Size, width: number): number {
  const ratio = image.width / image.height;
  const errorAt = (across: number): number => Math.abs(across / ratio - Math.round(across / ratio));
  const last = Math.min(
    image.width,
    width + Math.ceil(Math.max(width * 0.015, Math.min(ratio, width * 0.25))),
  );
  let best = width;
  for (let across = width + 1; across <= last && errorAt(best) > 0.05; across++)
    if (errorAt(across) < errorAt(best)) best = across;
  return best;
}

/** The box around an image that is turned by `degrees`. */
export function turnedSize({ width, height }: Size, degrees = 0): Size {
  const cos = Math.abs(Math.cos((degrees * Math.PI) / 180));
  const sin = Math.abs(Math.sin((degrees * Math.PI) / 180));
  return scaleSize({ width: width * cos + height * sin, height: width * sin + height * cos }, 1);
}

export function insideFactor(image: Size, box: Size): number {
  return Math.min(box.width / image.width, box.height / image.height);
}

function outsideFactor(image: Size, box: Size): number {
  return Math.max(box.width / image.width, box.height / image.height);
}

/** The box of the asked ratio, as large as the asked sides and, unless enlarged, the image allow. */
function ratioBox(image: Size, framing: Framing, ratio: number, fit: Fit): Size {
  const natural = (fit === 'contain' ? Math.max : Math.min)(image.width, image.height * ratio);
  const asked = Math.min(framing.width ?? Infinity, (framing.height ?? Infinity) * ratio);
  const width = framing.enlarge && asked < Infinity ? asked : Math.min(asked, natural);
  return scaleSize({ width, height: width / ratio }, 1);
}

function offset(room: number, share: number): number {
  return Math.round(room * share);
}

function cover(image: Size, box: Size, { position = CENTRE, focus }: Framing): Geometry {
  const whole = scaleSize(image, outsideFactor(image, box));
  const scaled = { width: Math.max(whole.width, box.width), height: Math.max(whole.height, box.height) };
  if (isSameSize(scaled, box)) return { scaled };
  const roomX = scaled.width - box.width;
  const roomY = scaled.height - box.height;
  if (focus) {
    const left = Math.min(roomX, Math.max(0, Math.round(focus.x * scaled.width - box.width / 2)));
    const top = Math.min(roomY, Math.max(0, Math.round(focus.y * scaled.height - box.height / 2)));
    return { scaled, window: { ...box, left, top } };
  }
  if (typeof position === 'string')
    return { scaled, window: { ...box, search: position === 'entropy' ? 'entropy' : 'attention' } };
  return { scaled, window: { ...box, left: offset(roomX, position.x), top: offset(roomY, position.y) } };
}

function contain(scaled: Size, box: Size, { position }: Framing): Geometry {
  if (isSameSize(scaled, box)) return { scaled };
  const { x, y } = typeof position === 'object' ? position : CENTRE;
  const left = offset(box.width - scaled.width, x);
  return { scaled, canvas: { ...box, left, top: offset(box.height - scaled.height, y) } };
}

function fitInto(image: Size, box: Size, fit: Fit, framing: Framing): Geometry {
  const most = framing.enlarge ? Infinity : 1;
  if (fit === 'inside' || fit === 'contain') {
    const scaled = scaleSize(image, Math.min(most, insideFactor(image, box)));
    return fit === 'contain' ? contain(scaled, box, framing) : { scaled };
  }
  const factor = outsideFactor(image, box);
  if (fit === 'outside') return { scaled: scaleSize(image, Math.min(most, factor)) };
  // A box that is too big for the image shrinks whole, so that it keeps the shape that was asked for.
  const reachable = factor > most ? scaleSize(box, 1 / factor) : box;
  return fit === 'fill' ? { scaled: reachable } : cover(image, reachable, framing);
}

/** Lays out an image of size `upright`, which has been cropped and trimmed but not yet turned. */
export function planGeometry(upright: Size, framing: Framing): Geometry {
  const geometry = fitToFraming(upright, framing);
  const { top = 0, right = 0, bottom = 0, left = 0 } = framing.padding ?? {};
  if (top + right + bottom + left === 0) return geometry;
  const inner = geometry.canvas ?? { ...outputSize(geometry), left: 0, top: 0 };
  const size = { width: inner.width + left + right, height: inner.height + top + bottom };
  return { ...geometry, canvas: { ...size, left: inner.left + left, top: inner.top + top } };
}

function fitToFraming(upright: Size, framing: Framing): Geometry {
  const image = turnedSize(upright, framing.rotate);
  const { width, height, ratio, fit = 'inside' } = framing;
  if (ratio !== undefined) {
    const ratioFit = fit === 'contain' || fit === 'fill' ? fit : 'cover';
    return fitInto(image, ratioBox(image, framing, ratio, ratioFit), ratioFit, framing);
  }
  if (width !== undefined && height !== undefined) return fitInto(image, { width, height }, fit, framing);
  if (width === undefined && height === undefined) return { scaled: image };
  return fitInto(image, { width: width ?? Infinity, height: height ?? Infinity }, 'inside', framing);
}
