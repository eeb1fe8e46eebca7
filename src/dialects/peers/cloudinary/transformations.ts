import { WHITE } from '../../../plan/background.js';
import type { Options, Position } from '../../../plan/request.js';
import * as values from '../../values.js';
import { ENCODABLE, type MutableOptions, padOf } from '../dialect.js';
import { isByContent, isPadding, type Length, MODES, type Resize, resizingOf } from './resizing.js';

/** Cloudinary's own parameters. A folder may be named like `my_photos`, so only these make a transformation. */
const PARAMETER =
  /^(a|a[cfr]|b|b[or]|c|c[os]|d|d[lnu]|dpr|e|eo|f|f[ln]|fps|g|h|if|ki|l|o|p|pg|q|r|s[op]|t|u|v[cs]|w|x|y|z|\$\w+?)_./;

const LENGTH: values.Kind<Length> = {
  expected: 'pixels, or a share such as 0.5',
  read: (text) => {
    const amount = values.decimal(-1e6, 1e6).read(text);
    return amount === undefined
      ? undefined
      : { amount, isShare: text.includes('.') && Math.abs(amount) <= 2 };
  },
};

const BY_CONTENT: Readonly<Record<string, Position>> = { auto: 'attention', face: 'faces', faces: 'faces' };
const AUTO_QUALITIES = values.word<Options['quality']>({
  auto: undefined,
  'auto:best': undefined,
  'auto:good': undefined,
  'auto:eco': 'dense',
  'auto:low': 'save-data',
});

/** Flags that only tune the encoder, or its metadata. */
const IDLE_FLAG =
  /^(progressive(:\w+)?|lossy|any_format|awebp|animated|strip_profile|force_strip|keep_iptc|keep_attribution|preserve_transparency|png\d+|immutable_cache)$/;

export interface Transformed {
  readonly options: MutableOptions;
  readonly unsupported: string[];
  isRefined: boolean;
  /** The name that `fl_attachment` gives, which may be empty. */
  attachment?: string;
}

export function isTransformation(segment: string): boolean {
  return segment.split(',').every((parameter) => PARAMETER.test(parameter));
}

function gravityOf(text: string): Position | undefined {
  // What follows a colon tunes the search, or says where to go without a face.
  const [kind = '', detail] = text.split(':');
  if (kind === 'auto' && detail?.startsWith('face')) return 'faces';
  return Object.hasOwn(BY_CONTENT, kind) ? BY_CONTENT[kind] : values.side.read(text);
}

function resizeOf(given: ReadonlyMap<string, string>, unsupported: string[]): Resize | undefined {
  const read = <T>(name: string, parse: (text: string) => T | undefined): T | undefined => {
    const text = given.get(name);
    const value = text === undefined ? undefined : parse(text);
    if (text !== undefined && value === undefined) unsupported.push(`${name}_${text}`);
    return value;
  };
  const side = (text: string): Length | undefined => (Number(text) > 0 ? LENGTH.read(text) : undefined);
  const mode = read('c', (text) => MODES.find((one) => one === text)) ?? 'scale';
  const resize = {
    mode,
    width: read('w', side),
    height: read('h', side),
    x: read('x', LENGTH.read),
    y: read('y', LENGTH.read),
    ratio: read('ar', values.ratio.read),
    gravity: read('g', gravityOf) ?? (mode === 'auto' ? 'attention' : undefined),
    zoom: read('z', values.decimal(0.01, 10).read),
  };
  if (mode === 'crop' && isByContent(resize)) unsupported.push(`c_crop with g_${given.get('g') ?? ''}`);
  return (resize.width ?? resize.height ?? resize.ratio) === undefined ? undefined : resize;
}

function applyParameter(state: Transformed, name: string, text: string): void {
  const { options, unsupported } = state;
  if (name === 'f' && /^auto(:|$)/.test(text)) options.format = 'auto';
  else if (name === 'f' && ENCODABLE.read(text)) options.format = ENCODABLE.read(text);
  else if (name === 'q' && text.startsWith('auto'))
    [state.isRefined, options.quality] = [true, AUTO_QUALITIES.read(text)];
  else if (name === 'q')
    options.quality = values.readAs(values.quality, name, text.replace(/:4(20|44)$/, ''));
  // Without client hints, Cloudinary too takes `auto` for 1.
  else if (name === 'dpr')
    options.dpr = text === 'auto' ? 1 : values.readAs(values.decimal(0.1, 10), name, text);
  else if (name === 'b' && !/^(auto|blurred|gen_fill)/.test(text))
    options.background = padOf(name, text.replace(/^rgb:/, ''));
  else if (name === 'fl')
    for (const flag of text.split('.')) {
      if (/^attachment(:|$)/.test(flag)) state.attachment = flag.slice('attachment:'.length);
      else if (!IDLE_FLAG.test(flag)) unsupported.push(`fl_${flag}`);
    }
  else if (
    !/^(c|w|h|x|y|ar|g|z)$/.test(name) &&
    !/^(a_(0|exif)|cs_(tiny)?srgb|cs_strip)$/.test(`${name}_${text}`)
  )
    unsupported.push(/^[efb]$/.test(name) ? `${name}_${text.replace(/:.*/s, '')}` : `${name}_`);
}

/** Each segment is one link of the chain, already decoded. */
export function readTransformations(segments: readonly string[]): Transformed {
  const state: Transformed = { options: { plainFormat: 'source' }, unsupported: [], isRefined: false };
  const { options, unsupported } = state;
  const chain: Resize[] = [];
  for (const segment of segments) {
    const pairs = segment.split(',').map((parameter) => parameter.split(/_(.*)/s));
    for (const [name = '', text = ''] of pairs) applyParameter(state, name, text);
    const resize = resizeOf(new Map(pairs.map(([name = '', text = '']) => [name, text])), unsupported);
    if (resize) chain.push(resize);
  }
  const [earlier, last] = [chain.slice(0, -1), chain.at(-1)];
  if (earlier.some((resize) => isByContent(resize) || isPadding(resize)))
    unsupported.push('a resize after padding, g_auto or g_face');
  if (last && isByContent(last)) {
    options.position = last.gravity;
    if (last.gravity === 'faces') options.withoutFaces = { x: 0.5, y: 0 };
    if (last.mode === 'thumb' && last.gravity === 'faces') options.zoom = 1;
    if (earlier.some(({ mode, width, height, ratio }) => mode === 'scale' && (ratio ?? (width && height))))
      unsupported.push('g_auto or g_face after a stretch');
  }
  if (options.format === 'auto' && typeof options.quality !== 'number') state.isRefined = true;
  if (typeof options.quality === 'number') state.isRefined = false;
  // The sides are known here as far as they are in pixels, which lets limits refuse them early.
  if (last?.width?.isShare === false) options.width = last.width.amount;
  if (last?.height?.isShare === false) options.height = last.height.amount;
  options.forSource = (source, toDevice) => ({
    background: options.background ?? (source.alpha ? undefined : WHITE),
    ...resizingOf(chain, source, toDevice),
  });
  return state;
}
