import { type Format, FORMAT_WORDS } from '../../formats.js';
import { isSameSize } from '../../plan/geometry.js';
import type { ImageRequest, Geometry, Options, Pad, Region, Sides, Size } from '../../plan/request.js';
import * as values from '../values.js';

/** What a URL of another server says, before that server's defaults are applied. */
export interface ParsedUrl extends ImageRequest {
  /** The options in it that would change the image and that cannot be carried out. */
  readonly unsupported: readonly string[];
  /** The URL itself leaves the quality to the server. */
  readonly isRefined?: boolean;
}

export interface Dialect {
  /** Takes a request target from after the mount point, exactly as it was sent. */
  readonly read: (target: string) => ParsedUrl;

  /** That server's quality settings, for a URL that names none. */
  readonly qualities: Readonly<Partial<Record<Format, number>>>;
  /** A quality that every URL carries, and that therefore says nothing. */
  readonly idleQuality?: number;
  /** Under `negotiate`, a URL that names a quality and no format still gets a negotiated format. */
  readonly negotiatesAtAnyQuality?: boolean;
}

export type MutableOptions = { -readonly [Key in keyof Options]: Options[Key] };

export const ENCODABLE: values.Kind<Format> = values.word(FORMAT_WORDS);

/** For the dialects in which 0 means that a side, or a quality, is not given. */
export function orNone(
  name: string,
  text: string | undefined,
  kind: values.Kind<number> = values.pixels,
): number | undefined {
  return text === undefined || text === '' || Number(text) === 0
    ? undefined
    : values.readAs(kind, name, text);
}

export function isQuarterTurn(degrees: number): boolean {
  return degrees % 90 === 0;
}

/** Each side is held to the source's own, which is how some servers avoid enlarging. It can change the ratio. */
export function clipSides({ width, height }: Sides, source: Size): Sides {
  return { width: width && Math.min(width, source.width), height: height && Math.min(height, source.height) };
}

/** Other servers cut a crop down to the part that lies within the image. */
export function clipCrop({ crop }: Options, source: Size): Options {
  if (!crop || crop.left >= source.width || crop.top >= source.height) return {};
  return {
    crop: {
      ...crop,
      width: Math.min(crop.width, source.width - crop.left),
      height: Math.min(crop.height, source.height - crop.top),
    },
  };
}

export function sigmaOf(amount: number, most = 1000): number | undefined {
  return amount > 0 ? Math.min(most, Math.max(0.3, amount)) : undefined;
}

/** Across and down. */
export const MIRRORS = values.word({ h: [true, false], v: [false, true], hv: [true, true] });

export function padOf(name: string, text: string): Pad {
  return `#${values.readAs(values.colour, name, text).slice(1)}`;
}

/** Adds to every channel, or multiplies it first. */
export function levelsOf(offset: number, gain = 1): NonNullable<Options['levels']> {
  return [{ gain, offsets: [offset, offset, offset] }];
}

/** Leaves out a window or a canvas that changes nothing, so that equal results have equal geometries. */
export function exactGeometry(scaled: Size, window?: Geometry['window'], canvas?: Region): Geometry {
  const kept = window && !isSameSize(window, scaled) ? window : undefined;
  return { scaled, window: kept, canvas: canvas && !isSameSize(canvas, kept ?? scaled) ? canvas : undefined };
}

/** A file's name without its folder, its query and its extension. */
export function stemOf(source: string): string {
  return source
    .replace(/\?.*/s, '')
    .replace(/^.*\//s, '')
    .replace(/\.[^.]*$/, '');
}
