import type { Settings } from '../config/schema.js';
import { snapUp } from '../markup/styles.js';
import { imageUrl } from '../markup/url.js';
import { urlRoot } from '../url-root.js';
import type { Region } from './request.js';
import type { ResolvedRequest } from './resolved-request.js';
import { readsWidth } from './rules.js';
import type { SourceInfo } from './source-info.js';

export interface DescriptionPlan {
  readonly kind: 'description';
  /** Null when URLs cannot choose this image's width. */
  readonly srcset: string | null;
  /** Given with `pos=faces`. Null when there is no detector. */
  readonly faces?: readonly Region[] | null;
  /** Gives it another key than that of the wrong description which an earlier release may have stored. */
  readonly isMisread?: true;
}

/** Lists each width that can be had, by the width that it really comes out at. */
export function planDescription(
  resolved: ResolvedRequest,
  info: SourceInfo,
  settings: Settings,
  isResized: boolean,
): DescriptionPlan {
  const { prefix, width, viewport, limits } = settings;
  // Signed URLs for the bare source would undo the watermark or crop of the URL that asked for them.
  const hasEdits = Object.entries(resolved.options).some(
    ([name, value]) => value !== undefined && name !== 'format',
  );
  const faces = resolved.options.position === 'faces' ? (info.faces ?? null) : undefined;
  if (
    !isResized ||
    (hasEdits && settings.signing.keys.length > 0) ||
    !readsWidth(settings) ||
    width.param === false
  )
    return { kind: 'description', srcset: null, faces, ...(info.misread && { isMisread: true }) };

  const steps = width.allowed ?? viewport.breakpoints;
  const widest = Math.min(snapUp(steps, info.width), limits.outputSide);
  const [key] = settings.signing.keys;
  const signed = key === undefined ? {} : { key, exp: resolved.expires };
  const options = { base: urlRoot(prefix), widthParam: width.param, v: resolved.version, ...signed };
  const candidates = steps
    .filter((w) => w <= widest)
    .map((w) => `${imageUrl(resolved.source, { ...options, w })} ${Math.min(w, info.width)}w`);
  return { kind: 'description', srcset: candidates.join(', ') || null, faces };
}
