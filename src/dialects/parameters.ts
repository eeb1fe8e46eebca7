import { Problem } from '../errors.js';
import { FORMAT_WORDS } from '../formats.js';
import { parseStyleName, splitBase } from '../markup/styles.js';
import { KERNELS, type Options } from '../plan/request.js';
import * as values from './values.js';

/** Adds one parameter's meaning to the options read so far. `name` is the parameter as the client wrote it. */
export type ParameterReader = (options: Options, name: string, text: string) => Options;

/** Parameters that a URL may have beside those that describe the image. */
export const URL_ONLY = ['preset', 'v', 's', 'exp'];

const SIZE_GRAMMAR = '<width>x[<height>][_<label>][@<base>], such as 720x, 400x300_crop or 800x@1200';
const MAX_SIZE_LENGTH = 100;
const MAX_ALTERNATIVES = 16;

function sets<Key extends keyof Options>(key: Key, kind: values.Kind<Options[Key]>): ParameterReader {
  return (options, name, text) => ({ ...options, [key]: values.readAs(kind, name, text) });
}

/** An amount, for which `true` or `1` may stand as in sharp's own call without an argument. */
function amount(min: number, max: number, usual: number): values.Kind<number> {
  return values.either(values.decimal(min, max), values.word({ true: usual, false: 0, 0: 0 }));
}

function sizeKind(styleNames: ReadonlySet<string>): values.Kind<string> {
  return {
    expected: SIZE_GRAMMAR,
    read: (text) => {
      if (text.length > MAX_SIZE_LENGTH) return undefined;
      const { name, base } = splitBase(text);
      const { width = 0, height = 1 } = parseStyleName(name) ?? {};
      const isGood = (width >= 1 && Math.max(width, height) <= 100_000) || styleNames.has(name);
      return isGood && base !== 0 ? text : undefined;
    },
  };
}

function sizeAtReader(size: values.Kind<string>): ParameterReader {
  const pair: values.Kind<Record<string, string>> = {
    expected: `<viewport>:<size>, such as 480:320x@320, where a size is ${SIZE_GRAMMAR}`,
    read: (text) => {
      const [, viewport, rest = ''] = /^(\d{1,6}):(.+)$/.exec(text) ?? [];
      const alternative = size.read(rest);
      return alternative === undefined ? undefined : { [Number(viewport)]: alternative };
    },
  };
  return (options, name, text) => {
    const sizeAt = { ...options.sizeAt, ...values.readAs(pair, name, text) };
    if (Object.keys(sizeAt).length > MAX_ALTERNATIVES)
      throw new Problem('bad_parameter', `${name}: expected ${MAX_ALTERNATIVES} at most.`);
    return { ...options, sizeAt };
  };
}

/** `trim=1` is how a flag is switched on, so it means the usual threshold rather than the strictest. */
const trimThreshold = values.either(values.word({ true: 10, 1: 10, false: 0 }), values.decimal(0, 255));

const readTrim: ParameterReader = (options, name, text) => {
  const threshold = values.readAs(trimThreshold, name, text);
  return { ...options, trim: threshold === 0 ? undefined : threshold };
};

const factor = values.decimal(0, 10);

const format = values.word<NonNullable<Options['format']>>({
  auto: 'auto',
  ...FORMAT_WORDS,
  json: 'json',
  svg: 'svg',
  original: 'original',
});

/** Rightsize's own parameters, as URLs, presets and styles all write them. */
export function parameterReaders(styleNames: ReadonlySet<string>): ReadonlyMap<string, ParameterReader> {
  const size = sizeKind(styleNames);
  return new Map(
    Object.entries({
      w: sets('width', values.pixels),
      h: sets('height', values.pixels),
      dpr: sets('dpr', values.decimal(0.1, 10)),
      size: sets('size', size),
      sizeAt: sizeAtReader(size),
      style: sets('style', {
        expected: 'a name',
        read: (text) => (text.length > MAX_SIZE_LENGTH ? undefined : text),
      }),
      fit: sets('fit', values.fit),
      ar: sets('ratio', values.ratio),
      pos: sets('position', values.position),
      zoom: sets('zoom', values.decimal(0, 1)),
      focus: sets('focus', values.point),
      crop: sets('crop', values.region),
      f: sets('format', format),
      q: sets(
        'quality',
        values.either(values.quality, values.word({ dense: 'dense', 'save-data': 'save-data' })),
      ),
      bg: sets('background', values.colour),
      rotate: sets('rotate', values.degrees),
      flip: sets('flip', values.yesOrNo),
      flop: sets('flop', values.yesOrNo),
      blur: sets('blur', amount(0.3, 1000, 1)),
      sharpen: sets('sharpen', amount(0.01, 10, 1)),
      grayscale: sets('grayscale', values.yesOrNo),
      brightness: sets('brightness', factor),
      contrast: sets('contrast', factor),
      saturation: sets('saturation', factor),
      kernel: sets('kernel', values.word(Object.fromEntries(KERNELS.map((name) => [name, name])))),
      trim: readTrim,
      enlarge: sets('enlarge', values.yesOrNo),
    }),
  );
}
