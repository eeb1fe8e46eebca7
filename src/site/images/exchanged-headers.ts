// The headers of an image whose body is exchanged: the origin's, but for those that describe the bytes.
import type { Settings } from '../../config/schema.js';
import { formatMask } from '../../formats.js';
import { DRAFT_SECONDS } from '../../http/headers/cache-control.js';
import type { HeaderList } from '../../http/headers/image-headers.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import type { VariantMeta } from '../../variants/variant.js';
import { describesBytes, ownTag } from '../etags.js';
import type { Fields } from '../fields.js';
import { hasCredentials } from '../forwarding.js';
import { directivesOf, narrowed } from './cache-policy.js';

/** One request and the origin's answer to it. */
export interface Exchange {
  readonly resolved: ResolvedRequest;
  readonly asked: Fields;
  readonly answered: Fields;
  readonly isStale?: boolean;
}

/** Of the headers that Rightsize gives its own answers, these join the origin's, and these others are not for a site's URL. */
const APPENDED = new Set(['cache-status', 'server-timing', 'surrogate-key', 'cache-tag']);
const ONLY_UNDER_PREFIX =
  /^(accept-ranges|x-content-type-options|x-request-id|(timing-allow|access-control)-.*)$/;

/** A 304 says nothing of the body. */
export const ABOUT_BODY = /^content-(type|length|encoding)$/;

/** Starts the mark of a tag. Requests with the same one get the same variant of any source, but for its stage. */
export function requestMark({ options, accepts, negotiation }: ResolvedRequest): string {
  const flags = formatMask(accepts) * 4 + (negotiation.dense ? 2 : 0) + (negotiation.savesData ? 1 : 0);
  return `${options.width ?? ''}x${flags}`;
}

export function variantMark({ etag }: VariantMeta): string {
  return etag.slice(1, 17);
}

/** `cache.ignoreCacheControl` is for a framework that calls every answer private. A member's image may really be, and so may a cookie. */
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

/** `isInterim` is for a draft, or the source in its place: shared caches must soon come back for what follows it. */
export function cachingHeaders(
  exchange: Exchange,
  isInterim: boolean,
  settings: Settings,
  now: number,
): Fields {
  const { resolved, asked, isStale } = exchange;
  const untilExpiry = resolved.expires && Math.max(0, Math.floor(resolved.expires - now / 1000));
  const headers = asPublic(exchange, settings);
  return narrowed(
    headers,
    {
      isPrivate: resolved.negotiation.isPersonal || directivesOf(headers).get('private') === '',
      seconds: isStale ? Math.min(DRAFT_SECONDS, untilExpiry ?? Infinity) : untilExpiry,
      sharedSeconds: isInterim ? DRAFT_SECONDS : undefined,
      heuristicSeconds: settings.viewport.maxAge,
      sharesGuess: settings.viewport.delivery === 'off',
      hasAuthorization: asked.has('authorization'),
    },
    now,
  );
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
  const isDraft = meta.stage === 'draft' && settings.refine.enabled;
  const headers = cachingHeaders(exchange, isDraft, settings, now).filter(
    (name) => !describesBytes(name) && name !== 'content-encoding',
  );
  for (let at = 0; at < own.length; at += 2) {
    const [name = '', value = ''] = [own[at], own[at + 1]];
    if (name === 'vary') headers.varyBy(value.split(', '));
    else if (APPENDED.has(name))
      headers.set(
        name,
        headers.has(name)
          ? `${headers.get(name) ?? ''}${name === 'surrogate-key' ? ' ' : ', '}${value}`
          : value,
      );
    else if (
      !/^(etag|last-modified|cache-control)$/.test(name) &&
      !(resolved.isSiteImage && ONLY_UNDER_PREFIX.test(name))
    )
      headers.set(name, value);
  }
  return headers.add('etag', ownTag(answered.get('etag'), `${requestMark(resolved)}.${variantMark(meta)}`));
}

export function notModifiedHeaders(headers: Fields, etag: string): Fields {
  return headers.filter((name) => !describesBytes(name) && !ABOUT_BODY.test(name)).add('etag', etag);
}
