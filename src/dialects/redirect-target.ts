import { parseStyleName } from '../markup/styles.js';
import { imageUrl, signTarget } from '../markup/url.js';
import { splitSite } from '../plan/hosts.js';
import { outputSize } from '../plan/geometry.js';
import { type RenderPlan, targetNameOf } from '../plan/plan.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import type { Rules } from '../plan/rules.js';
import type { SourceInfo } from '../plan/source-info.js';
import { isKnownParameter } from './rightsize.js';
import { splitTarget } from './source-path.js';

const TARGET_WORDS = { target: undefined, dense: 'dense', saveData: 'save-data' } as const;

/** The URL can name one format, so it is the one that will be the smallest in the end. */
function formatFor({ encoding }: RenderPlan, { settings }: Rules): string {
  const endsAsAvif = settings.refine.enabled && !encoding.graphic && encoding.candidates.includes('avif');
  return endsAsAvif ? 'avif' : encoding.format;
}

/** A size that has a ratio or a label stays beside the width, which replaces only its share of the viewport. */
function sizeToKeep(size: string | undefined): string | undefined {
  const name = parseStyleName(size ?? '');
  return name?.height !== undefined || name?.label ? size : undefined;
}

/** The target that gives everyone what `target` gives this visitor: it names the width or style, format and quality. */
export function redirectTarget(
  target: string,
  resolved: ResolvedRequest,
  plan: RenderPlan,
  info: SourceInfo,
  rules: Rules,
): string {
  const { asked: request, negotiation } = resolved;
  const { width, limits, signing } = rules.settings;
  const given = new URLSearchParams(splitTarget(target)[1]);
  const widthName = width.param === false ? 'w' : width.param;
  // The plan may have widened a learned width a little, to keep the image's shape.
  const planned = negotiation.from === 'layout' ? outputSize(plan.steps.geometry).width : 0;
  const chosenWidth = Math.max(planned, negotiation.width ?? Math.min(info.width, limits.outputSide));
  const spelled: Record<string, string | undefined> = {
    [widthName]: negotiation.style === undefined ? String(chosenWidth) : undefined,
    // The chosen width is in device pixels, so a preset's `dpr` must not multiply it.
    dpr: negotiation.style === undefined && given.has('preset') && request.options.dpr ? '1' : undefined,
    style: negotiation.style,
    size: sizeToKeep(negotiation.size),
    f:
      resolved.format === 'source'
        ? undefined
        : resolved.format === 'auto'
          ? formatFor(plan, rules)
          : resolved.format,
    q:
      typeof resolved.options.quality === 'number'
        ? String(resolved.options.quality)
        : TARGET_WORDS[targetNameOf(resolved, info, plan.steps)],
  };
  const kept = [...given].filter(
    ([name, text]) =>
      text !== '' &&
      isKnownParameter(name, rules) &&
      !(name in spelled) &&
      !['sizeAt', 's', 'exp'].includes(name),
  );
  const named = Object.entries(spelled).flatMap(([name, text]) => (text === undefined ? [] : [[name, text]]));
  const spelledOut = `${imageUrl(splitSite(request.source)[1], { base: '' })}?${new URLSearchParams([...named, ...kept]).toString()}`;
  const [key] = signing.keys;
  return key === undefined ? spelledOut : signTarget(spelledOut, key, request.expires);
}
