import type { Settings } from '../../config/schema.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import { isStale, restrictionOf, type VariantMeta, type VariantSpec } from '../../variants/variant.js';

/** `isVersionConfirmed` is as in an Answer. The fast path leaves it out, since it serves only confirmed versions. */
export interface Planned {
  readonly spec: VariantSpec;
  readonly isVersionConfirmed?: boolean;
}

const YEAR_SECONDS = 31_536_000;

/** How soon a CDN comes back for a draft, to find the final. */
export const DRAFT_SECONDS = 60;

/** A stale image may be one that its source has deleted, so no cache keeps it for longer than this. */
const STALE_SECONDS = 5;

/** No cache may keep an answer past its URL's expiry. */
function lifetime(seconds: number, { expires = Infinity }: ResolvedRequest, spec: VariantSpec): number {
  const most = isStale(spec) ? STALE_SECONDS : Infinity;
  return Math.max(0, Math.floor(Math.min(seconds, most, expires - Date.now() / 1000)));
}

/** For an answer that depends on the visitor's screen. */
export function personalCacheControl(
  resolved: ResolvedRequest,
  { spec, isVersionConfirmed = true }: Planned,
  { viewport }: Settings,
): string {
  if (restrictionOf(spec) === 'no-store') return 'private, no-store';
  const isUnsure = resolved.negotiation.isGuess === true || !isVersionConfirmed;
  return isUnsure ? 'private, no-cache' : `private, max-age=${lifetime(viewport.maxAge, resolved, spec)}`;
}

/** For an answer that is the same for everyone. It is public unless the origin forbids that. */
export function commonCacheControl(
  resolved: ResolvedRequest,
  { spec, isVersionConfirmed = true }: Planned,
  { stage }: VariantMeta,
  { cache, refine }: Settings,
): string {
  const restriction = restrictionOf(spec);
  if (restriction === 'no-store') return 'private, no-store';
  const seconds = lifetime(cache.maxAge, resolved, spec);
  if (restriction) return isVersionConfirmed ? `private, max-age=${seconds}` : 'private, no-cache';
  // Nobody may keep, under a new version's URL, bytes that could be those of the old one. Some CDNs ignore `no-cache`.
  if (!isVersionConfirmed) return 'public, no-cache, max-age=0';
  if (stage === 'draft' && refine.enabled)
    return `public, max-age=${seconds}, s-maxage=${Math.min(seconds, DRAFT_SECONDS)}`;
  return resolved.version === undefined || isStale(spec)
    ? `public, max-age=${seconds}`
    : `public, max-age=${lifetime(YEAR_SECONDS, resolved, spec)}, immutable`;
}
