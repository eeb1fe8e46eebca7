// Where a crop goes, given the faces in a source.
import { clamp } from '../clamp.js';
import { areaOf, planGeometry, outputSize, turnedSize } from './geometry.js';
import type { Framing, Options, Point, Region, Size } from './request.js';

/** A detector's box runs from the brow to the chin. A head with its hair reaches these shares of it further. */
const HEAD = { above: 0.55, below: 0.2, beside: 0.25 };

/** The top share of a face's box, which is given up before the mouth is. */
const FOREHEAD = 0.12;

/** At the closest zoom, a crop is this many times as large as the heads that it holds. */
const CLOSEST = 1.1;

/** A face with less than this share of the largest one's area is in the background. */
const LEAST_SHARE = 0.15;

/** A face's centre stays within this share of the crop from its middle. */
const MAX_OFF_CENTRE = 0.3;

type Turn = Pick<Options, 'flip' | 'flop' | 'rotate'>;

function centreOf({ left, top, width, height }: Region): Point {
  return { x: left + width / 2, y: top + height / 2 };
}

function headOf({ left, top, width, height }: Region): Region {
  return {
    left: left - width * HEAD.beside,
    top: top - height * HEAD.above,
    width: width * (1 + 2 * HEAD.beside),
    height: height * (1 + HEAD.above + HEAD.below),
  };
}

function unionOf(regions: readonly Region[]): Region {
  const left = Math.min(...regions.map((region) => region.left));
  const top = Math.min(...regions.map((region) => region.top));
  const right = Math.max(...regions.map((region) => region.left + region.width));
  const bottom = Math.max(...regions.map((region) => region.top + region.height));
  return { left, top, width: right - left, height: bottom - top };
}

/** The main faces within a part of the source, the largest first. */
function subjectsIn(faces: readonly Region[], part: Region): Region[] {
  const inside = faces.filter((face) => {
    const { x, y } = centreOf(face);
    return x > part.left && x < part.left + part.width && y > part.top && y < part.top + part.height;
  });
  return inside.filter((face) => areaOf(face) >= LEAST_SHARE * areaOf(inside[0] ?? face));
}

/** The centre for a window, which holds the largest face and as many of the others as fit. */
function bestCentre([largest, ...others]: readonly [Region, ...Region[]], window: Size): Point {
  const kept = [largest];
  for (const face of others) {
    const { width, height } = unionOf([...kept, face]);
    if (width <= window.width && height <= window.height) kept.push(face);
  }
  const [faces, heads] = [unionOf(kept), centreOf(unionOf(kept.map(headOf)))];
  const forehead = largest.height * FOREHEAD;
  const along = (wanted: number, start: number, length: number, room: number): number => {
    // Hair is given up before any of a face is.
    const slack = clamp((room - length) / 2, 0, room * MAX_OFF_CENTRE);
    return clamp(wanted, start + length / 2 - slack, start + length / 2 + slack);
  };
  return {
    x: along(heads.x, faces.left, faces.width, window.width),
    y: along(heads.y, faces.top + forehead, faces.height - forehead, window.height),
  };
}

/** How large the result is on the upright source, in its pixels. */
function windowOn(part: Size, framing: Framing): Size {
  const geometry = planGeometry(part, { ...framing, padding: undefined });
  const { width, height } = geometry.window ?? geometry.scaled;
  const turned = turnedSize(part, framing.rotate);
  const size = {
    width: (width * turned.width) / geometry.scaled.width,
    height: (height * turned.height) / geometry.scaled.height,
  };
  return Math.round((framing.rotate ?? 0) / 90) % 2 ? { width: size.height, height: size.width } : size;
}

/** Where a point of the source is, from 0 to 1, once a part of it has been mirrored and turned. */
function turnedPoint({ x, y }: Point, part: Region, { flip, flop, rotate = 0 }: Turn): Point {
  const centre = centreOf(part);
  const [across, down] = [(x - centre.x) * (flop ? -1 : 1), (y - centre.y) * (flip ? -1 : 1)];
  const [cos, sin] = [Math.cos((rotate * Math.PI) / 180), Math.sin((rotate * Math.PI) / 180)];
  const { width, height } = turnedSize(part, rotate);
  return { x: 0.5 + (across * cos - down * sin) / width, y: 0.5 + (across * sin + down * cos) / height };
}

/** Turns `pos=faces` into a focus for a part of the source, or into `attention` where that part has no face. */
export function aroundFaces(
  framing: Framing,
  faces: readonly Region[] = [],
  part: Region,
  turn: Turn,
): Framing {
  if (framing.position !== 'faces') return framing;
  const [largest, ...others] = framing.focus ? [] : subjectsIn(faces, part);
  if (!largest) return { ...framing, position: framing.withoutFaces ?? 'attention' };
  const centre = bestCentre([largest, ...others], windowOn(part, framing));
  return { ...framing, position: undefined, focus: turnedPoint(centre, part, turn) };
}

/** The crop for `zoom`, from all of the part at 0 to the heads alone at 1. It keeps the pixels that the result needs. */
export function zoomedCrop(
  { zoom = 1, faceSpan }: Pick<Options, 'zoom' | 'faceSpan'>,
  framing: Framing,
  faces: readonly Region[] = [],
  part: Region,
): Region {
  const [largest, ...rest] = subjectsIn(faces, part);
  if (!largest) return part;
  const others = faceSpan === undefined ? rest : [];
  const widest = windowOn(part, framing);
  const held = faceSpan === undefined ? unionOf([largest, ...others].map(headOf)) : largest;
  const closest = (faceSpan ?? CLOSEST) * Math.max(held.width / widest.width, held.height / widest.height);
  const result = outputSize(planGeometry(part, { ...framing, padding: undefined }));
  const needed = framing.enlarge ? 0 : Math.sqrt(areaOf(result) / areaOf(widest));
  const share = Math.min(1, Math.max(needed, closest ** zoom));
  const width = clamp(Math.ceil(widest.width * share), 1, part.width);
  const height = clamp(Math.ceil(widest.height * share), 1, part.height);
  const { x, y } = bestCentre([largest, ...others], { width, height });
  return {
    left: clamp(Math.round(x - width / 2), part.left, part.left + part.width - width),
    top: clamp(Math.round(y - height / 2), part.top, part.top + part.height - height),
    width,
    height,
  };
}
