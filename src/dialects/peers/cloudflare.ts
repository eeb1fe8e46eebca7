import { Problem } from '../../errors.js';
import { imageUrl } from '../../markup/url.js';
import { WHITE } from '../../plan/background.js';
import { CENTRE, turnedSize } from '../../plan/geometry.js';
import type { Fit, Options, Position } from '../../plan/request.js';
import { isRemote } from '../../plan/source-paths.js';
import { cleanPath, cleanSource, decodeOnce, splitFirstSegment, splitTarget } from '../source-path.js';
import * as values from '../values.js';
import {
  clipSides,
  type Dialect,
  ENCODABLE,
  MIRRORS,
  type MutableOptions,
  type ParsedUrl,
  sigmaOf,
} from './dialect.js';

const ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({ w: 'width', h: 'height', g: 'gravity', f: 'format', q: 'quality', 'face-zoom': 'zoom' }),
);

const FITS = values.word<readonly [fit: Fit, enlarges: boolean]>({
  'scale-down': ['inside', false],
  contain: ['inside', true],
  cover: ['cover', true],
  crop: ['cover', false],
  pad: ['contain', true],
  squeeze: ['fill', true],
});

const GRAVITY = values.either(
  values.either(values.side, values.word<Position>({ auto: 'attention', face: 'faces' })),
  { expected: 'shares such as 0.5x0.2', read: (text) => values.point.read(text.replace('x', ',')) },
);

/** Cloudflare does not publish the numbers behind these words. */
const QUALITY = values.either(
  values.quality,
  values.word({ high: 90, 'medium-high': 80, 'medium-low': 65, low: 50 }),
);
const USUAL_QUALITY = 85;
const FORMAT = values.either(ENCODABLE, values.word({ auto: 'auto', 'baseline-jpeg': 'jpeg' }));
const FACTOR = values.decimal(0, 10);

/** These tune the encoder, or keep metadata, which is always stripped here. */
const IDLE = /^(metadata|compression|slow-connection-quality|scq|onerror)$/;

function applyOption(options: MutableOptions, name: string, text: string): boolean {
  const read = <T>(kind: values.Kind<T>): T => values.readAs(kind, name, text);
  if ((name === 'width' && text === 'auto') || (name === 'format' && text === 'json')) return false;
  if (name === 'width' || name === 'height') options[name] = read(values.pixels);
  else if (name === 'dpr') options.dpr = read(values.decimal(0.1, 10));
  else if (name === 'fit') [options.fit, options.enlarge] = read(FITS);
  else if (name === 'gravity') options.position = read(GRAVITY);
  else if (name === 'zoom') options.zoom = read(values.decimal(0, 1));
  else if (name === 'format') options.format = read(FORMAT);
  else if (name === 'quality') options.quality = read(QUALITY);
  else if (name === 'background') options.background = read(values.colour);
  else if (name === 'anim') options.isStill = !read(values.yesOrNo);
  else if (name === 'rotate') options.rotate = read(values.word({ 0: 0, 90: 90, 180: 180, 270: 270 }));
  else if (name === 'flip') [options.flop, options.flip] = read(MIRRORS);
  else if (name === 'sharpen') options.sharpen = sigmaOf(read(FACTOR), 10);
  // A radius is about two sigmas.
  else if (name === 'blur') options.blur = sigmaOf(read(values.decimal(0, 250)) / 2);
  // For the first two, 0 too means no change.
  else if (name === 'brightness' || name === 'contrast') options[name] = read(FACTOR) || 1;
  else if (name === 'saturation') options.saturation = read(FACTOR);
  else return IDLE.test(name);
  return true;
}

/** A whole URL is not escaped, and keeps its query. A path's query is its version. */
function sourceOf(path: string, query: string): Pick<ParsedUrl, 'source' | 'version'> {
  const written = /^https?%3A/i.test(path) ? decodeOnce(path) : path.replace(/^(https?:\/)(?!\/)/, '$1/');
  if (isRemote(written)) return { source: cleanSource(query === '' ? written : `${written}?${query}`) };
  const source = cleanPath(decodeOnce(path));
  if (source === '') throw new Problem('bad_path', 'The URL names no source.');
  return { source, version: query === '' ? undefined : query };
}

function read(target: string): ParsedUrl {
  const [segment, path] = splitFirstSegment(target);
  const { source, version } = sourceOf(path, splitTarget(target)[1]);
  const options: MutableOptions = { fit: 'inside', enlarge: false, plainFormat: 'source' };
  const unsupported: string[] = [];
  // A colour such as rgb(1,2,3) has commas of its own.
  const pairs = decodeOnce(segment)
    .split(/,(?![^(]*\))/)
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/s));
  for (const [written = '', text] of pairs) {
    if (text === undefined)
      throw new Problem(
        'bad_parameter',
        `Expected options such as width=400 before the source, found "${written.slice(0, 60)}".`,
      );
    const name = ALIASES.get(written) ?? written;
    if (!applyOption(options, name, text))
      unsupported.push(/^(width|format)$/.test(name) ? `${name}=${text}` : name);
  }
  const { fit, enlarge, rotate = 0, position } = options;
  // The sides are those of the image before it is turned.
  if (rotate % 180 !== 0) [options.width, options.height] = [options.height, options.width];
  if (typeof position === 'object' && fit === 'cover' && (rotate || options.flip || options.flop))
    unsupported.push('gravity with rotate or flip');
  if (fit === 'contain') Object.assign(options, { pad: options.background ?? WHITE, position: undefined });
  const forSource: Options['forSource'] = (image, toDevice) =>
    fit === 'cover' && !enlarge ? clipSides(toDevice(options), turnedSize(image, rotate)) : {};
  // Only a source on this host is redirected to, so that the URL cannot send visitors elsewhere.
  const redirects =
    !isRemote(source) && pairs.some(([name, text]) => name === 'onerror' && text === 'redirect');
  const fallback = redirects ? imageUrl(source.replace(/^[/\\]+/, ''), { base: '' }) : undefined;
  return {
    source,
    version,
    fallback,
    unsupported,
    options: { ...options, withoutFaces: CENTRE, forSource },
  };
}

export function dialect(): Dialect {
  return { read, qualities: { jpeg: USUAL_QUALITY, webp: USUAL_QUALITY, avif: USUAL_QUALITY } };
}
