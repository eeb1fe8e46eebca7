interface FormatTraits {
  /** A client must name it in `Accept` to be sent it. */
  readonly isNegotiated: boolean;
  readonly holdsAlpha: boolean;
  /** Whether an animation can be encoded in it here. */
  readonly animates: boolean;
  readonly maxSide: number;
}

/** Every format that can be encoded, the one with the smallest files first. All lists of formats come from this. */
export const FORMATS = {
  avif: { isNegotiated: true, holdsAlpha: true, animates: false, maxSide: 16_383 },
  webp: { isNegotiated: true, holdsAlpha: true, animates: true, maxSide: 16_383 },
  jpeg: { isNegotiated: false, holdsAlpha: false, animates: false, maxSide: 65_500 },
  png: { isNegotiated: false, holdsAlpha: true, animates: false, maxSide: Infinity },
  gif: { isNegotiated: false, holdsAlpha: true, animates: true, maxSide: 65_535 },
} as const satisfies Record<string, FormatTraits>;

export type Format = keyof typeof FORMATS;

export type NegotiatedFormat = {
  [Name in Format]: (typeof FORMATS)[Name]['isNegotiated'] extends true ? Name : never;
}[Format];

export const FORMAT_NAMES = Object.keys(FORMATS) as readonly Format[];

export const NEGOTIATED_FORMATS: readonly NegotiatedFormat[] = FORMAT_NAMES.filter(isNegotiated);

export const FORMAT_ALIASES = { jpg: 'jpeg' } as const;

/** Each format by the words that a URL may use for it. */
export const FORMAT_WORDS: Readonly<Record<string, Format>> = {
  ...Object.fromEntries(FORMAT_NAMES.map((name) => [name, name])),
  ...FORMAT_ALIASES,
};

/** What a source can be. */
export const SOURCE_TYPES = [...FORMAT_NAMES, 'tiff', 'heic', 'jxl', 'svg', 'bmp', 'ico'] as const;
export type SourceType = (typeof SOURCE_TYPES)[number];

export function isFormat(type: string): type is Format {
  return Object.hasOwn(FORMATS, type);
}

export function isNegotiated(type: string): type is NegotiatedFormat {
  return isFormat(type) && FORMATS[type].isNegotiated;
}

/** Every value of `formatMask` is below this. */
export const FORMAT_MASK_LIMIT = 1 << NEGOTIATED_FORMATS.length;

/** A set of formats as one number, for a cache key. */
export function formatMask(formats: readonly NegotiatedFormat[]): number {
  let mask = 0;
  for (const format of formats) mask |= 1 << NEGOTIATED_FORMATS.indexOf(format);
  return mask;
}

export function mediaTypeOf(type: SourceType | 'json'): string {
  if (type === 'json') return 'application/json';
  if (type === 'svg') return 'image/svg+xml';
  return type === 'ico' ? 'image/x-icon' : `image/${type}`;
}

/** Only a guess: the bytes decide what a file is. */
export function isNamedLikeImage(path: string): boolean {
  return /\.(jpe?g|jfif|png|gif|webp|avif|tiff?|hei[cf]|jxl|svg|bmp|ico|cur)$/i.test(path);
}
