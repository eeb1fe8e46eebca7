import { Problem } from '../../errors.js';
import { BLACK } from '../../plan/background.js';
import { scaleSize, turnedSize } from '../../plan/geometry.js';
import { storedRegion } from '../../plan/orientation.js';
import { KERNELS, type Options, type Pad, type Sides, type Size } from '../../plan/request.js';
import { decodeOnce, splitFirstSegment, trailingSource } from '../source-path.js';
import * as values from '../values.js';
import {
  clipCrop,
  type Dialect,
  ENCODABLE,
  isQuarterTurn,
  levelsOf,
  type MutableOptions,
  padOf,
  type ParsedUrl,
  sigmaOf,
} from './dialect.js';

const ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({ position: 'pos', format: 'f', quality: 'q', background: 'b', crop: 'extract' }),
);

/** ipx applies modifiers in the order of their names, and the last size counts. `rotate` comes between these. */
const SIZES = { afterTurn: ['width', 'w', 's'], beforeTurn: ['resize', 'height', 'h'] };

/** ipx's other modifiers that change an image. Names that it does not know, it ignores, and so does this. */
const UNSUPPORTED = /^(median|gamma|normalize|threshold|tint|clahe|dilate|erode|unflatten|opacity)$/;

/** By sharp's numbers for them. */
const GRAVITIES: Readonly<Record<number, string>> = {
  ...Object.fromEntries(
    [
      'centre',
      'north',
      'east',
      'south',
      'west',
      'northeast',
      'southeast',
      'southwest',
      'northwest',
    ].entries(),
  ),
  16: 'entropy',
  17: 'attention',
};

const MODULATIONS = ['brightness', 'saturation', 'hue', 'lightness'] as const;
const EDGES = values.word<Pad | 'background'>({
  background: 'background',
  copy: 'copy',
  mirror: 'mirror',
  repeat: 'repeat',
});
const ANY_NUMBER = values.decimal(-1e6, 1e6);

function modifiersOf(segment: string): Map<string, string> {
  const pairs = decodeOnce(segment)
    .split(/[&,]/)
    .map((modifier) => modifier.split(/[_:=]/));
  return new Map(pairs.map(([name = '', ...args]) => [ALIASES.get(name) ?? name, args.join('_')]));
}

function applyColourModifier(options: MutableOptions, name: string, args: readonly string[]): void {
  const numbers = (): (number | undefined)[] =>
    args.map((text) => (text === '' ? undefined : values.readAs(ANY_NUMBER, name, text)));
  const modulated = name === 'modulate' ? MODULATIONS : MODULATIONS.filter((one) => one === name);
  for (const [index, one] of modulated.entries()) {
    const amount = numbers()[index];
    if (amount === undefined) continue;
    if (amount < 0 && (one === 'brightness' || one === 'saturation'))
      throw new Problem('bad_parameter', `${name}: expected a ${one} of 0 or more.`);
    options.modulate = { ...options.modulate, [one]: one === 'hue' ? Math.round(amount) : amount };
  }
  if (name === 'linear')
    options.levels = [...levelsOf(numbers()[1] ?? 0, numbers()[0] ?? 1), ...(options.levels ?? [])];
  if (name === 'negate') options.levels = [...(options.levels ?? []), ...levelsOf(255, -1)];
}

function applyModifier(options: MutableOptions, name: string, text: string, unsupported: string[]): void {
  const read = <T>(kind: values.Kind<T>, value = text): T => values.readAs(kind, name, value);
  const args = text.split('_');
  const [first = ''] = args;
  if (name === 'fit') options.fit = read(values.fit);
  else if (name === 'pos')
    options.position = read(values.position, /^\d+$/.test(text) ? (GRAVITIES[Number(text)] ?? text) : text);
  else if (name === 'f' && /^(tiff|hei[cf])$/.test(text)) unsupported.push(`f_${text}`);
  else if (name === 'f') options.format = text === 'auto' ? 'auto' : ENCODABLE.read(text);
  else if (name === 'q') options.quality = read(values.quality);
  else if (name === 'b') options.background = read(values.colour);
  else if (name === 'extract') options.crop = read(values.region, text.replaceAll('_', ','));
  else if (name === 'extend') {
    const [top = 0, right = 0, bottom = 0, left = 0] = args
      .slice(0, 4)
      .map((side) => (side === '' ? 0 : read(values.rounded('pixels up to 4096', 0, 4096), side)));
    const edge = args[4] ? read(EDGES, args[4]) : 'background';
    options.padding = { top, right, bottom, left };
    if (edge !== 'background') options.pad = edge;
  } else if (name === 'trim') options.trim = text === '' ? 10 : read(values.decimal(0, 255));
  else if (name === 'rotate') options.rotate = text === '' ? undefined : read(values.degrees);
  else if (name === 'blur') options.blur = text === '' ? 1 : sigmaOf(read(values.decimal(0, 1000), first));
  else if (name === 'sharpen')
    options.sharpen = text === '' ? 1 : sigmaOf(read(values.decimal(0, 10), first), 10);
  else if (name === 'kernel') options.kernel = KERNELS.find((kernel) => kernel === text);
  else if (name === 'enlarge') options.enlarge = text === '' || read(values.yesOrNo);
  // These take no argument, so even `flip_false` turns one on.
  else if (name === 'flip' || name === 'flop' || name === 'grayscale') options[name] = true;
  else if (UNSUPPORTED.test(name)) unsupported.push(name);
  else applyColourModifier(options, name, args);
}

function sidesOf(name: string, text: string): Sides {
  const side = (given: string): number => values.readAs(values.pixels, name, given);
  if (name !== 's' && name !== 'resize')
    return name.startsWith('w') ? { width: side(text) } : { height: side(text) };
  const [across = '', down = across] = text.split('x');
  return { width: side(across), height: side(down) };
}

/** A box that is too large shrinks whole, going by the source's size before any crop, trim or turn. */
function boxWithin({ fit, enlarge }: Options, { width, height }: Sides, source: Size): Options {
  if (enlarge || !width || !height || fit === 'inside' || fit === 'outside') return {};
  const excess = (fit === 'contain' ? Math.min : Math.max)(width / source.width, height / source.height);
  return { ...scaleSize({ width, height }, 1 / Math.max(1, excess)), enlarge: true };
}

/** What sharp makes of a colour that it puts around a grey image. */
function greyOf(colour: string): string {
  const [red = 0, green = 0, blue = 0, alpha = 255] = Buffer.from(colour.slice(1), 'hex');
  const grey = Math.round(0.2126 * red + 0.7152 * green + 0.0722 * blue);
  return `#${Buffer.from([grey, grey, grey, alpha]).toString('hex')}`;
}

function read(target: string): ParsedUrl {
  const [segment, path] = splitFirstSegment(target);
  const source = trailingSource(path);
  if (source === '') throw new Problem('bad_path', 'The URL names no source.');

  const modifiers = modifiersOf(segment);
  const unsupported: string[] = [];
  const options: MutableOptions = {
    enlarge: false,
    fit: 'cover',
    padsFirst: true,
    matte: BLACK,
    plainFormat: 'jpeg',
  };
  for (const [name, text] of modifiers) applyModifier(options, name, text, unsupported);

  const size = [...SIZES.afterTurn, ...SIZES.beforeTurn].find((name) => modifiers.get(name));
  const sides = size === undefined ? {} : sidesOf(size, modifiers.get(size) ?? '');
  const { rotate = 0, crop, trim } = options;
  const turnsFirst = rotate !== 0 && (trim !== undefined || SIZES.afterTurn.includes(size ?? ''));
  const turnsLast = rotate % 180 !== 0 && !turnsFirst && size !== undefined;
  Object.assign(options, turnsLast && !sides.width ? { width: sides.height } : sides);
  if (turnsLast) unsupported.push(`rotate with ${size}`);
  if (crop && (trim !== undefined || (turnsFirst && !isQuarterTurn(rotate))))
    unsupported.push('extract with trim or rotate');
  if (options.pad && (options.fit === 'contain' || !isQuarterTurn(rotate)))
    unsupported.push('extend by its edge, with other padding');
  if (modifiers.has('kernel') && !options.kernel) unsupported.push('kernel');

  // sharp pads and flattens with black unless it is told otherwise.
  const given = options.background ?? BLACK;
  const colour = options.grayscale ? greyOf(given) : given;
  const behind = {
    pad: options.pad ?? padOf('b', colour),
    background: modifiers.has('flatten') ? colour : undefined,
  };
  const forSource: Options['forSource'] = (image, toDevice) => {
    const isCutTurned = turnsFirst && isQuarterTurn(rotate);
    const turned = isCutTurned ? turnedSize(image, rotate) : image;
    const { crop: cut = crop } = clipCrop(options, turned);
    const stored = cut && isCutTurned ? storedRegion(cut, turned, options) : cut;
    return { ...behind, ...boxWithin(options, toDevice(options), image), crop: stored };
  };
  return { source, unsupported, options: { ...options, forSource } };
}

export function dialect(): Dialect {
  return { read, qualities: { jpeg: 80, webp: 80, avif: 50 } };
}
