import type { Format } from '../formats.js';

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface Region extends Size {
  readonly left: number;
  readonly top: number;
}

/** A place in an image, from 0 (left, top) to 1 (right, bottom). */
export interface Point {
  readonly x: number;
  readonly y: number;
}

export const FITS = ['inside', 'cover', 'contain', 'fill', 'outside'] as const;
export type Fit = (typeof FITS)[number];

export const KERNELS = ['nearest', 'linear', 'cubic', 'mitchell', 'lanczos2', 'lanczos3'] as const;
export type Kernel = (typeof KERNELS)[number];

/** Factors, as in CSS's filters: 1 changes nothing. */
export interface Adjustments {
  /** `grayscale` is by the luma of Rec. 601, and not by luminance. */
  readonly isLuma?: true;
  readonly brightness?: number;
  readonly contrast?: number;
  readonly saturation?: number;
  /** Each in turn multiplies red, green and blue by its gain, and adds its offsets. */
  readonly levels?: readonly { readonly gain: number; readonly offsets: readonly [number, number, number] }[];
  /** Changes in the LCh colour space, as sharp makes them. */
  readonly modulate?: Partial<Readonly<Record<'brightness' | 'saturation' | 'hue' | 'lightness', number>>>;
}

/** The part of the scaled image that is kept: a fixed region, or one of this size found in the pixels. */
export type Window = Region | (Size & { readonly search: 'attention' | 'entropy' });

/** Where every pixel goes, in whole numbers, so that requests with the same result have the same geometry. */
export interface Geometry {
  /** The whole image after it is turned and scaled. */
  readonly scaled: Size;
  readonly window?: Window;
  /** The padded result, with the image's offset in it. */
  readonly canvas?: Region;
}

/** What padding is made of: a colour as `#rrggbbaa`, the image's mean colour, or its edge. */
export type Pad = `#${string}` | 'mean' | 'copy' | 'mirror' | 'repeat';

/** What `cover` keeps and where `contain` puts the image: a side or corner, or a search of the pixels. */
export type Position = Point | 'attention' | 'entropy' | 'faces';

export interface Watermark {
  readonly source: string;
  readonly position: Point;
  /** Its width, as a share of the image's. */
  readonly scale: number;
  readonly opacity: number;
}

/** What decides the shape of the result. */
export interface Framing {
  readonly width?: number;
  readonly height?: number;
  readonly fit?: Fit;
  /** Width over height. */
  readonly ratio?: number;
  readonly position?: Position;
  readonly focus?: Point;
  /** The position if that is `faces` and there are none. Absent is `attention`. */
  readonly withoutFaces?: Position;
  /** Degrees clockwise, from 0 up to 360. */
  readonly rotate?: number;
  readonly enlarge?: boolean;
  /** Added around the result. */
  readonly padding?: Readonly<Record<'top' | 'right' | 'bottom' | 'left', number>>;
}

export type Sides = Pick<Framing, 'width' | 'height'>;

/** Applies `dpr` and `width.allowed` to the sides that a URL names. */
export type ToDevice = (asked: Sides) => Sides;

/** Everything that a URL, a preset or a style can say about an image. */
export interface Options extends Framing, Adjustments {
  readonly dpr?: number;
  readonly kernel?: Kernel;
  readonly crop?: Region;
  /** With faces for a position, how close to crop: from 0, not at all, to 1, the heads alone. */
  readonly zoom?: number;
  /** In place of `zoom`: how many times as large as the main face the crop is. */
  readonly faceSpan?: number;
  /** In place of the framing, for a server that has arithmetic of its own. It cannot go with `trim`. */
  readonly geometry?: Geometry;
  /** How far from the corner's colour a border may be. */
  readonly trim?: number;
  /** The border's colour, if it is not the corner's. */
  readonly trimColour?: string;
  readonly flip?: boolean;
  readonly flop?: boolean;
  readonly grayscale?: boolean;
  readonly blur?: number;
  readonly sharpen?: number;
  /** As `#rrggbbaa`. */
  readonly background?: string;
  /** Fills padding and turned corners alone, and leaves the image's own transparency. */
  readonly pad?: Pad;
  /** Adjustments and blurs come after the padding and the background, and so change those too. */
  readonly padsFirst?: boolean;
  /** What is behind transparency in a format that has none, if not white. */
  readonly matte?: string;
  /** Only an animation's first frame. */
  readonly isStill?: boolean;
  /** The format for a client that takes none of the negotiated ones, if the image's content is not to choose. */
  readonly plainFormat?: 'jpeg' | 'source';
  /** The quality is lowered until the result is no larger. */
  readonly maxBytes?: number;
  readonly watermark?: Watermark;
  readonly format?: Format | 'auto' | 'source' | 'json' | 'svg' | 'original';
  readonly quality?: number | 'dense' | 'save-data';
  /** Fixed qualities by format, for when `quality` is absent. */
  readonly qualities?: Readonly<Partial<Record<Format, number>>>;
  /** With no side given, the image keeps its own size. */
  readonly ignoresScreen?: boolean;
  /** The options that depend on the source's upright size. Sides are in device pixels. It must be pure. */
  readonly forSource?: (source: Size & { readonly alpha: boolean }, toDevice: ToDevice) => Options;
  /** The width that `_w` asks for, in place of what the screen would give. */
  readonly wider?: number;
  /** The caller sends the source itself if no variant will do, so nothing is given up to make one. */
  readonly hasFallback?: true;
  /** The screen does not size it. Only `_w`, or a learned size that the caller gives, leaves it fewer pixels. */
  readonly keepsPixels?: true;
  /** That `_w` is for dense screens. */
  readonly isDense?: true;
  readonly size?: string;
  readonly sizeAt?: Readonly<Record<string, string>>;
  readonly style?: string;
}

/** What a URL asks for, whichever dialect it was written in. */
export interface ImageRequest {
  /** A decoded path as `canonicalSource` spells it, or a whole URL in its normal form. */
  readonly source: string;
  /** The site whose host was asked, where sources have `hosts`. */
  readonly site?: string;
  /** Set if `exclude` names its path. */
  readonly isExcluded?: true;
  readonly options: Options;
  readonly version?: string;
  /** Seconds since 1970. */
  readonly expires?: number;
  /** Its `_w` is the page script's, and not one that was written into the page. */
  readonly isReplacement?: boolean;
  /** The name to save it under, which may be empty. */
  readonly download?: {
    readonly name: string;
    readonly isAttachment: boolean;
    readonly lacksExtension?: boolean;
  };
  /** Other paths that may hold the image, to be tried in turn if `source` does not. */
  readonly alternatives?: readonly string[];
  /** Where to send the client if the image is there and cannot be converted. */
  readonly fallback?: string;
}

/** Whether the URL asks for part of the image to be hidden or marked, which the file itself would undo. */
export function hidesSomething({ crop, blur, watermark }: Options): boolean {
  return (crop ?? watermark) !== undefined || Boolean(blur);
}

export function hasExpired({ expires }: ImageRequest): boolean {
  return expires !== undefined && Date.now() >= expires * 1000;
}

/** Whether the page script asks for it in place of an image that the visitor already has. */
export function replacesImage({ options, isReplacement }: ImageRequest): boolean {
  return options.wider !== undefined && (!options.keepsPixels || isReplacement === true);
}
