import { snapUpFine } from '../drawn-size.js';
import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import type { NegotiatedFormat } from '../formats.js';
import { alternativeAt, chooseStyle, parseStyleName, snapUp, splitBase } from '../markup/styles.js';
import type { Visitor } from '../visitor/visitor.js';
import type { Options } from './request.js';
import { allowsAnyWidth, type Rules } from './rules.js';

export const WIDTH_SOURCES = ['url', 'cookie', 'hint', 'guess', 'layout'] as const;
export type WidthSource = (typeof WIDTH_SOURCES)[number];

/** The width, or the style, that a visitor's screen calls for. */
interface NegotiatedWidth {
  readonly from: WidthSource;
  readonly width?: number;
  readonly style?: string;
  /** The name of the `size` or `sizeAt` that applied, when there are no styles. */
  readonly size?: string;
  readonly dense: boolean;
  /** The visitor's screen is not known, so the width is for a usual one. */
  readonly isGuess?: boolean;
}

/** The pixels across that an image needs, by what has been learned of its box. */
export interface LearnedNeed {
  readonly pixels: number;
  readonly density: number;
  readonly isGuess: boolean;
}

/** The result of content negotiation: all that a visitor adds to a request. Equal ones get the same answer. */
export interface Negotiation extends NegotiatedWidth {
  /** The visitor's screen had a say, so the answer is theirs alone. */
  readonly isPersonal: boolean;
  readonly savesData: boolean;
  readonly formats: readonly NegotiatedFormat[];
  /** Set if `exclude` names the page that asks, which then gets the file itself. */
  readonly isPageExcluded?: boolean;
  /** The request headers that were read for it, as `varyOf` takes them. */
  readonly reads: number;
}

interface Viewport {
  readonly from: WidthSource;
  /** Absent when nothing is known, and the base resolution stands in. */
  readonly width?: number;
  readonly density: number;
}

const PHONE_WIDTH = 1024;
const DENSE = 2;
/** Where the Artwork gem's page script draws the line. */
const RETINA = 1.5;
const SMALL_STEPS = [32, 48, 64, 96, 128, 160, 192, 256];
const NO_FORMATS: readonly NegotiatedFormat[] = [];

/** The ladder that `size=` uses: the breakpoints, continued downwards. */
export function fullLadder(breakpoints: readonly number[]): number[] {
  return [...SMALL_STEPS.filter((step) => step < (breakpoints[0] ?? Infinity)), ...breakpoints];
}

function onLadder(width: number, ladder: readonly number[], { settings }: Rules): number {
  const exact = Math.max(1, Math.round(width));
  const stepped = settings.viewport.scaleBy === 'viewport' ? exact : snapUp(ladder, exact);
  return Math.min(stepped, settings.limits.outputSide);
}

/** The widths that a visitor with no cookie or hint may get. */
export function guessedWidths({ viewport }: Settings): number[] {
  return [PHONE_WIDTH, viewport.baseResolution, viewport.fallback].filter(
    (guess) => typeof guess === 'number',
  );
}

/** The most that a screen or a learned size is ever sent. */
export function maxScreenWidth({ viewport, limits }: Settings): number {
  return Math.min(viewport.breakpoints.at(-1) ?? Infinity, limits.outputSide);
}

/** Every width that a learned size can snap to. */
export function fineLadder(top: number): number[] {
  const steps = [];
  for (let step = snapUpFine(1); step < top; step = snapUpFine(step + 1)) steps.push(step);
  return [...steps, top];
}

function onFineLadder(pixels: number, { settings }: Rules): number {
  return Math.min(snapUpFine(pixels), maxScreenWidth(settings));
}

function hasNoWidth(format: Options['format']): boolean {
  return format === 'json' || format === 'original';
}

/** Whether the URL leaves its width to the screen, and so to what is learned and to the page script. */
export function followsScreen(options: Options, { viewport }: Settings): boolean {
  const { width, height, style, size, ignoresScreen, format, trim, enlarge } = options;
  const isSized =
    (width ?? height ?? style ?? size) !== undefined || ignoresScreen === true || hasNoWidth(format);
  // With these two, how many pixels the source can give is not known from its size.
  return !isSized && trim === undefined && !enlarge && (options.keepsPixels ?? viewport.delivery !== 'off');
}

/** A width past the top of the ladder means the image as its own URL has it. */
function byWiderAlone({ wider = Infinity, isDense }: Options, rules: Rules): NegotiatedWidth {
  if (wider > maxScreenWidth(rules.settings)) return { from: 'url', dense: false };
  return { from: 'layout', width: onFineLadder(wider, rules), dense: isDense === true };
}

/** Without learning, the page script gets only the widths that a cookie could. */
function byScript(pixels: number, visitor: Visitor, rules: Rules): NegotiatedWidth {
  const { layout, viewport } = rules.settings;
  const width = layout.learn ? onFineLadder(pixels, rules) : onLadder(pixels, viewport.breakpoints, rules);
  return {
    from: 'layout',
    width,
    dense: Math.min(visitor.density(viewport.cookie), viewport.maxDensity) >= DENSE,
  };
}

function viewportOf(visitor: Visitor, { settings }: Rules): Viewport {
  const { cookie, delivery, fallback, maxDensity } = settings.viewport;
  const isRead = delivery !== 'off';
  const screen = isRead ? visitor.screen(cookie) : undefined;
  if (screen) return screen.density > maxDensity ? { ...screen, density: maxDensity } : screen;
  if (typeof fallback === 'number') return { from: 'guess', width: fallback, density: 1 };
  const isPhone = fallback === 'guess' && isRead && visitor.isPhone();
  return { from: 'guess', width: isPhone ? PHONE_WIDTH : undefined, density: 1 };
}

function byViewport(visitor: Visitor, rules: Rules): NegotiatedWidth {
  const { baseResolution, breakpoints, cookie, delivery, fallback, maxDensity } = rules.settings.viewport;
  const hinted = delivery === 'off' ? undefined : visitor.imageWidth();
  if (hinted !== undefined) {
    const dense = Math.min(visitor.density(cookie), maxDensity) >= DENSE;
    return { from: 'hint', width: onLadder(hinted, breakpoints, rules), dense };
  }
  const { from, width = baseResolution, density } = viewportOf(visitor, rules);
  if (from !== 'guess')
    return { from, width: onLadder(width * density, breakpoints, rules), dense: density >= DENSE };
  const guess = fallback === 'original' ? undefined : Math.min(width, rules.settings.limits.outputSide);
  return { from, width: guess, dense: false };
}

function byStyle(size: string, { sizeAt }: Options, visitor: Visitor, rules: Rules): NegotiatedWidth {
  const { baseResolution, supportedResolutions, delivery } = rules.settings.viewport;
  const { from, width, density } = viewportOf(visitor, rules);
  const hasFlagAlone = from === 'guess' && delivery !== 'off' && visitor.hasRetinaCookie();
  const style = chooseStyle({
    styles: [...rules.styles.keys()],
    size,
    alternatives: sizeAt,
    viewport: width,
    retina: density >= RETINA || hasFlagAlone,
    baseResolution,
    supportedResolutions,
  });
  if (style === null || !rules.styles.has(style))
    throw new Problem('style_not_found', `No style suits size=${size}.`);
  // A dense screen that is sent a plain style has no pixels to spare.
  return { from, style, dense: density >= DENSE && style.endsWith('_2x') };
}

function byShare(size: string, { sizeAt }: Options, visitor: Visitor, rules: Rules): NegotiatedWidth {
  const { baseResolution, breakpoints, fallback } = rules.settings.viewport;
  const { from, width: viewport = baseResolution, density } = viewportOf(visitor, rules);
  const { name, base = baseResolution } = splitBase(alternativeAt(sizeAt, viewport) ?? size);
  const exact = ((parseStyleName(name)?.width ?? base) * viewport * density) / base;
  const isUnsized = from === 'guess' && fallback === 'original';
  const width = isUnsized ? undefined : onLadder(exact, fullLadder(breakpoints), rules);
  return { from, width, size: name, dense: density >= DENSE };
}

function negotiateWidth(
  options: Options,
  visitor: Visitor,
  rules: Rules,
  learned?: LearnedNeed,
): NegotiatedWidth {
  const { width, height, style, size, dpr = 1 } = options;
  const isSized = width !== undefined || height !== undefined || style !== undefined;
  if (isSized || options.ignoresScreen || hasNoWidth(options.format)) {
    return { from: 'url', style, dense: dpr >= DENSE };
  }
  if (options.keepsPixels && !learned) return byWiderAlone(options, rules);
  if (options.wider !== undefined && followsScreen(options, rules.settings))
    return byScript(options.wider, visitor, rules);
  if (learned) {
    const { pixels, density, isGuess } = learned;
    return { from: 'layout', width: onFineLadder(pixels, rules), dense: density >= DENSE, isGuess };
  }
  if (size === undefined) return byViewport(visitor, rules);
  return (rules.styles.size > 0 ? byStyle : byShare)(size, options, visitor, rules);
}

/** Anyone can name any page, so this opens nothing that the settings keep from visitors. A URL's own options stand. */
function isForExcludedPage(options: Options, visitor: Visitor, { excludes, settings }: Rules): boolean {
  if (!excludes || settings.signing.keys.length > 0 || !allowsAnyWidth(settings)) return false;
  if (Object.keys(options).some((name) => name !== 'wider')) return false;
  visitor.varyByReferer();
  return excludes(visitor.referer());
}

/** Reads no more of the visitor than this request depends on. It runs on every hit, so it stays cheap. */
export function negotiate(
  options: Options,
  visitor: Visitor,
  rules: Rules,
  learned?: LearnedNeed,
): Negotiation {
  const { settings } = rules;
  const {
    from,
    width,
    style,
    size,
    dense,
    isGuess = from === 'guess',
  } = negotiateWidth(options, visitor, rules, learned);
  const isPersonal = options.keepsPixels
    ? learned !== undefined
    : from !== 'url' && settings.viewport.delivery !== 'off';
  const savesData = isPersonal && options.quality === undefined && visitor.savesData();
  const named = style === undefined ? undefined : rules.styles.get(style)?.format;
  const negotiates =
    (options.format ?? named ?? settings.defaultFormat) === 'auto' && settings.formats.length > 0;
  const formats = negotiates ? visitor.formats() : NO_FORMATS;
  const isPageExcluded = isForExcludedPage(options, visitor, rules);
  return {
    from,
    width,
    style,
    size,
    dense,
    isGuess,
    isPersonal,
    savesData,
    formats,
    isPageExcluded,
    reads: visitor.reads,
  };
}
