import { hmacSha256 } from './hmac.js';

/** The parameters of an image's URL, by the names that they have there. */
export interface ImageParameters {
  readonly w?: number;
  readonly h?: number;
  readonly dpr?: number;
  /** A share of the viewport, such as `720x`, `400x300_crop` or `800x@1200`. */
  readonly size?: string;
  /** Sizes for narrow screens, by the widest viewport that each applies to. */
  readonly sizeAt?: Readonly<Record<string, string>>;
  readonly style?: string;
  readonly preset?: string;
  readonly fit?: 'inside' | 'cover' | 'contain' | 'fill' | 'outside';
  /** Such as `16:9`, or width over height. */
  readonly ar?: string | number;
  readonly pos?: string;
  readonly focus?: string | readonly [x: number, y: number];
  readonly crop?: string | readonly [left: number, top: number, width: number, height: number];
  readonly f?: 'auto' | 'webp' | 'avif' | 'jpeg' | 'png' | 'gif' | 'json' | 'svg' | 'original';
  readonly q?: number | 'dense' | 'save-data';
  readonly bg?: string;
  readonly rotate?: number;
  readonly flip?: boolean;
  readonly flop?: boolean;
  readonly blur?: number | boolean;
  readonly sharpen?: number | boolean;
  readonly grayscale?: boolean;
  /** Factors, as in CSS's filters. */
  readonly brightness?: number;
  readonly contrast?: number;
  readonly saturation?: number;
  readonly kernel?: 'nearest' | 'linear' | 'cubic' | 'mitchell' | 'lanczos2' | 'lanczos3';
  /** With `pos: 'faces'`, from 0 to 1: how close to crop. */
  readonly zoom?: number;
  readonly trim?: number | boolean;
  readonly enlarge?: boolean;
  readonly v?: string | number;
}

export interface UrlOptions extends ImageParameters {
  /** The server's `prefix`, with its origin if that is not the page's. The default is `/img`. */
  readonly base?: string;
  /** The server's `width.param`, if it is not `w`. */
  readonly widthParam?: string;
  /** One of the server's `signing.keys`. It must never reach a browser. */
  readonly key?: string;
  /** When a signed URL stops working, as a date or in seconds since 1970. */
  readonly exp?: number | Date;
}

export interface SrcsetOptions extends UrlOptions {
  /** Gives `w` descriptors. */
  readonly widths?: readonly number[];
  /** Gives `x` descriptors for the size in `w` or `h`. The default is 1 and 2. */
  readonly densities?: readonly number[];
}

/** A fixed order gives one URL for one image, however the options were written. */
const ORDER = [
  ...[
    'w',
    'h',
    'dpr',
    'size',
    'sizeAt',
    'style',
    'preset',
    'fit',
    'ar',
    'pos',
    'focus',
    'crop',
    'f',
    'q',
    'bg',
  ],
  ...['rotate', 'flip', 'flop', 'blur', 'sharpen', 'grayscale', 'trim', 'enlarge'],
  ...['brightness', 'contrast', 'saturation', 'kernel', 'zoom', 'v'],
] as const;

/** Few, to keep markup short, and all on the default ladder, so that they share its cached variants. */
export const USUAL_WIDTHS: readonly number[] = [320, 640, 1024, 1440, 1920, 2560];

const REMOTE = /^https?:\/\//i;

/** Escapes all but RFC 3986's unreserved characters. */
export function percentEncode(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** Escapes all that a browser, a `srcset` or a style sheet would change or misread. */
function escape(text: string): string {
  return percentEncode(text).replaceAll('%40', '@');
}

function escapePath(path: string): string {
  if (REMOTE.test(path)) return escape(path);
  const bare = path.replace(/^\/+/, '');
  // A slash keeps such a path from being taken for a remote URL. Unescaped, it could start a URL with `//`.
  return (REMOTE.test(bare) ? '%2F' : '') + bare.split('/').map(escape).join('/');
}

function textsOf(name: (typeof ORDER)[number], options: UrlOptions): string[] {
  if (name === 'sizeAt')
    return Object.entries(options.sizeAt ?? {}).map(([viewport, size]) => `${viewport}:${size}`);
  const value = options[name];
  if (value === undefined || value === '') return [];
  return [typeof value === 'boolean' ? (value ? '1' : 'false') : String(value)];
}

/** Adds the expiry and then the signature to a target, which is a URL from after the prefix. */
export function signTarget(target: string, key: string, exp?: number | Date): string {
  const withParameter = (url: string, pair: string): string =>
    `${url}${url.includes('?') ? '&' : '?'}${pair}`;
  const seconds = typeof exp === 'object' ? exp.getTime() / 1000 : exp;
  const signed = seconds === undefined ? target : withParameter(target, `exp=${Math.floor(seconds)}`);
  return withParameter(signed, `s=${hmacSha256(key, signed)}`);
}

/** The URL of an image. `path` is its plain name, not yet escaped. */
export function imageUrl(path: string, options: UrlOptions = {}): string {
  const { base = '/img', widthParam = 'w', key, exp } = options;
  if (exp !== undefined && !key) throw new TypeError('Expected a key beside exp, found none');
  const query = ORDER.flatMap((name) =>
    textsOf(name, options).map(
      (text) => `${name === 'w' ? escape(widthParam) : name}=${escape(text).replaceAll('%3A', ':')}`,
    ),
  );
  const target = `/${escapePath(path)}${query.length > 0 ? '?' : ''}${query.join('&')}`;
  return base.replace(/\/$/, '') + (key ? signTarget(target, key, exp) : target);
}

/** The URL at another width. A box keeps its shape. */
export function urlAtWidth(path: string, options: UrlOptions, width: number): string {
  const { w, h } = options;
  const height = w !== undefined && h !== undefined ? Math.max(1, Math.round((h * width) / w)) : undefined;
  return imageUrl(path, { ...options, w: width, h: height, dpr: undefined });
}

/** A `srcset`: by density when the size is fixed by `w` or `h`, and otherwise by width. */
export function srcset(path: string, options: SrcsetOptions = {}): string {
  const { w, h, style, widths, densities } = options;
  const isFixed = (w ?? h ?? style) !== undefined;
  if (densities && !isFixed) throw new TypeError('Expected w or h beside densities, found neither');
  if (widths || !isFixed) {
    const ascending = [...new Set(widths ?? USUAL_WIDTHS)].sort((a, b) => a - b);
    return ascending.map((width) => `${urlAtWidth(path, options, width)} ${width}w`).join(', ');
  }
  return (densities ?? [1, 2])
    .map((dpr) => `${imageUrl(path, { ...options, dpr: dpr === 1 ? undefined : dpr })} ${dpr}x`)
    .join(', ');
}
