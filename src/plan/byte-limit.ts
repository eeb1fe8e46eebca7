import type { Settings } from '../config/schema.js';
import { areaOf, outputSize } from './geometry.js';
import { maxScreenWidth } from './negotiation.js';
import { isPlainResize, makePlan, type Plan, type RenderPlan } from './plan.js';
import type { Size } from './request.js';
import type { ResolvedRequest } from './resolved-request.js';
import type { SourceInfo } from './source-info.js';

/** A client that cannot take these, or AVIF, must be sent more bytes. */
const MOST_COMPACT = new Set(['avif', 'heic', 'jxl']);

/** A tiny file is mostly headers, so up to one packet it may grow by a few of those. */
const TINY = { bytes: 1400, allowance: 300 };

function weightOf({ bytes }: SourceInfo): number {
  return Math.max(bytes, Math.min(TINY.bytes, bytes + TINY.allowance));
}

/**
 * The most that a result should weigh: no more than its source. There is no limit if the URL fixes the quality, or if
 * the result has more pixels or must be in a costlier format.
 */
export function byteLimitOf({ steps, encoding }: RenderPlan, info: SourceInfo): number {
  const { format, candidates, target, isCapped, maxBytes } = encoding;
  if (maxBytes !== undefined || encoding.isExact) return maxBytes ?? Infinity;
  const isQualityOpen =
    target !== undefined || isCapped === true || encoding.gainMapOr !== undefined || format === 'gif';
  if (!isQualityOpen || info.type === 'svg' || areaOf(outputSize(steps.geometry)) > areaOf(info))
    return Infinity;
  const isAsCompact = MOST_COMPACT.has(info.type)
    ? format === 'avif' || candidates.includes('avif')
    : format === 'webp' || format === 'avif' || format === info.type;
  return isAsCompact ? weightOf(info) : Infinity;
}

/**
 * What a result will probably weigh, going by how its source was saved, or 0 if that says nothing. `quality` is absent
 * for a lossless one. The figures are fitted to JPEGs and palette images at several scales, and err on the light side.
 */
export function likelyWeight(info: SourceInfo, size: Size, quality: number | undefined): number {
  const share = areaOf(size) / areaOf(info);
  // Scaling turns a palette's few colours into thousands.
  if (quality === undefined) return info.isIndexed && share < 1 ? 3 * info.bytes * share ** 0.75 : 0;
  // A coarse JPEG's blocks are detail to the next encoder.
  const growth = info.quality === undefined ? 0 : 2.1 - 0.0185 * info.quality;
  return info.bytes * growth * share ** 0.75 * Math.exp(0.016 * (quality - 80));
}

/** A scaled result with this share of its source's bytes has lost pixels, and often quality, for next to nothing. */
const NO_SAVING = 0.9;

/** The plan at the source's own size, if only the screen asked for a smaller one. */
function unscaledPlan(resolved: ResolvedRequest, info: SourceInfo, settings: Settings): Plan | undefined {
  const { from, size, style } = resolved.negotiation;
  if (from === 'url' || (size ?? style) !== undefined || info.width > maxScreenWidth(settings))
    return undefined;
  const options = { ...resolved.options, width: undefined };
  const unscaled = makePlan({ ...resolved, options }, info, settings);
  return unscaled.kind === 'render' && unscaled.sourceWillDo ? unscaled : undefined;
}

/** A default quality shares its variants with the same quality in a URL, so only one that came out too heavy is capped. */
function cappedPlan({ options, format }: ResolvedRequest, plan: RenderPlan): RenderPlan | undefined {
  const isDefault = options.qualities !== undefined && options.quality === undefined && format !== 'png';
  return isDefault ? { ...plan, encoding: { ...plan.encoding, isCapped: true } } : undefined;
}

/** The plan to answer with in place of one whose result came to `bytes`, if that is too heavy and another can do better. */
export function lighterPlanFor(
  resolved: ResolvedRequest,
  plan: Plan,
  bytes: number,
  info: SourceInfo,
  settings: Settings,
): Plan | undefined {
  const { maxBytes = Infinity } = resolved.options;
  if (plan.kind === 'render' && plan.encoding.gainMapOr) return undefined;
  if (
    bytes > maxBytes &&
    plan.kind === 'render' &&
    (plan.encoding.quality ?? plan.encoding.target) !== undefined
  )
    return { ...plan, encoding: { ...plan.encoding, maxBytes }, sourceWillDo: false };
  if (bytes < weightOf(info) * NO_SAVING || plan.kind !== 'render' || plan.sourceWillDo) return undefined;
  if (byteLimitOf(plan, info) < Infinity)
    return isPlainResize(plan.steps) ? unscaledPlan(resolved, info, settings) : undefined;
  const capped = cappedPlan(resolved, plan);
  return capped && bytes > byteLimitOf(capped, info) ? capped : undefined;
}
