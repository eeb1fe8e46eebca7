export type OptionalType = 'heic' | 'jxl';

export interface DecodeRequest {
  readonly type: OptionalType;
  readonly bytes: Uint8Array;
  readonly part: 'header' | 'first' | 'all';
  /** The decoder's own reading of the size is held to this too. */
  readonly maxPixels: number;
}

export interface Decoded {
  readonly width: number;
  readonly height: number;
  readonly frameCount: number;
  readonly loop: number;
  /** RGBA for HEIC and PNG for JPEG XL. For a header it is one pixel, which shows whether there is alpha. */
  readonly frames: readonly { readonly data: Uint8Array; readonly delay: number }[];
}
