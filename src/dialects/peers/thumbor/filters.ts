import type { Options, Pad, Region } from '../../../plan/request.js';
import { decodeOnce } from '../../source-path.js';
import * as values from '../../values.js';
import { ENCODABLE, isQuarterTurn, levelsOf, type MutableOptions, padOf, sigmaOf } from '../dialect.js';

/** What a URL's filters come to. */
export interface Filtered {
  readonly options: MutableOptions;
  readonly unsupported: string[];
  readonly focals: Region[];
  /** `turn` is how far the image had been turned by then. */
  fill?: { readonly pad: Pad; readonly isBehind: boolean; readonly turn: number };
  stretches?: boolean;
  upscales?: boolean;
  isClipped?: boolean;
  proportion?: number;
  /** The sigma of a whole bell curve that blurs as much as thumbor's, which is cut off at its radius. */
  blur?: number;
}

type Filter = (state: Filtered, args: readonly string[], name: string) => void;

const MAX_BLUR_RADIUS = 150;

export function regionOf(text: string): Region {
  const [left = 0, top = 0, right = 0, bottom = 0] = text.split(/[x:]/).map(Number);
  return { left, top, width: right - left, height: bottom - top };
}

function spreadOf(radius: number, sigma: number): number {
  let [weights, moment] = [1, 0];
  for (let offset = 1; offset <= Math.min(radius, MAX_BLUR_RADIUS); offset++) {
    const weight = 2 * Math.exp(-(offset ** 2) / (2 * sigma ** 2));
    [weights, moment] = [weights + weight, moment + weight * offset ** 2];
  }
  return Math.sqrt(moment / weights);
}

function hasEffects({ grayscale, blur, levels }: Options): boolean {
  return (grayscale ?? blur ?? levels) !== undefined;
}

/** Filters run in the URL's order, and effects here run all before the padding or all after it. */
function effect(apply: (state: Filtered, numbers: number[]) => void, count = 1): Filter {
  return (state, args, name) => {
    const numbers = args.map((text) => values.decimal(-1e6, 1e6).read(text) ?? NaN);
    // thumbor passes over a filter whose arguments do not fit.
    if (numbers.length < count || numbers.some(Number.isNaN)) return;
    const { options } = state;
    const isPadded = (state.fill ?? options.background) !== undefined;
    if (isPadded && !options.padsFirst && hasEffects(options))
      state.unsupported.push(`${name}() with effects before fill()`);
    if (isPadded) options.padsFirst = true;
    apply(state, numbers);
  };
}

function addLevels({ options }: Filtered, levels: NonNullable<Options['levels']>): void {
  options.levels = [...(options.levels ?? []), ...levels];
}

const refuse: Filter = ({ unsupported }, _, name) => unsupported.push(`${name}()`);

/** thumbor ignores any other name, and so does this. */
const FILTERS: Readonly<Record<string, Filter>> = {
  format: ({ options, unsupported }, [text = '']) => {
    if (/^hei[cf]$/i.test(text)) unsupported.push(`format(${text})`);
    else options.format = ENCODABLE.read(text) ?? options.format;
  },
  quality: ({ options }, [text = '']) => {
    if (/^\d+$/.test(text)) options.quality = Math.min(100, Math.max(1, Number(text)));
  },
  max_bytes: ({ options }, [text = '']) => (options.maxBytes = values.pixels.read(text)),
  fill: (state, [colour = '', isBehind = '']) => {
    if (colour === 'blur') state.unsupported.push('fill(blur)');
    else {
      const pad = colour === 'auto' ? 'mean' : padOf('fill', colour);
      state.fill = { pad, isBehind: /^(1|true)$/i.test(isBehind), turn: state.options.rotate ?? 0 };
      if (pad === 'mean' && state.fill.isBehind) state.unsupported.push('fill(auto,true)');
    }
  },
  background_color: ({ options, unsupported }, [colour = ''], name) => {
    if (/^(auto|blur)$/.test(colour)) unsupported.push(`${name}(${colour})`);
    else options.background = values.readAs(values.colour, name, colour);
  },
  stretch: (state) => (state.stretches = true),
  upscale: (state) => (state.upscales = true),
  no_upscale: (state) => (state.isClipped = true),
  proportion: (state, [text = '']) => {
    const share = values.decimal(0.001, 1).read(text);
    // imagor reads this as a percentage, and thumbor ignores it.
    if (Number(text) > 1 && Number(text) < 100) state.unsupported.push(`proportion(${text})`);
    if (share !== undefined) state.proportion = (state.proportion ?? 1) * share;
  },
  rotate: ({ options }, [text = '']) => {
    const anticlockwise = values.degrees.read(text) ?? 0;
    if (isQuarterTurn(anticlockwise)) options.rotate = ((options.rotate ?? 0) + 360 - anticlockwise) % 360;
  },
  focal: ({ focals }, [text = '']) => {
    const region = /^\d+x\d+:\d+x\d+$/.test(text) ? regionOf(text) : undefined;
    if (region && region.width * region.height !== 0) focals.push(region);
  },
  grayscale: effect(({ options }) => Object.assign(options, { grayscale: true, isLuma: true }), 0),
  blur: effect((state, [radius = 0, given = 0]) => {
    const sigma = given || radius;
    if (sigma <= 0) return;
    state.options.blur = sigmaOf(sigma);
    state.blur = sigmaOf(Math.hypot(state.blur ?? 0, spreadOf(radius, sigma)));
  }),
  brightness: effect((state, [percent = 0]) => {
    addLevels(state, levelsOf(2.55 * percent));
  }),
  contrast: effect((state, [percent = 0]) => {
    const gain = (1 + percent / 100) ** 2;
    addLevels(state, levelsOf(128 * (1 - gain), gain));
  }),
  rgb: effect((state, [red = 0, green = 0, blue = 0]) => {
    addLevels(state, [{ gain: 1, offsets: [2.55 * red, 2.55 * green, 2.55 * blue] }]);
  }, 3),
  sharpen: (state, args, name) => {
    if (args.length === 3) refuse(state, args, name);
  },
  cover: ({ options }) => (options.isStill = true),
  ...Object.fromEntries(
    [
      'autojpg',
      'colorize',
      'convolution',
      'curve',
      'equalize',
      'frame',
      'noise',
      'round_corner',
      'saturation',
      'watermark',
    ].map((name) => [name, refuse]),
  ),
};

/** `list` is such as `blur(2):grayscale()`. */
export function readFilters(list: string): Filtered {
  const state: Filtered = { options: {}, unsupported: [], focals: [] };
  for (const filter of list === '' ? [] : decodeOnce(list).slice(0, -1).split('):')) {
    const [name = '', args = ''] = filter.split(/\((.*)/s);
    const apply = Object.hasOwn(FILTERS, name) ? FILTERS[name] : undefined;
    apply?.(state, args === '' ? [] : args.split(',').map((text) => text.trim()), name);
  }
  return state;
}
