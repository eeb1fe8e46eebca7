import { TIMING_NAME } from '../../drawn-size.js';
import type { Settings } from '../../config/schema.js';
import { mediaTypeOf } from '../../formats.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import { restrictionOf, sourcesOf, type VariantMeta, type VariantSpec } from '../../variants/variant.js';
import type { Answer } from '../../variants/variant-service.js';
import { varyOf } from '../../visitor/visitor.js';
import { commonCacheControl, personalCacheControl, type Planned } from './cache-control.js';
import { cacheTagsOf } from './cache-tags.js';
import { corsHeaders, varyWithOrigin } from './cors.js';
import { sizeDescription } from './size-description.js';

/** Names and values in turn, which is the form that Node writes fastest. */
export type HeaderList = string[];

export interface PreparedHeaders {
  readonly isPublic: boolean;
  /** Whether the URL alone decides the bytes. */
  readonly hasOneVariant: boolean;
  /** Those of a 304. */
  readonly validating: HeaderList;
  /** Those of a 206, less its length and range. */
  readonly partial: HeaderList;
  readonly whole: HeaderList;
}

export type Served = Planned &
  Pick<Answer, 'via' | 'timing'> & {
    readonly variant: { readonly meta: VariantMeta; readonly body: { readonly length: number } };
    readonly requestId?: string;
    readonly summary?: string;
  };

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

/** A file that is sent as it is does not depend on the visitor, unless their page or their screen chose it. */
function dependsOnVisitor({ source, asked, negotiation }: ResolvedRequest, { plan }: VariantSpec): boolean {
  return plan.kind !== 'original' || source !== asked.source || negotiation.isPageExcluded === true;
}

function isPersonal(resolved: ResolvedRequest, spec: VariantSpec): boolean {
  return resolved.negotiation.isPersonal && dependsOnVisitor(resolved, spec);
}

function varyHeader(resolved: ResolvedRequest, spec: VariantSpec, settings: Settings): string {
  const read = dependsOnVisitor(resolved, spec) ? varyOf(resolved.negotiation.reads) : [];
  return varyWithOrigin(read, settings.cors.origins);
}

function variantHeader(
  resolved: ResolvedRequest,
  spec: VariantSpec,
  { isOriginal, stage, score }: VariantMeta,
): string {
  const { negotiation } = resolved;
  const parts = [
    `stage=${isOriginal ? 'original' : stage}`,
    `from=${dependsOnVisitor(resolved, spec) ? negotiation.from : 'url'}`,
  ];
  if (score !== undefined) parts.push(`score=${(Math.floor(score * 10) / 10).toFixed(1)}`);
  if (negotiation.style !== undefined) parts.push(`style="${negotiation.style}"`);
  return parts.join(', ');
}

/** The `content-disposition` package leaves a name such as `café.jpg` unescaped, and Node can garble such a header. */
function dispositionOf({ download }: ResolvedRequest, { type }: VariantMeta): string | undefined {
  if (!download) return undefined;
  const extension = download.lacksExtension ? `.${type === 'jpeg' ? 'jpg' : type}` : '';
  const escaped = Buffer.from(download.name.slice(0, 200) + extension)
    .toString('latin1')
    .replace(/[^\w.-]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex')}`);
  return (download.isAttachment ? 'attachment' : 'inline') + (escaped && `; filename*=UTF-8''${escaped}`);
}

function serverTiming({ via, timing }: Served): string | undefined {
  if (!timing || (via !== 'miss' && via !== 'collapsed')) return undefined;
  return `source;dur=${timing.source.toFixed(1)}, render;dur=${timing.variant.toFixed(1)}`;
}

export function prepareHeaders(
  resolved: ResolvedRequest,
  served: Served,
  settings: Settings,
): PreparedHeaders {
  const { spec, via } = served;
  const { meta, body } = served.variant;
  const isPublic = !isPersonal(resolved, spec);
  const sizes =
    served.summary === undefined ? undefined : sizeDescription(resolved, spec, served.summary, true);
  const vary = varyHeader(resolved, spec, settings);
  const validating = listOf({
    etag: meta.etag,
    'last-modified': new Date(meta.madeAt).toUTCString(),
    'cache-control': isPublic
      ? commonCacheControl(resolved, served, meta, settings)
      : personalCacheControl(resolved, served, settings),
    // Cloudflare ignores Vary unless it is set up not to, and would give one client's format to all.
    'cloudflare-cdn-cache-control': isPublic && vary && !settings.cdn.honoursVary ? 'no-store' : undefined,
    vary,
    'cache-status': CACHE_STATUS[via],
    'rightsize-variant': variantHeader(resolved, spec, meta),
    'server-timing': [serverTiming(served), sizes && `${TIMING_NAME};desc="${sizes}"`]
      .filter(Boolean)
      .join(', '),
    // Or a page on another host could not read that.
    'timing-allow-origin': sizes && '*',
    'x-request-id': served.requestId,
    ...corsHeaders(settings.cors.origins, undefined),
  });
  const owners = isPublic && !restrictionOf(spec) ? sourcesOf(spec) : [];
  const tags = [...new Set(owners.flatMap(({ location }) => cacheTagsOf(location.path)))];
  const partial = listOf({
    'content-type': mediaTypeOf(meta.type),
    'x-content-type-options': 'nosniff',
    'content-security-policy': meta.type === 'svg' ? SVG_POLICY : undefined,
    'content-disposition': dispositionOf(resolved, meta),
    'accept-ranges': 'bytes',
    'surrogate-key': tags.join(' '),
    'cache-tag': tags.join(','),
  }).concat(validating);
  const hasOneVariant = isPublic && (resolved.negotiation.reads === 0 || !dependsOnVisitor(resolved, spec));
  return {
    isPublic,
    hasOneVariant,
    validating,
    partial,
    whole: [...partial, 'content-length', String(body.length)],
  };
}

export function redirectHeaders(
  location: string,
  resolved: ResolvedRequest,
  planned: Planned,
  settings: Settings,
): HeaderList {
  return listOf({
    location,
    'content-length': '0',
    'cache-control': personalCacheControl(resolved, planned, settings),
    vary: varyHeader(resolved, planned.spec, settings),
    ...corsHeaders(settings.cors.origins, undefined),
  });
}
