// When an answer that the origin gave earlier may stand for the one that it gives now. All of it is pure.
import type { Settings } from '../../config/schema.js';
import { digestOf } from '../../digest.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import type { Fields } from '../fields.js';
import { directivesOf, policyOf, statesLifetime } from './cache-policy.js';

/** An answer to a request with no cookie or `Authorization`. That alone does not make it public. */
export interface StoredAnswer {
  readonly source: CachedSource;
  readonly headers: Fields;
  /** A digest of the request headers that the answer varies by: see `variedBy`. */
  readonly variedBy: string;
  /** When the last request that the origin answered with this file, or confirmed it for, was sent. In ms since 1970. */
  readonly confirmedAt: number;
}

/** These are ignored on a 304, whose length is often 0 and whose type is often a framework's default. */
export const ABOUT_BODY = /^content-(type|length|encoding)$/;

/** With one of these, the origin's answer is not simply the file or a 304. */
const SPECIAL = ['range', 'if-match', 'if-unmodified-since'];

function varyNames(answered: Fields): string[] {
  return answered.words('vary').filter((name) => name !== 'accept-encoding');
}

/**
 * A digest of the request's headers that an answer varies by. http-cache-semantics compares the values themselves,
 * which must not be stored. `Origin` always counts, since servers often leave it out of `Vary`.
 */
export function variedBy(answered: Fields, asked: Fields): string {
  const values = ['origin', ...varyNames(answered)].map((name) => asked.get(name) ?? '').join('\n');
  return values === '' ? '' : digestOf(values);
}

export function suits(stored: StoredAnswer, asked: Fields): boolean {
  return stored.variedBy === variedBy(stored.headers, asked) && !SPECIAL.some((name) => asked.has(name));
}

/** Only a strong ETag promises the same bytes. Two visitors' own files may share a weak one. */
export function strongTagOf({ headers }: StoredAnswer): string | undefined {
  return /^"[^"]*"$/.exec(headers.get('etag') ?? '')?.[0];
}

/** The stored headers as a 304 updates them, or nothing if that 304 may be about another visitor's file. */
export function confirmedHeaders(stored: StoredAnswer, notModified: Fields): Fields | undefined {
  const { headers: before } = stored;
  const news = notModified.filter((name) => !ABOUT_BODY.test(name));
  const after = before.filter((name) => name !== 'age' && name !== 'date').with(news);
  const sharing = (headers: Fields): string =>
    ['public', 'private', 'no-store', 'no-transform']
      .filter((name) => directivesOf(headers).has(name))
      .join();
  const isSame =
    notModified.get('etag') === (strongTagOf(stored) ?? null) &&
    sharing(after) === sharing(before) &&
    varyNames(after).sort().join() === varyNames(before).sort().join();
  return isSame ? after : undefined;
}

/** The headers, with `Age` updated, of a stored answer that is sent without the origin's confirmation. */
export function agedHeaders({ headers, confirmedAt }: StoredAnswer, now: number): Fields {
  const age = (Number(headers.get('age')) || 0) + Math.max(0, Math.floor((now - confirmedAt) / 1000));
  return headers.copy().set('age', String(age));
}

/** Whether the origin need not be asked. Both `cache.revalidateAfter` and the answer's lifetime must allow that. */
export function isFresh(stored: StoredAnswer, asked: Fields, { cache }: Settings, now: number): boolean {
  const { revalidateAfter = 0, ignoreCacheControl } = cache;
  if (now < stored.confirmedAt || now >= stored.confirmedAt + 1000 * revalidateAfter) return false;
  const wishes = directivesOf(asked);
  if (asked.has('authorization') || wishes.has('no-cache') || wishes.get('max-age') === '0') return false;
  const headers = agedHeaders(stored, now);
  const isLimited = statesLifetime(headers) || directivesOf(headers).has('s-maxage');
  return ignoreCacheControl || !isLimited || !policyOf(headers, true).stale();
}

/**
 * Whether the origin's headers allow this answer to be sent during an outage. Past its lifetime, `public` alone does
 * not cover a URL with a query, since the query may be a signature which has expired.
 */
export function mayServeStale(
  stored: StoredAnswer,
  hasQuery: boolean,
  { cache }: Settings,
  now: number,
): boolean {
  if (now >= stored.confirmedAt + 1000 * ((cache.revalidateAfter ?? 0) + cache.staleIfError)) return false;
  const headers = agedHeaders(stored, now);
  const [directives, policy] = [directivesOf(headers), policyOf(headers, true)];
  if (
    !policy.storable() ||
    ['no-cache', 'must-revalidate', 'proxy-revalidate'].some((name) => directives.has(name))
  )
    return false;
  if (directives.has('stale-if-error'))
    return policy.age() < policy.maxAge() + Number(directives.get('stale-if-error'));
  // `s-maxage` forbids a stale answer as `proxy-revalidate` does (RFC 9111, 5.2.2.10).
  return directives.has('public') && (!policy.stale() || !(hasQuery || directives.has('s-maxage')));
}
