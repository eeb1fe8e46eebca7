import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import type { NegotiatedFormat, SourceType } from '../formats.js';
import { parseStyleName, snapUp, splitBase } from '../markup/styles.js';
import { fineLadder, fullLadder, maxScreenWidth, type Negotiation, guessedWidths } from './negotiation.js';
import { hidesSomething, type ImageRequest, type Options, type ToDevice } from './request.js';
import { readsWidth, type Rules } from './rules.js';
import type { SourceInfo } from './source-info.js';
import { canonicalSource, matchSource, isInResizedFolder, thumbnailPath } from './source-paths.js';

/** A request as it stands for one visitor. All that it lacks for a plan is what the source is. */
export interface ResolvedRequest extends ImageRequest {
  /** What the URL itself asked for. */
  readonly asked: ImageRequest;
  readonly negotiation: Negotiation;
  /** The URL's source, or its ready-made thumbnail for the chosen style. */
  readonly source: string;
  /** With styles and labels applied, and the sides in device pixels. */
  readonly options: Options;
  readonly format: NonNullable<Options['format']>;
  /** The negotiated formats that may be sent. */
  readonly accepts: readonly NegotiatedFormat[];
  /** The source types that are processed. Absent means all of them. */
  readonly resizes?: readonly SourceType[];
}

const BUILT_IN_LABELS: ReadonlyMap<string, Options> = new Map([
  ['', {}],
  ['crop', { fit: 'cover' }],
  ['black_and_white', { grayscale: true }],
  ['black_and_white_crop', { grayscale: true, fit: 'cover' }],
]);

/** What a size such as `400x300_crop` says apart from its width. Without styles to choose from, it is rendered. */
function optionsOfSize(size: string, width: number | undefined, rules: Rules): Options {
  const name = parseStyleName(size);
  const label = name?.label ?? '';
  const labelled = rules.presets.get(label) ?? BUILT_IN_LABELS.get(label);
  if (!name || !labelled) throw new Problem('bad_parameter', `size: the label "${label}" names no preset.`);
  const ratio = name.height === undefined ? undefined : name.width / name.height;
  return { ...labelled, width, height: undefined, dpr: undefined, ratio: ratio ?? labelled.ratio };
}

/** The widths that a URL may name. Redirects name widths on the ladder, so those are admitted too. */
function allowedWidths({ ignoresScreen }: Options, settings: Settings): readonly number[] | undefined {
  const { width, viewport } = settings;
  // Another server's URLs have a width of their own, even where Rightsize's is turned off.
  const allowed = readsWidth(settings) || ignoresScreen ? width.allowed : [];
  if (viewport.delivery !== 'redirect' || !allowed) return width.allowed;
  const learned = settings.layout.learn ? fineLadder(maxScreenWidth(settings)) : [];
  return [...allowed, ...fullLadder(viewport.breakpoints), ...learned, ...guessedWidths(settings)].sort(
    (a, b) => a - b,
  );
}

function inDevicePixels(options: Options, allowed: readonly number[] | undefined): Options {
  const scale = (side: number | undefined, factor: number): number | undefined =>
    side === undefined ? undefined : Math.max(1, Math.round(side * factor));
  const { dpr = 1 } = options;
  const asked = scale(options.width, dpr);
  const width = asked !== undefined && allowed ? snapUp(allowed, asked) : asked;
  // The height follows a snapped width, so that the box keeps its shape.
  const stretch = width !== undefined && asked !== undefined ? width / asked : 1;
  return { ...options, width, height: scale(options.height, dpr * stretch) };
}

function optionsOfStyle(name: string, asked: Options, rules: Rules): Options {
  const style = rules.styles.get(name);
  if (!style) throw new Problem('style_not_found', `There is no style named "${name}".`);
  const isResized = asked.width !== undefined;
  return inDevicePixels({ ...style, ...asked }, isResized ? allowedWidths(asked, rules.settings) : undefined);
}

function optionsFor({ options }: ImageRequest, negotiation: Negotiation, rules: Rules): Options {
  if (negotiation.style !== undefined) return optionsOfStyle(negotiation.style, options, rules);
  if (negotiation.from === 'url') {
    const hasShape = options.size !== undefined && options.height === undefined && rules.styles.size === 0;
    const shape = hasShape ? optionsOfSize(splitBase(options.size).name, undefined, rules) : {};
    return inDevicePixels({ ...shape, ...options }, allowedWidths(options, rules.settings));
  }
  if (negotiation.size !== undefined)
    return { ...optionsOfSize(negotiation.size, negotiation.width, rules), ...options };
  return { ...options, width: negotiation.width };
}

/** A watermark's path is the same for every host, and each site has its own file there. */
function withOwnWatermark(options: Options, { site }: ImageRequest, { sources }: Settings): Options {
  const { watermark } = options;
  if (!watermark || site === undefined) return options;
  return {
    ...options,
    watermark: { ...watermark, source: canonicalSource(sources, watermark.source, site) },
  };
}

function refuseOversize({ width = 0, height = 0 }: Options, limit: number): void {
  if (Math.max(width, height) <= limit) return;
  throw new Problem(
    'output_too_large',
    `A side of ${Math.max(width, height)} px is over the limit of ${limit} px.`,
  );
}

export function resolveRequest(
  request: ImageRequest,
  negotiation: Negotiation,
  rules: Rules,
): ResolvedRequest {
  const { settings } = rules;
  const match = matchSource(settings.sources, request.source);
  const sized = withOwnWatermark(optionsFor(request, negotiation, rules), request, settings);
  const format = sized.format ?? settings.defaultFormat;
  if (format === 'original' && hidesSomething(sized))
    throw new Problem('original_not_allowed', 'f: original cannot go with a watermark, a crop or a blur.');
  refuseOversize(sized, settings.limits.outputSide);

  // A ready-made thumbnail has had its style applied already.
  const thumbnail =
    match && negotiation.style !== undefined && format !== 'original'
      ? thumbnailPath(settings.sources, match, negotiation.style)
      : undefined;
  const options =
    thumbnail === undefined
      ? sized
      : inDevicePixels(
          withOwnWatermark(request.options, request, settings),
          allowedWidths(request.options, settings),
        );
  const isLeftAlone =
    request.isExcluded ?? (negotiation.isPageExcluded === true || (match && !isInResizedFolder(match)));
  return {
    // These come first, since V8 gives each object that starts with a copy and then grows a hidden class of its own.
    asked: request,
    negotiation,
    ...request,
    source: thumbnail ?? request.source,
    options,
    format: format === 'auto' && settings.formats.length === 0 ? 'source' : format,
    accepts: negotiation.formats.filter((accepted) => settings.formats.includes(accepted)),
    resizes: isLeftAlone ? [] : match?.mount.fileTypes,
  };
}

/** A request's options, with those that had to wait for the source's size. */
export function optionsOn(
  { width, height, alpha }: SourceInfo,
  { options }: ResolvedRequest,
  settings: Settings,
): Options {
  const toDevice: ToDevice = (asked) => {
    const scaled = inDevicePixels({ ...asked, dpr: options.dpr }, allowedWidths(options, settings));
    return { width: scaled.width, height: scaled.height };
  };
  return { ...options, ...options.forSource?.({ width, height, alpha }, toDevice) };
}
