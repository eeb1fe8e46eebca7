import { mostWorkBytes } from '../config/memory.js';
import { snapUpCoarse } from '../drawn-size.js';
import type { Limits, Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import { FORMATS, isFormat, isNegotiated } from '../formats.js';
import { backgroundFor, withPadAsBackground } from './background.js';
import { workingBytes } from './cost.js';
import { type DescriptionPlan, planDescription } from './description.js';
import { type Encoding, planEncoding, type TargetName, targetNameFor, typicalQuality } from './encoding.js';
import { aroundFaces, zoomedCrop } from './faces.js';
import { areaOf, isSameSize, planGeometry, outputSize, shapeKeepingWidth, turnedSize } from './geometry.js';
import { maxScreenWidth } from './negotiation.js';
import { maxPixels } from './pixel-limits.js';
import type {
  Adjustments,
  Framing,
  Kernel,
  Geometry,
  Options,
  Pad,
  Region,
  Size,
  Watermark,
} from './request.js';
import { optionsOn, type ResolvedRequest } from './resolved-request.js';
import type { SourceInfo } from './source-info.js';
import { isNeverDecoded, isSentAsItIs, mustKeepSource } from './pass-through.js';

/** The steps that change pixels, in the order in which they are applied. A step that does nothing is absent. */
export interface Steps extends Adjustments {
  readonly crop?: Region;
  /** What a trim leaves is known only from the pixels, so the geometry is then worked out again from `framing`. */
  readonly trim?: {
    readonly threshold: number;
    /** What is trimmed. Absent means the colour of the top left pixel. */
    readonly colour?: string;
    readonly framing: Framing;
    readonly faces?: readonly Region[];
  };
  readonly flip?: true;
  readonly flop?: true;
  readonly rotate?: number;
  readonly geometry: Geometry;
  readonly kernel?: Kernel;
  readonly grayscale?: true;
  readonly blur?: number;
  readonly sharpen?: number;
  /** What is behind the image, its padding and its turned corners. Absent means transparent. */
  readonly background?: string;
  readonly pad?: Pad;
  readonly padsFirst?: true;
  readonly watermark?: Watermark;
}

export interface RenderPlan {
  readonly kind: 'render';
  readonly steps: Steps;
  readonly animated: boolean;
  readonly encoding: Encoding;
  /** No pixel changes and the client can show the source, so its own bytes are sent if they are smaller. */
  readonly sourceWillDo: boolean;
}

/** All that decides a variant's bytes, apart from the source. Equal results have equal plans. */
export type Plan = RenderPlan | { readonly kind: 'original' } | DescriptionPlan;

const ORIGINAL: Plan = { kind: 'original' };

/** Stored keys were made with this name for it. */
function storedName(field: string): string {
  return field === 'geometry' ? 'layout' : field;
}

/** The same for equal plans, whatever order their fields were written in. */
export function planKey(plan: Plan): string {
  return JSON.stringify(plan, (_, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(
          Object.entries<unknown>(value as Record<string, unknown>)
            .map(([field, inner]) => [storedName(field), inner] as const)
            .sort(([a], [b]) => (a < b ? -1 : 1)),
        )
      : value,
  );
}

/** Whether the image is only scaled. */
export function isPlainResize({ geometry, ...others }: Steps): boolean {
  return (
    !geometry.window && !geometry.canvas && Object.values<unknown>(others).every((step) => step === undefined)
  );
}

function cropWithin(crop: Region | undefined, info: SourceInfo): Region | undefined {
  if (!crop) return undefined;
  if (crop.left + crop.width > info.width || crop.top + crop.height > info.height) {
    throw new Problem(
      'crop_outside',
      `The crop must lie within the image's ${info.width} x ${info.height} px.`,
    );
  }
  return isSameSize(crop, info) ? undefined : crop;
}

function framingOf(options: Options, info: SourceInfo): Framing {
  const { width, height, fit, ratio, position, focus, withoutFaces, padding } = options;
  // A drawing loses nothing by being drawn larger.
  const enlarge = options.enlarge === true || info.type === 'svg' || undefined;
  return {
    width,
    height,
    fit,
    ratio,
    position,
    focus,
    withoutFaces,
    padding,
    rotate: active(options.rotate),
    enlarge,
  };
}

/** Where `width.allowed` lists the widths, a redirect to any other would not be obeyed. */
function widthOf(
  { negotiation }: ResolvedRequest,
  options: Options,
  upright: Size,
  settings: Settings,
): number | undefined {
  const { width, ratio, rotate } = options;
  const isLearned =
    negotiation.from === 'layout' &&
    (options.keepsPixels ?? (settings.layout.learn && !settings.width.allowed));
  if (!isLearned || width === undefined || ratio !== undefined || rotate) return width;
  return Math.min(shapeKeepingWidth(upright, width), maxScreenWidth(settings));
}

/** The size of the largest result that a URL which follows the screen can have. */
export function fullSizeOf({ options }: ResolvedRequest, info: SourceInfo): Size {
  return outputSize(planGeometry(options.crop ?? info, framingOf({ ...options, width: undefined }, info)));
}

/** Whether a request's result depends on where the faces are. */
export function needsFaces(resolved: ResolvedRequest, info: SourceInfo, settings: Settings): boolean {
  if (resolved.options.position !== 'faces' || isNeverDecoded(info)) return false;
  const plan = makePlan(resolved, { ...info, faces: [] }, settings);
  if (plan.kind !== 'render') return plan.kind === 'description';
  const { geometry, trim } = plan.steps;
  return (
    Boolean(resolved.options.zoom ?? resolved.options.faceSpan) ||
    trim !== undefined ||
    geometry.window !== undefined
  );
}

function keepsWideGamut(
  resolved: ResolvedRequest,
  info: SourceInfo,
  { format }: Encoding,
  settings: Settings,
): boolean {
  const isNegotiatedWide = settings.gamut === 'auto' && resolved.format === 'auto' && isNegotiated(format);
  return info.hasWideSpace === true && isNegotiatedWide && !resolved.options.grayscale;
}

function keepsGainMap(
  { format, options }: ResolvedRequest,
  info: SourceInfo,
  steps: Steps,
  { hdr }: Settings,
): boolean {
  const mayBeJpeg = format === 'auto' || format === 'jpeg' || format === 'source';
  const hasMap = info.extra === 'gain map' && info.type === 'jpeg';
  return hdr === 'keep' && hasMap && mayBeJpeg && isPlainResize(steps) && options.maxBytes === undefined;
}

/** A step's amount, unless it is zero. */
function active(amount: number | undefined): number | undefined {
  return amount === 0 ? undefined : amount;
}

function factor(amount: number | undefined): number | undefined {
  return amount === 1 ? undefined : amount;
}

function flag(isOn: boolean | undefined): true | undefined {
  return isOn === true || undefined;
}

/** An enlargement can make the side that the URL did not name far longer than any that it may name. */
export function refuseHugeGeometry(geometry: Geometry, upright: Size, limits: Limits, frames = 1): void {
  const { width, height } = outputSize(geometry);
  const longest = Math.max(limits.outputSide, Math.ceil(Math.hypot(upright.width, upright.height)));
  const most = Math.max(maxPixels(limits), limits.outputSide ** 2);
  if (
    Math.max(width, height) <= longest &&
    Math.max(areaOf(geometry.scaled), width * height) * frames <= most
  )
    return;
  const { scaled } = geometry;
  throw new Problem(
    'output_too_large',
    `Scaling to ${scaled.width} x ${scaled.height} px is over the limit.`,
  );
}

/** Whether the URL asked for more pixels than the source has. */
function isAtFullSize(upright: Size, { geometry, rotate }: Pick<Steps, 'geometry' | 'rotate'>): boolean {
  return geometry.scaled.width >= turnedSize(upright, rotate).width;
}

function canShowSource(resolved: ResolvedRequest, info: SourceInfo, encoding: Encoding): boolean {
  if (!isFormat(info.type) || info.isShownTurned) return false;
  if (resolved.format !== 'auto') return info.type === encoding.format;
  return !isNegotiated(info.type) || resolved.accepts.includes(info.type);
}

function hasEffects({
  brightness,
  contrast,
  saturation,
  levels,
  modulate,
  grayscale,
  blur,
  sharpen,
}: Options): boolean {
  return [brightness, contrast, saturation, levels, modulate, grayscale, blur, sharpen].some(Boolean);
}

/** The name of the quality target that applies to a plan. */
export function targetNameOf(
  resolved: ResolvedRequest,
  info: SourceInfo,
  steps: Pick<Steps, 'crop' | 'geometry' | 'rotate'>,
): TargetName {
  const upright = steps.crop ?? info;
  const {
    options,
    negotiation: { from, width = Infinity },
  } = resolved;
  // A learned need just under the source's width snaps past it, and the screen still gets the pixels that it needs.
  const hasEnough =
    from === 'layout' &&
    (options.isDense ?? (options.wider === undefined && width <= snapUpCoarse(upright.width)));
  return targetNameFor(resolved, !hasEnough && isAtFullSize(upright, steps));
}

export function makePlan(resolved: ResolvedRequest, info: SourceInfo, settings: Settings): Plan {
  if (resolved.format === 'json') {
    return planDescription(resolved, info, settings, !isSentAsItIs({ ...resolved, options: {} }, info));
  }
  if (resolved.format === 'svg' && info.type !== 'svg')
    throw new Problem('bad_parameter', `f: svg is only for an SVG source, and this one is ${info.type}.`);
  if (isSentAsItIs(resolved, info) || mustKeepSource(resolved, info, settings)) return ORIGINAL;
  // Only frame one of an APNG can be read.
  return planRender(
    resolved,
    info,
    settings,
    info.type === 'png' || resolved.options.isStill ? 1 : info.frames,
  );
}

/** `frames` is how many of the source's may be kept. */
function planRender(resolved: ResolvedRequest, info: SourceInfo, settings: Settings, frames: number): Plan {
  const { limits, quality } = settings;

  const options = withPadAsBackground(optionsOn(info, resolved, settings), info);
  const asked = cropWithin(options.crop, info);
  // Trimming looks at a drawing at its own size, which no limit has been held to yet.
  if (options.trim !== undefined && areaOf(info) > maxPixels(limits)) throw new Problem('too_many_pixels');
  const framing = framingOf({ ...options, width: widthOf(resolved, options, asked ?? info, settings) }, info);
  const { rotate } = framing;
  const whole = { left: 0, top: 0, width: info.width, height: info.height };
  const faces = options.position === 'faces' ? info.faces : undefined;
  const crop =
    faces && (options.zoom ?? options.faceSpan)
      ? cropWithin(zoomedCrop(options, framing, faces, asked ?? whole), info)
      : asked;
  const geometry =
    options.geometry ?? planGeometry(crop ?? info, aroundFaces(framing, faces, crop ?? whole, options));
  refuseHugeGeometry(geometry, info, limits);

  const mayBePadded =
    geometry.canvas !== undefined ||
    (options.trim !== undefined && options.fit === 'contain') ||
    (rotate ?? 0) % 90 !== 0;
  const pad = mayBePadded ? options.pad : undefined;
  const showsThrough = info.alpha || (mayBePadded && pad === undefined);
  const size = outputSize(geometry);
  const encoding = planEncoding(
    resolved,
    { ...info, frames },
    {
      ...size,
      isTransparent: showsThrough && !options.background?.endsWith('ff'),
      target: quality[targetNameOf(resolved, info, { crop, geometry, rotate })],
    },
  );
  const animated = frames > 1 && FORMATS[encoding.format].animates;

  const steps: Steps = {
    crop,
    trim:
      options.trim === undefined
        ? undefined
        : { threshold: options.trim, framing, faces, colour: options.trimColour },
    flip: flag(options.flip),
    flop: flag(options.flop),
    rotate,
    geometry,
    kernel: options.kernel,
    brightness: factor(options.brightness),
    contrast: factor(options.contrast),
    saturation: factor(options.saturation),
    levels: options.levels,
    modulate: options.modulate,
    grayscale: flag(options.grayscale),
    isLuma: options.isLuma,
    blur: active(options.blur),
    sharpen: active(options.sharpen),
    background: backgroundFor(options, showsThrough, encoding.format),
    pad,
    padsFirst: flag(options.padsFirst && (mayBePadded || showsThrough) && hasEffects(options)),
    watermark: options.watermark,
  };
  const framePixels = Math.max(areaOf(info), areaOf(size), areaOf(geometry.scaled));
  if (animated && framePixels * frames > maxPixels(limits)) {
    // Where only the screen asked for another size, the whole animation is better than one frame of it.
    const isSizeOpen = resolved.negotiation.from !== 'url' || isSameSize(geometry.scaled, info);
    const isWholeRight = isSizeOpen && isPlainResize(steps) && canShowSource(resolved, info, encoding);
    return isWholeRight ? ORIGINAL : planRender(resolved, info, settings, 1);
  }
  if (keepsGainMap(resolved, info, steps, settings)) {
    const asked = options.quality ?? options.qualities?.jpeg;
    const kept: Encoding = {
      format: 'jpeg',
      candidates: [],
      graphic: false,
      quality: typeof asked === 'number' ? asked : typicalQuality('jpeg', encoding.target ?? quality.target),
      gainMapOr: options.hasFallback ? 'source' : 'plain',
    };
    const plan = { kind: 'render', steps, animated, encoding: kept, sourceWillDo: false } as const;
    // A map is scaled from the whole source. With no memory for that, an image with no fallback loses it.
    if (options.hasFallback || workingBytes(plan, info) <= mostWorkBytes(limits)) return plan;
  }
  const isInGamut = settings.gamut === 'auto' || !info.hasWideSpace;
  const isUnchanged =
    isPlainResize(steps) && isSameSize(geometry.scaled, info) && animated === info.frames > 1;
  return {
    kind: 'render',
    steps,
    animated,
    encoding: keepsWideGamut(resolved, info, encoding, settings) ? { ...encoding, gamut: 'p3' } : encoding,
    sourceWillDo: isUnchanged && isInGamut && canShowSource(resolved, info, encoding),
  };
}
