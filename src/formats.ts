/** What can be encoded. */
const FORMATS = ['avif', 'webp', 'jpeg', 'png', 'gif'] as const;
export type Format = (typeof FORMATS)[number];

/** The formats that a client must name in `Accept` to be sent them. */
export type ModernFormat = 'avif' | 'webp';

/** What a source can be. */
export const SOURCE_TYPES = [...FORMATS, 'tiff', 'heic', 'jxl', 'svg', 'bmp', 'ico'] as const;
export type SourceType = (typeof SOURCE_TYPES)[number];

export function isFormat(type: string): type is Format {
  return (FORMATS as readonly string[]).includes(type);
}

export function mediaTypeOf(type: SourceType | 'json'): string {
  if (type === 'json') return 'application/json';
  if (type === 'svg') return 'image/svg+xml';
  return type === 'ico' ? 'image/x-icon' : `image/${type}`;
}

/** A hint only: what a file is, its bytes decide. */
export function isNamedLikePicture(path: string): boolean {
  return /\.(jpe?g|jfif|png|gif|webp|avif|tiff?|hei[cf]|jxl|svg|bmp|ico)$/i.test(path);
}
