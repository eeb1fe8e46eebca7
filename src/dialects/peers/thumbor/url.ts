import { createHmac } from 'node:crypto';

import { Problem } from '../../../errors.js';
import { BLACK } from '../../../plan/background.js';
import type { Fit, Options } from '../../../plan/request.js';
import { isSameSecret } from '../../signature.js';
import { decodeOnce, splitFirstSegment, splitTarget, trailingSource } from '../../source-path.js';
import { type Dialect, orNone, type ParsedUrl } from '../dialect.js';
import { type Filtered, readFilters, regionOf } from './filters.js';
import { geometryOf, mayEnlarge, type Parts } from './geometry.js';

const GRAMMAR = new RegExp(
  [
    String.raw`^(?<early>(?:filters:[^/]+\)/)+(?=(?:fit-in/)?\d*x\d*/))?`,
    '(?<meta>meta/)?',
    String.raw`(?<trim>trim(?::(?<corner>top-left|bottom-right))?(?::(?<tolerance>\d+))?/)?`,
    String.raw`(?:(?<crop>\d+x\d+:\d+x\d+)/)?`,
    '(?<fitIn>(?<adaptive>adaptive-)?(?<full>full-)?fit-in/)?',
    String.raw`(?:(?<flop>-)?(?<width>\d+|orig)?x(?<flip>-)?(?<height>\d+|orig)?/)?`,
    String.raw`(?<padding>\d+x\d+:\d+x\d+/)?`,
    '(?:(?<across>left|center|right)/)?(?:(?<down>top|middle|bottom)/)?(?<smart>smart/)?',
    String.raw`(?<filters>filters:.+?\)/(?:filters:[^/]+\)/)*)?`,
    '(?<source>.+)$',
  ].join(''),
  's',
);

const SHARES: Readonly<Record<string, number>> = { left: 0, top: 0, right: 1, bottom: 1 };
const USUAL_TOLERANCE = 10;
const SIGNATURE = /^[\w-]{27}(=|%3D)$/i;

/** The path after the signature. Without a secret, the segment for one may be left out, as on AWS. */
function verified(target: string, secret: string | undefined): string {
  const [signature, path] = splitFirstSegment(target);
  if (secret === undefined) {
    if (SIGNATURE.test(signature))
      throw new Problem('signature_invalid', 'No secret is set, so the URL must start with /unsafe/.');
    return signature === 'unsafe' ? path : splitTarget(target)[0].slice(1);
  }
  if (signature === 'unsafe') throw new Problem('signature_missing');
  // Clients that do not escape a path sign it as it reads, and the browser then escapes it.
  const matches = (text: string): boolean =>
    isSameSecret(decodeOnce(signature), `${createHmac('sha1', secret).update(text).digest('base64url')}=`);
  if (!matches(path) && !matches(path.replace(/%20|(%[89A-F][\dA-F])+/gi, decodeOnce)))
    throw new Problem('signature_invalid');
  return path;
}

function fitOf({ fitIn, full }: Parts, { stretches, fill }: Filtered): Fit {
  if (!fitIn) return stretches ? 'fill' : 'cover';
  return full ? 'outside' : fill ? 'contain' : 'inside';
}

/** What a trim leaves is not known until the pixels are, and these need it first. */
function needTrimmedSize(
  { width, height, adaptive, full }: Parts,
  { focals, proportion, fill }: Filtered,
): string[] {
  const found = {
    orig: width === 'orig' || height === 'orig',
    adaptive,
    'focal()': focals.length > 0,
    'proportion()': proportion,
    'fill()': fill && (full !== undefined || fill.turn % 180 !== 0),
  };
  return Object.entries(found).flatMap(([name, isThere]) => (isThere ? [`trim with ${name}`] : []));
}

function read(target: string, secret: string | undefined): ParsedUrl {
  // Some clients escape the colons and brackets of the options too.
  const path = verified(target, secret).replace(/%(3A|28|29)/gi, decodeOnce);
  const parts: Parts | undefined = GRAMMAR.exec(path)?.groups;
  if (!parts?.source) throw new Problem('bad_path', 'The URL names no source.');
  const lists = `${parts.early ?? ''}${parts.filters ?? ''}`.slice('filters:'.length, -1);
  const filters = readFilters(lists.replaceAll(')/filters:', '):'));

  const [width, height] = (['width', 'height'] as const).map((side) =>
    parts[side] === 'orig' ? undefined : orNone(side, parts[side]),
  );
  const { fill, focals } = filters;
  const crop = regionOf(parts.crop ?? '');
  const fit = fitOf(parts, filters);
  const aligned = { x: SHARES[parts.across ?? ''] ?? 0.5, y: SHARES[parts.down ?? ''] ?? 0.5 };
  const colour = fill?.pad.startsWith('#') ? fill.pad : undefined;
  const options: Options = {
    ...filters.options,
    width,
    height,
    fit,
    enlarge: mayEnlarge(parts, filters) && !filters.isClipped,
    // Alignment says what a crop keeps. On its padding, an image is always in the middle.
    position: fit === 'contain' ? undefined : parts.smart && focals.length === 0 ? 'faces' : aligned,
    crop: crop.width > 0 && crop.height > 0 ? crop : undefined,
    trim: parts.trim ? Math.min(255, Number(parts.tolerance) || USUAL_TOLERANCE) : undefined,
    matte: BLACK,
    flop: parts.flop ? true : undefined,
    flip: parts.flip ? true : undefined,
    background: filters.options.background ?? colour,
  };
  const behind = {
    background: filters.options.background ?? (fill?.isBehind ? colour : undefined),
    pad: fill?.pad,
  };
  const unsupported = [
    ...filters.unsupported,
    ...(parts.meta ? ['meta'] : []),
    ...(parts.padding ? ["imagor's padding"] : []),
    ...(parts.corner === 'bottom-right' ? ['trim:bottom-right'] : []),
    ...(parts.trim ? needTrimmedSize(parts, filters) : []),
    // thumbor cuts the result to the box, and imagor does not.
    ...(fill && parts.adaptive && parts.full ? ['adaptive-full-fit-in with fill()'] : []),
    ...(fill && filters.proportion ? ['proportion() with fill()'] : []),
  ];
  const forSource: Options['forSource'] = (source, toDevice) => ({
    ...behind,
    ...geometryOf(options, parts, filters, source, toDevice),
  });
  return { source: trailingSource(parts.source), unsupported, options: { ...options, forSource } };
}

export function dialect({ secret }: { readonly secret?: string }): Dialect {
  return { read: (target) => read(target, secret), qualities: { jpeg: 80, webp: 80, avif: 80 } };
}
