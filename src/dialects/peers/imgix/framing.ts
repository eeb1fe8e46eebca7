import { Problem } from '../../../errors.js';
import { CENTRE, planGeometry, outputSize, scaleSize, turnedSize } from '../../../plan/geometry.js';
import type { Fit, Options, Position, Region, Sides, Size } from '../../../plan/request.js';
import * as values from '../../values.js';
import { clipCrop, type MutableOptions, orNone } from '../dialect.js';

export type Parameters = ReadonlyMap<string, string>;

const FITS = values.word<readonly [fit: Fit, enlarges: boolean]>({
  clip: ['inside', true],
  max: ['inside', false],
  crop: ['cover', true],
  facearea: ['cover', true],
  min: ['cover', false],
  fill: ['contain', true],
  clamp: ['contain', true],
  fillmax: ['contain', false],
  scale: ['fill', true],
});

const SHARES: Readonly<Record<string, number>> = {
  left: 0,
  top: 0,
  center: 0.5,
  middle: 0.5,
  right: 1,
  bottom: 1,
};

export function readerOf(given: Parameters): <T>(name: string, kind: values.Kind<T>) => T | undefined {
  return (name, kind) => (given.has(name) ? values.readAs(kind, name, given.get(name) ?? '') : undefined);
}

/** A number under 1 is a share of the whole. */
function inPixels(side: number | undefined, whole: number): number | undefined {
  return side && Math.max(1, Math.round(side < 1 ? side * whole : side));
}

/** A `rect` whose parts are shares or words, which depends on the image's size. */
function relativeRect(text: string): (image: Size) => Region {
  const [x = '', y = '', across = '', down = '', extra] = text.split(',');
  const number = (part: string): number => values.readAs(values.decimal(-1e9, 1e9), 'rect', part);
  const span = (start: string, length: string): ((whole: number) => [number, number]) => {
    const asked = length === 'full' ? Infinity : number(length);
    const share = Object.hasOwn(SHARES, start) ? SHARES[start] : undefined;
    const offset = share === undefined ? number(start) : 0;
    if (asked <= 0 || extra !== undefined)
      throw new Problem('bad_parameter', 'rect: expected x,y,width,height.');
    return (whole) => {
      const size = Math.min(whole, inPixels(asked, whole) ?? whole);
      // A negative offset counts from the far side.
      const from = offset < 0 ? whole + offset : offset < 1 ? offset * whole : offset;
      return [Math.max(0, Math.round(share === undefined ? from : share * (whole - size))), size];
    };
  };
  const [horizontal, vertical] = [span(x, across), span(y, down)];
  return (image) => {
    const [[left, width], [top, height]] = [horizontal(image.width), vertical(image.height)];
    return { left, top, width, height };
  };
}

/** imgix tries the modes in turn, and the first that finds something counts. */
function cropping(given: Parameters, unsupported: string[]): Options {
  const read = readerOf(given);
  const modes = given.get('crop')?.split(',') ?? [];
  if (modes.includes('objects')) unsupported.push('crop=objects');
  const sides = values.side.read(modes.filter((mode) => /^(top|bottom|left|right)$/.test(mode)).join(' '));
  const otherwise: Position | undefined = modes.includes('entropy')
    ? 'entropy'
    : modes.includes('edges')
      ? 'attention'
      : sides;
  const share = values.decimal(0, 1);
  return {
    ...(modes.includes('faces')
      ? { position: 'faces', withoutFaces: otherwise ?? CENTRE }
      : { position: otherwise }),
    focus: modes.includes('focalpoint')
      ? { x: read('fp-x', share) ?? 0.5, y: read('fp-y', share) ?? 0.5 }
      : undefined,
  };
}

/** `max-w` and its kin cut the result of `fit=crop`, and leave its other side as it is. */
function boundsOf(given: Parameters, dpr: number): ((size: Size) => Size) | undefined {
  const [minWidth = 0, minHeight = 0, maxWidth = Infinity, maxHeight = Infinity] = [
    'min-w',
    'min-h',
    'max-w',
    'max-h',
  ].map((name) => {
    const bound = orNone(name, given.get(name));
    return bound && bound * dpr;
  });
  if (minWidth + minHeight === 0 && Math.min(maxWidth, maxHeight) === Infinity) return undefined;
  return ({ width, height }) =>
    scaleSize(
      {
        width: Math.min(maxWidth, Math.max(minWidth, width)),
        height: Math.min(maxHeight, Math.max(minHeight, height)),
      },
      1,
    );
}

export function readFraming(given: Parameters, unsupported: string[]): MutableOptions {
  const read = readerOf(given);
  const [mode = 'clip'] = given.get('fit')?.toLowerCase().replace('fill-max', 'fillmax').split(',') ?? [];
  const [fit, enlarge] = values.readAs(FITS, 'fit', mode);
  const [across, down] = ['w', 'h'].map((name) => orNone(name, given.get(name), values.decimal(0, 1e9)));
  const rect = given.get('rect');
  const isPlainRect = rect === undefined || !/[a-z-]|(^|,)0?\.\d/i.test(rect);
  const rectOn = isPlainRect ? undefined : relativeRect(rect);
  const options: MutableOptions = {
    fit,
    enlarge,
    dpr: read('dpr', values.decimal(0.01, 5)),
    crop: isPlainRect ? read('rect', values.region) : undefined,
    ratio: mode === 'crop' || mode === 'fill' ? read('ar', values.ratio) : undefined,
    ...(mode === 'crop' && cropping(given, unsupported)),
    ...(mode === 'clamp' && { pad: 'copy' }),
    ...(mode === 'facearea' && {
      position: 'faces',
      withoutFaces: CENTRE,
      faceSpan: read('facepad', values.decimal(1, 10)) ?? 1,
    }),
  };
  const sidesOn = ({ width, height }: Size): Sides => ({
    width: inPixels(across, width),
    height: inPixels(down, height),
  });
  const isRelative = [across, down].some((side) => side !== undefined && side < 1);
  Object.assign(options, isRelative ? {} : sidesOn({ width: 1, height: 1 }));
  const { ratio, dpr = 1 } = options;
  if (ratio && options.width && down === undefined)
    Object.assign(options, { height: Math.max(1, Math.round(options.width / ratio)), ratio: undefined });
  else if (ratio && options.height && across === undefined)
    Object.assign(options, { width: Math.max(1, Math.round(options.height * ratio)), ratio: undefined });

  const bounded = mode === 'crop' ? boundsOf(given, dpr) : undefined;
  const pad = Math.round((read('pad', values.decimal(0, 1000)) ?? 0) * dpr);
  if (pad > 0) options.padding = { top: pad, right: pad, bottom: pad, left: pad };
  options.forSource = (source, toDevice) => {
    const asked = { crop: rectOn?.(source) ?? options.crop };
    const { crop } = { ...asked, ...clipCrop(asked, source) };
    const image = turnedSize(crop ?? source, options.rotate);
    let sides = toDevice(isRelative ? sidesOn(image) : options);
    // With one side, these still fill out a box of the image's own shape.
    const needsBox =
      bounded !== undefined || (mode === 'fillmax' && (sides.width ?? sides.height) !== undefined);
    if (needsBox) {
      const box = outputSize(planGeometry(image, { ...sides, ratio: options.ratio, fit, enlarge: true }));
      sides = bounded?.(box) ?? box;
    }
    // Padding is inside the size that was asked for.
    const inner = (side: number | undefined): number | undefined => side && Math.max(1, side - 2 * pad);
    return {
      crop,
      width: inner(sides.width),
      height: inner(sides.height),
      ...(needsBox && { ratio: undefined }),
    };
  };
  return options;
}
