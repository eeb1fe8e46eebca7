import { clamp } from '../clamp.js';
import type { Settings } from '../config/schema.js';
import { type Format, FORMATS, isFormat, NEGOTIATED_FORMATS } from '../formats.js';
import type { Options, Size } from './request.js';
import type { ResolvedRequest } from './resolved-request.js';
import type { SourceInfo } from './source-info.js';
import { mayBeLossless, standsForSource } from './pass-through.js';

/** Display P3. Where a gamut is absent, it is sRGB. */
export type Gamut = 'p3';

export interface Encoding {
  /** The format of the first answer. */
  readonly format: Format;
  /** The formats that a still image's final may have. */
  readonly candidates: readonly Format[];
  /** An encoder's quality number, when the URL fixes one. */
  readonly quality?: number;
  /** Otherwise the score to reach. Lossless formats have neither. */
  readonly target?: number;
  readonly graphic: boolean;
  /** The quality is another server's default, and gives way to the source's weight. */
  readonly isCapped?: true;
  /** Every pixel is kept, even the colour of one that is transparent. */
  readonly isExact?: true;
  /** It is a JPEG with the source's gain map. If that cannot be made, it is this in its place. */
  readonly gainMapOr?: 'source' | 'plain';
  /** The URL's own limit, to which even a fixed quality gives way. */
  readonly maxBytes?: number;
  /** The gamut that the result has if its pixels need it. */
  readonly gamut?: Gamut;
}

export type TargetName = keyof Settings['quality'];

/** From this fixed quality on, half the resolution of colour would be the worst loss. */
export const FULL_CHROMA_QUALITY = 90;

/** The setting at which a typical photograph scores a little over 70, and its change for each point of score. */
const TYPICAL: Readonly<Partial<Record<Format, { quality: number; perPoint: number }>>> = {
  webp: { quality: 80, perPoint: 1.5 },
  jpeg: { quality: 78, perPoint: 1.7 },
  avif: { quality: 56, perPoint: 1.2 },
};

/** Text needs more than photographs to stay clean. */
const GRAPHIC_BONUS = 12;

/** The quality that is likely to reach a score. A lossless format has none. */
export function typicalQuality(format: Format, target: number, graphic = false): number | undefined {
  const typical = TYPICAL[format];
  if (!typical) return undefined;
  const estimate = typical.quality + (target - 70) * typical.perPoint + (graphic ? GRAPHIC_BONUS : 0);
  return Math.round(clamp(estimate, 10, 96));
}

/** Whether the first answer is a draft. An animation has no `candidates`, since it can only stay in its format. */
export function isRefined({ candidates, target }: Encoding): boolean {
  return candidates.length > 0 || target !== undefined;
}

/** What every client can show. */
function plainFormat(info: SourceInfo, isTransparent: boolean, asked: Options['plainFormat']): Format {
  if (info.frames > 1) return 'gif';
  if (asked) return asked === 'source' && (info.type === 'png' || info.type === 'gif') ? info.type : 'jpeg';
  return isTransparent || info.graphic ? 'png' : 'jpeg';
}

/** The formats that would do, the quickest to encode first. */
function formatsFor(resolved: ResolvedRequest, info: SourceInfo, plain: Format): Format[] {
  if (resolved.format === 'source') return [isFormat(info.type) ? info.type : plain];
  if (isFormat(resolved.format)) return [resolved.format];
  const accepted = NEGOTIATED_FORMATS.toReversed().filter(
    (format) => resolved.accepts.includes(format) && (FORMATS[format].animates || info.frames === 1),
  );
  return [...accepted, plain];
}

/** A dense screen hides faults only if it really gets more pixels, so a small source keeps the normal target. */
export function targetNameFor(
  { options, negotiation: { dense, savesData } }: ResolvedRequest,
  isAtFullSize: boolean,
): TargetName {
  if (options.quality === 'save-data' || savesData) return 'saveData';
  return options.quality === 'dense' || (dense && !isAtFullSize) ? 'dense' : 'target';
}

interface Output extends Size {
  readonly isTransparent: boolean;
  readonly target: number;
}

export function planEncoding(resolved: ResolvedRequest, info: SourceInfo, output: Output): Encoding {
  const side = Math.max(output.width, output.height);
  const holdsIt = (format: Format): boolean => side <= FORMATS[format].maxSide;
  if (standsForSource(resolved) && mayBeLossless(info))
    return {
      format: holdsIt('webp') ? 'webp' : info.frames > 1 ? 'gif' : 'png',
      candidates: [],
      graphic: info.graphic,
      isExact: true,
    };
  const plain = plainFormat(
    info,
    output.isTransparent,
    resolved.format === 'auto' ? resolved.options.plainFormat : undefined,
  );
  const fitting = formatsFor(resolved, info, plain).filter(holdsIt);
  const formats = fitting.length > 0 ? fitting : [plain].filter(holdsIt);
  const [format = 'png'] = formats;
  const { graphic } = info;

  if (format === 'gif' || (format === 'png' && resolved.format === 'png'))
    return { format, candidates: [], graphic };
  const { qualities, quality = qualities && (qualities[format] ?? 100) } = resolved.options;
  if (typeof quality === 'number') {
    return { format, candidates: [], quality: format === 'png' ? undefined : quality, graphic };
  }
  const isAnimated = info.frames > 1 && FORMATS[format].animates;
  return { format, candidates: isAnimated ? [] : formats, target: output.target, graphic };
}
