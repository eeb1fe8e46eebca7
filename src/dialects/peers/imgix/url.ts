import { createHash } from 'node:crypto';

import { Problem } from '../../../errors.js';
import { isSigned } from '../../signature.js';
import { cleanSource, decodeOnce, splitTarget } from '../../source-path.js';
import * as values from '../../values.js';
import {
  type Dialect,
  ENCODABLE,
  isQuarterTurn,
  levelsOf,
  MIRRORS,
  type MutableOptions,
  orNone,
  type ParsedUrl,
  sigmaOf,
} from '../dialect.js';
import { type Parameters, readerOf, readFraming } from './framing.js';

const ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    width: 'w',
    height: 'h',
    f: 'fit',
    b: 'blend',
    m: 'mark',
    t: 'txt',
    inv: 'invert',
    trimcolor: 'trim-color',
    trimtol: 'trim-tol',
    trimpad: 'trim-pad',
    trimmd: 'trim-md',
    trimsd: 'trim-sd',
    fillcolor: 'fill-color',
    rott: 'rot-type',
    rottype: 'rot-type',
    'license-plate-blur': 'lp-blur',
    'max-width': 'max-w',
    'max-height': 'max-h',
    'min-width': 'min-w',
    'min-height': 'min-h',
  }),
);

/** imgix's other parameters that change an image. Names that it does not know, it ignores, and so does this. */
const UNSUPPORTED =
  /^(exp|gam|high|shad|usm(rad)?|htn|monochrome|mono|px|sepia|nrs?|or|orient|page|frame|palette|colorquant|faces|faceindex|fp-z|transparency|loop|reverse|skip|interval|trim-pad|trim-alpha|rot-type|fp-debug|(background-re|blend|mark|txt|mask|border|corner|duotone|upscale|pad-|bg-r|fill-gen|fill-grad|face-|lp-|gif-|object-|fps).*)$/;

/** imgix does not publish what its blur means. This is an estimate. */
const BLUR_PER_SIGMA = 5;
const COMPRESSED_QUALITY = 45;
const USUAL_TRIM = 11;

function signatureOf(secret: string, signed: string): string {
  return createHash('md5').update(secret).update(signed).digest('hex');
}

function parametersOf(query: string): Map<string, string> {
  const given = new Map<string, string>();
  for (const [written, sent] of new URLSearchParams(query)) {
    const bare = written.replace(/64$/, '');
    const name = ALIASES.get(bare) ?? bare;
    const text = bare === written ? sent : Buffer.from(sent, 'base64url').toString();
    if (text !== '' || name === 'dl')
      given.set(name, name === 'auto' ? `${given.get(name) ?? ''},${text}` : text);
  }
  return given;
}

/** With four or eight digits, imgix writes the alpha first. */
function colourOf(name: string, text: string): string {
  return values.readAs(
    values.colour,
    name,
    text.replace(/^#?([\da-f]{2}(?=[\da-f]{6}$)|[\da-f](?=[\da-f]{3}$))(.+)/i, '$2$1'),
  );
}

/** imgix does not publish its formulas. These give the same direction, and the same at the ends of each range. */
function readAdjustments(given: Parameters): MutableOptions {
  const read = readerOf(given);
  const share = (name: string): number => (read(name, values.decimal(-100, 100)) ?? 0) / 100;
  const factor = (value: number): number | undefined => (value === 1 ? undefined : value);
  const saturation = (1 + share('sat')) * (1 + share('vib') / 2);
  const hue = Math.round(read('hue', values.decimal(-359, 359)) ?? 0);
  const levels = [
    ...(share('bri') ? levelsOf(255 * share('bri')) : []),
    ...(read('invert', values.yesOrNo) ? levelsOf(255, -1) : []),
  ];
  return {
    ...(saturation === 0 ? { grayscale: true } : { saturation: factor(saturation) }),
    contrast: factor(1 + share('con')),
    levels: levels.length > 0 ? levels : undefined,
    modulate: hue === 0 ? undefined : { hue },
    sharpen: sigmaOf(2 * share('sharp'), 10),
  };
}

function readTrim(given: Parameters, unsupported: string[]): MutableOptions {
  const mode = given.get('trim');
  if (mode === undefined) return {};
  if (mode !== 'auto' && mode !== 'color') unsupported.push(`trim=${mode}`);
  if (['rect', 'max-w', 'max-h', 'min-w', 'min-h'].some((name) => given.has(name)))
    unsupported.push('trim with rect or bounds');
  if (mode === 'auto') unsupported.push(...['trim-md', 'trim-sd'].filter((name) => given.has(name)));
  const colour = mode === 'color' ? given.get('trim-color') : undefined;
  return {
    trim: mode === 'color' ? (readerOf(given)('trim-tol', values.decimal(0, 255)) ?? 0) : USUAL_TRIM,
    trimColour: colour && colourOf('trim-color', colour),
  };
}

function read(target: string, secret: string | undefined): ParsedUrl {
  if (secret !== undefined && !isSigned(target, [secret], signatureOf))
    throw new Problem('signature_missing');
  const [path, query] = splitTarget(target);
  const given = parametersOf(query);
  const unsupported: string[] = [];
  const options = Object.assign(
    readFraming(given, unsupported),
    readAdjustments(given),
    readTrim(given, unsupported),
  );
  const auto = given.get('auto')?.split(',').filter(Boolean) ?? [];
  unsupported.push(
    ...auto.filter((mode) => mode !== 'format' && mode !== 'compress').map((mode) => `auto=${mode}`),
  );

  for (const [name, text] of given) {
    const number = (min: number, max: number): number => values.readAs(values.decimal(min, max), name, text);
    if (name === 'fm') options.format = ENCODABLE.read(text.replace(/^p(?=jpg)|(?<=png)(8|32)$/, ''));
    else if (name === 'q') options.quality = Math.max(1, Math.round(number(0, 100)));
    else if (name === 'bg') options.background ??= colourOf(name, text);
    else if (name === 'fill-color' && options.fit === 'contain') options.background = colourOf(name, text);
    else if (name === 'blur') options.blur = sigmaOf(number(0, 2000) / BLUR_PER_SIGMA);
    else if (name === 'flip') [options.flop, options.flip] = values.readAs(MIRRORS, name, text);
    else if (name === 'rot' && isQuarterTurn(number(0, 360))) options.rotate = number(0, 360) % 360;
    else if (name === 'fill' ? text !== 'solid' : name === 'rot' || UNSUPPORTED.test(name))
      unsupported.push(name);
  }
  if (given.has('fm') && !options.format) unsupported.push('fm');
  if (auto.includes('format')) options.format = 'auto';
  const mayBeLossless = options.format === 'auto' || options.format === 'webp' || options.format === 'avif';
  if (mayBeLossless && readerOf(given)('lossless', values.yesOrNo)) unsupported.push('lossless');
  if (auto.includes('compress')) options.quality ??= COMPRESSED_QUALITY;

  const source = cleanSource(decodeOnce(path.slice(1)));
  const saveAs = given.get('dl');
  const download = saveAs === undefined ? undefined : { name: saveAs, isAttachment: true };
  return {
    source,
    options,
    unsupported,
    download,
    expires: orNone('expires', given.get('expires'), values.expiry),
  };
}

export function dialect({ secret }: { readonly secret?: string }): Dialect {
  return { read: (target) => read(target, secret), qualities: { jpeg: 75, webp: 75, avif: 75 } };
}
