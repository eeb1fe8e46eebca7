// The headers of an image whose body is exchanged for a lighter one: the origin's, except those about the bytes.
import type { Settings } from '../../config/schema.js';
import { formatMask } from '../../formats.js';
import { DRAFT_SECONDS } from '../../http/headers/cache-control.js';
import { corsHeaders, variesByOrigin } from '../../http/headers/cors.js';
import { type HeaderList, listOf } from '../../http/headers/image-headers.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import type { VariantMeta } from '../../variants/variant.js';
import { describesBytes, type OwnTag, ownTag } from '../etags.js';
import { Fields } from '../fields.js';
import { hasCredentials } from '../forwarding.js';
import { directivesOf, narrowed, TARGETED } from './cache-policy.js';
import { ABOUT_BODY } from './stored-answer.js';

/** One request and the site's answer to it. */
export interface Exchange {
  readonly resolved: ResolvedRequest;
  readonly asked: Fields;
  readonly answered: Fields;
  readonly isStale?: boolean;
}

/**
 * Of Rightsize's own headers, `APPENDED` are added to the origin's values, and `ONLY_UNDER_PREFIX` are left out at a
 * site's own URLs.
 */
const APPENDED = /^(cache-status|server-timing|surrogate-key|cache-tag)$/;
const ONLY_UNDER_PREFIX =
  /^(accept-ranges|x-content-type-options|x-request-id|(timing-allow|access-control)-.*)$/;
const ABOUT_CACHING = /^(etag|last-modified|.*cache-control)$/;

/** What decides whether a request to a site's own URL may get another body than the site's. */
export function imageVary({ exclude }: Settings): string[] {
  return exclude.length > 0 ? ['Accept', 'Sec-Fetch-Dest', 'Referer'] : ['Accept', 'Sec-Fetch-Dest'];
}

/** The part of our ETag that describes the request. Equal values get the same variant of a source, draft or final. */
function requestSuffix({ options, accepts, negotiation }: ResolvedRequest): string {
  const flags = formatMask(accepts) * 4 + (negotiation.dense ? 2 : 0) + (negotiation.savesData ? 1 : 0);
  return `${options.width ?? ''}x${flags}`;
}

function variantSuffix({ etag }: VariantMeta): string {
  return etag.slice(1, 17);
}

/**
 * Finds the visitor's ETag for a final variant of this request, which is current if the origin answers 304. A draft's
 * ETag never matches, since a final may have replaced the draft.
 */
export function finalTagFor(tags: readonly OwnTag[], resolved: ResolvedRequest): OwnTag | undefined {
  return tags.find(({ suffix }) => suffix.startsWith(`${requestSuffix(resolved)}.`));
}

export function tagOfVariant(tags: readonly OwnTag[], meta: VariantMeta): OwnTag | undefined {
  return tags.find(({ suffix }) => suffix.endsWith(variantSuffix(meta)));
}

/** A folder has no origin to say how its images may be kept, so they get what the `/img/*` route gives. */
export function folderHeaders({ negotiation }: ResolvedRequest, asked: Fields, settings: Settings): Fields {
  const { cache, viewport, cors } = settings;
  const personal = negotiation.isGuess ? 'no-cache' : `max-age=${Math.floor(viewport.maxAge)}`;
  const headers = listOf({
    'cache-control': negotiation.isPersonal ? personal : `public, max-age=${Math.floor(cache.maxAge)}`,
    'x-content-type-options': 'nosniff',
    vary: variesByOrigin(cors.origins) ? 'Origin' : undefined,
    ...corsHeaders(cors.origins, asked.get('origin')),
  });
  return Fields.of(headers);
}

/**
 * Applies `cache.ignoreCacheControl`, which is for frameworks that mark every answer private. An answer that involves a
 * cookie or `Authorization` may really be private, so it is left as it is.
 */
function asPublic({ resolved, asked, answered }: Exchange, settings: Settings): Fields {
  if (!settings.cache.ignoreCacheControl || hasCredentials(asked) || answered.has('set-cookie'))
    return answered;
  const directives = directivesOf(answered);
  if (!directives.has('private') && !directives.has('no-store')) return answered;
  const seconds = Math.floor(
    resolved.negotiation.isPersonal || resolved.options.keepsPixels
      ? settings.viewport.maxAge
      : settings.cache.maxAge,
  );
  return answered
    .filter((name) => !/^(cache-control|pragma|expires)$/.test(name))
    .add('cache-control', `public, max-age=${seconds}`);
}

/** `isInterim` is for a draft, or a source sent in a variant's place. Shared caches keep those only briefly. */
export function cachingHeaders(
  exchange: Exchange,
  isInterim: boolean,
  settings: Settings,
  now: number,
): Fields {
  const { resolved, asked, isStale } = exchange;
  const untilExpiry = resolved.expires && Math.max(0, Math.floor(resolved.expires - now / 1000));
  const headers = asPublic(exchange, settings);
  return narrowed(asked, headers, {
    isPrivate: resolved.negotiation.isPersonal || directivesOf(headers).get('private') === '',
    seconds: isStale ? Math.min(DRAFT_SECONDS, untilExpiry ?? Infinity) : untilExpiry,
    sharedSeconds: isInterim ? DRAFT_SECONDS : undefined,
    heuristicSeconds: settings.viewport.maxAge,
  });
}

/** The headers for a stand-in: the source itself, sent because its variant is not ready. */
export function standInHeaders(exchange: Exchange, settings: Settings, now: number): Fields {
  const { negotiation } = exchange.resolved;
  // Set `Vary` now: if these headers become `private`, `Site.addVary` takes the image for one that never changes.
  const headers = cachingHeaders(exchange, true, settings, now).varyBy(imageVary(settings));
  const isForCaches = settings.viewport.delivery === 'off' || negotiation.from === 'layout';
  // With a validator, the origin's 304s would leave the source in a shared cache for good.
  return isForCaches && !negotiation.isPersonal ? headers.delete('etag').delete('last-modified') : headers;
}

/** Some CDNs ignore `Vary`, so this forbids them to store the answer, unless `cdn.honoursVary` is set. */
export function keptFromCdns(headers: Fields, { cdn, viewport }: Settings): Fields {
  if (cdn.honoursVary) return headers;
  if (viewport.delivery === 'off') return headers.set('cloudflare-cdn-cache-control', 'no-store');
  return headers
    .filter((name) => !(TARGETED.test(name) && name.endsWith('cdn-cache-control')))
    .add('cdn-cache-control', 'no-store');
}

/** `own` are the headers that Rightsize would send for the variant by itself. There is no length among them. */
export function exchangedHeaders(
  exchange: Exchange,
  meta: VariantMeta,
  own: HeaderList,
  settings: Settings,
  now: number,
): Fields {
  const { resolved, answered } = exchange;
  const isAtOwnUrl = resolved.options.hasFallback === true;
  const isDraft = meta.stage === 'draft' && settings.refine.enabled;
  const headers = cachingHeaders(exchange, isDraft, settings, now).filter(
    (name) => !describesBytes(name) && name !== 'content-encoding',
  );
  const isKeptByCdns = settings.cdn.honoursVary || settings.viewport.delivery === 'off';
  if (isAtOwnUrl) headers.varyBy(imageVary(settings));
  for (let at = 0; at < own.length; at += 2) {
    const [name = '', value = ''] = [own[at], own[at + 1]];
    const isUseless =
      ONLY_UNDER_PREFIX.test(name) || (!isKeptByCdns && /^(surrogate-key|cache-tag)$/.test(name));
    if (ABOUT_CACHING.test(name) || (isAtOwnUrl && isUseless)) continue;
    const before = APPENDED.test(name) ? headers.get(name) : undefined;
    if (name === 'vary') headers.varyBy(value.split(', '));
    else headers.set(name, before ? `${before}${name === 'surrogate-key' ? ' ' : ', '}${value}` : value);
  }
  const suffix = `${isDraft ? 'draft' : requestSuffix(resolved)}.${variantSuffix(meta)}`;
  headers.add('etag', ownTag(answered.get('etag'), suffix));
  if (isAtOwnUrl) return keptFromCdns(headers, settings);
  return headers.has('vary') && !settings.cdn.honoursVary
    ? headers.set('cloudflare-cdn-cache-control', 'no-store')
    : headers;
}

export function notModifiedHeaders(headers: Fields, etag: string): Fields {
  return headers.filter((name) => !describesBytes(name) && !ABOUT_BODY.test(name)).add('etag', etag);
}
