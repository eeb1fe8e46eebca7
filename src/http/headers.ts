import type { Settings } from '../config/schema.js';
import type { Answer } from '../delivery/delivery.js';
import type { Order, VariantMeta } from '../delivery/variant.js';
import { mediaTypeOf } from '../formats.js';
import { varyOf } from '../visitor/visitor.js';
import { cacheTagsOf } from './cache-tags.js';
import { corsHeaders, varyWithOrigin } from './cors.js';
import type { Visit } from './visit.js';

/** Names and values in turn, which is the form that Node writes fastest. */
export type HeaderList = string[];

export interface PreparedHeaders {
  readonly isPublic: boolean;
  /** Those of a 304. */
  readonly validating: HeaderList;
  /** Those of a 206, less its length and range. */
  readonly partial: HeaderList;
  readonly whole: HeaderList;
}

export type Served = Pick<Answer, 'order' | 'variant' | 'via'> &
  Partial<Pick<Answer, 'timing'>> & { readonly requestId?: string };

const YEAR_SECONDS = 31_536_000;

/** How soon a CDN comes back for a draft, to find the final. */
const DRAFT_SECONDS = 60;

/** A drawing that is opened by itself runs no script and loads nothing from elsewhere. */
const SVG_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; sandbox";

const CACHE_STATUS: Readonly<Record<Answer['via'], string>> = {
  memory: 'rightsize; hit; detail=memory',
  disk: 'rightsize; hit; detail=disk',
  shared: 'rightsize; hit; detail=shared',
  miss: 'rightsize; fwd=miss',
  collapsed: 'rightsize; fwd=miss; collapsed',
};

export function listOf(headers: Readonly<Record<string, string | undefined>>): HeaderList {
  const list: HeaderList = [];
  for (const name in headers) {
    const value = headers[name];
    if (value) list.push(name, value);
  }
  return list;
}

/** A file that is sent as it is does not depend on the visitor, unless their screen chose it among thumbnails. */
function dependsOnVisitor({ request, wish }: Visit, { plan }: Order): boolean {
  return plan.kind !== 'original' || wish.source !== request.source;
}

function isPersonal(visit: Visit, order: Order, { viewport }: Settings): boolean {
  return dependsOnVisitor(visit, order) && visit.choice.from !== 'url' && viewport.delivery !== 'off';
}

/** No cache may keep an answer past its URL's expiry. */
function lifetime(seconds: number, { wish }: Visit): number {
  return Math.max(0, Math.floor(Math.min(seconds, (wish.expires ?? Infinity) - Date.now() / 1000)));
}

function personalCacheControl(visit: Visit, { record }: Order, { viewport }: Settings): string {
  const seconds = lifetime(viewport.maxAge, visit);
  const isUnsure = visit.choice.from === 'guess' || !record.vouchesFor(visit.wish.version);
  return isUnsure ? 'private, no-cache' : `private, max-age=${seconds}`;
}

function publicCacheControl(
  visit: Visit,
  order: Order,
  meta: VariantMeta,
  { cache, refine }: Settings,
): string {
  const { wish } = visit;
  // Nobody may keep, under a new version's URL, bytes that could be those of the old one.
  if (!order.record.vouchesFor(wish.version)) return 'public, no-cache';
  const seconds = lifetime(cache.maxAge, visit);
  if (meta.stage === 'draft' && refine.enabled) {
    return `public, max-age=${seconds}, s-maxage=${Math.min(seconds, DRAFT_SECONDS)}`;
  }
  return wish.version === undefined
    ? `public, max-age=${seconds}`
    : `public, max-age=${lifetime(YEAR_SECONDS, visit)}, immutable`;
}

function varyHeader(visit: Visit, order: Order, { cors }: Settings): string {
  return varyWithOrigin(dependsOnVisitor(visit, order) ? varyOf(visit.reads) : [], cors.origins);
}

function variantHeader(visit: Visit, order: Order, { isOriginal, stage, score }: VariantMeta): string {
  const { choice } = visit;
  const parts = [
    `stage=${isOriginal ? 'original' : stage}`,
    `from=${dependsOnVisitor(visit, order) ? choice.from : 'url'}`,
  ];
  if (score !== undefined) parts.push(`score=${(Math.floor(score * 10) / 10).toFixed(1)}`);
  if (choice.style !== undefined) parts.push(`style="${choice.style}"`);
  return parts.join(', ');
}

function dispositionOf({ request: { download } }: Visit): string | undefined {
  if (!download) return undefined;
  const escaped = Buffer.from(download.name.slice(0, 200))
    .toString('latin1')
    .replace(/[^\w.-]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex')}`);
  return (download.isAttachment ? 'attachment' : 'inline') + (escaped && `; filename*=UTF-8''${escaped}`);
}

function serverTiming({ via, timing }: Served): string | undefined {
  if (!timing || (via !== 'miss' && via !== 'collapsed')) return undefined;
  return `source;dur=${timing.source.toFixed(1)}, render;dur=${timing.variant.toFixed(1)}`;
}

export function prepareHeaders(visit: Visit, served: Served, settings: Settings): PreparedHeaders {
  const { order, via } = served;
  const { meta, body } = served.variant;
  const isPublic = !isPersonal(visit, order, settings);
  const validating = listOf({
    etag: meta.etag,
    'last-modified': new Date(meta.madeAt).toUTCString(),
    'cache-control': isPublic
      ? publicCacheControl(visit, order, meta, settings)
      : personalCacheControl(visit, order, settings),
    vary: varyHeader(visit, order, settings),
    'cache-status': CACHE_STATUS[via],
    'rightsize-variant': variantHeader(visit, order, meta),
    'server-timing': serverTiming(served),
    'x-request-id': served.requestId,
    ...corsHeaders(settings.cors.origins, undefined),
  });
  const owners = [order.record, order.watermark].flatMap((record) =>
    record && isPublic ? [record.location.path] : [],
  );
  const tags = [...new Set(owners.flatMap(cacheTagsOf))];
  const partial = listOf({
    'content-type': mediaTypeOf(meta.type),
    'x-content-type-options': 'nosniff',
    'content-security-policy': meta.type === 'svg' ? SVG_POLICY : undefined,
    'content-disposition': dispositionOf(visit),
    'accept-ranges': 'bytes',
    'surrogate-key': tags.join(' '),
    'cache-tag': tags.join(','),
  }).concat(validating);
  return { isPublic, validating, partial, whole: [...partial, 'content-length', String(body.length)] };
}

export function redirectHeaders(
  location: string,
  visit: Visit,
  order: Order,
  settings: Settings,
): HeaderList {
  return listOf({
    location,
    'content-length': '0',
    'cache-control': personalCacheControl(visit, order, settings),
    vary: varyHeader(visit, order, settings),
    ...corsHeaders(settings.cors.origins, undefined),
  });
}
