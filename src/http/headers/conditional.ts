import type { IncomingHttpHeaders } from 'node:http';

import { secondsOfDate } from '../../http-date.js';
import type { VariantMeta } from '../../variants/variant.js';

interface ByteRange {
  readonly first: number;
  readonly last: number;
}

type Validated = Pick<VariantMeta, 'etag' | 'madeAt'>;

function wholeSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / 1000);
}

export function isConditional(headers: IncomingHttpHeaders): boolean {
  return (
    headers['if-none-match'] !== undefined ||
    headers['if-modified-since'] !== undefined ||
    headers['if-match'] !== undefined ||
    headers['if-unmodified-since'] !== undefined
  );
}

/** The status that takes the place of the image, if any, in the order of RFC 9110, 13.2.2. */
export function evaluatePreconditions(
  headers: IncomingHttpHeaders,
  meta: Validated,
  isPublic: boolean,
): 304 | 412 | undefined {
  if (isAnother(headers, meta)) return 412;
  return isNotModified(headers, meta, isPublic) ? 304 : undefined;
}

/** The comparison is strong, so a weakened tag matches nothing. An ETag, when there is one, overrules the date. */
function isAnother(headers: IncomingHttpHeaders, { etag, madeAt }: Validated): boolean {
  const tags = headers['if-match'];
  if (tags === undefined) return secondsOfDate(headers['if-unmodified-since']) < wholeSeconds(madeAt);
  return tags !== '*' && !tags.match(/(W\/)?"[^"]*"/g)?.includes(etag);
}

/** Proxies that compress weaken a tag, and it still matches. An ETag, when there is one, overrules the date. */
export function isNotModified(
  headers: IncomingHttpHeaders,
  { etag, madeAt }: Validated,
  isPublic: boolean,
): boolean {
  const tags = headers['if-none-match'];
  if (tags !== undefined) return tags.includes(etag) || tags.trim() === '*';
  const since = secondsOfDate(headers['if-modified-since']);
  if (since === wholeSeconds(madeAt)) return true;
  // A private URL stands for many variants, so a later date may well be that of another width. A date in the future
  // would keep the client's copy whatever changed.
  return isPublic && since > wholeSeconds(madeAt) && since <= wholeSeconds(Date.now());
}

/**
 * Whether a part may be joined to what the client has. A date says so only for a URL with one variant, whose final has
 * a later date than its draft. Two widths or formats of one URL may have been made in the same second.
 */
function mayResume(
  headers: IncomingHttpHeaders,
  { etag, madeAt }: Validated,
  hasOneVariant: boolean,
): boolean {
  const isOwnDate = (date: unknown): boolean =>
    hasOneVariant && secondsOfDate(String(date)) === wholeSeconds(madeAt);
  const { 'if-range': condition, 'if-match': tags, 'if-unmodified-since': since } = headers;
  if (condition !== undefined) return condition === etag || isOwnDate(condition);
  return (tags !== undefined && tags !== '*') || Number.isNaN(secondsOfDate(since)) || isOwnDate(since);
}

/**
 * The one range that is asked for. Several, or a malformed one, may be ignored, and the whole is then sent.
 * The `range-parser` package refuses `bytes=-500` of a shorter file, where RFC 9110 asks for all of it.
 */
export function rangeOf(
  headers: IncomingHttpHeaders,
  meta: Validated,
  length: number,
  hasOneVariant = false,
): ByteRange | 'unsatisfiable' | undefined {
  const [, from = '', to = ''] = /^bytes=\s*(\d*)-(\d*)\s*$/i.exec(headers.range ?? '') ?? [];
  if (from === '' && to === '') return undefined;
  if (!mayResume(headers, meta, hasOneVariant)) return undefined;
  if (from !== '' && to !== '' && Number(to) < Number(from)) return undefined;
  const first = from === '' ? Math.max(0, length - Number(to)) : Number(from);
  const last = from === '' || to === '' ? length - 1 : Math.min(length - 1, Number(to));
  return first <= last ? { first, last } : 'unsatisfiable';
}
