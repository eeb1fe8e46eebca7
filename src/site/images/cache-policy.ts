// An origin's caching headers, and how they are narrowed: a lifetime may be shortened, and sharing is never widened.
import { type Directives, parseDirectives } from '../../cache-directives.js';
import type { Fields } from '../fields.js';

/** These overrule `Cache-Control` in the shared caches that read them. */
const TARGETED = /^(.*cdn-cache-control|(surrogate|edge)-control|x-accel-expires)$/;
const FORBIDS = /no-store|no-cache|private|^0$/i;

/** With no stated lifetime, a browser keeps a file for this share of its age (RFC 9111, 4.2.2). */
const HEURISTIC_SHARE = 0.1;

export function directivesOf(headers: Fields): Directives {
  return parseDirectives(headers.get('cache-control') ?? '');
}

function secondsOf(value: string | undefined): number | undefined {
  return value === undefined ? undefined : Math.max(0, Math.floor(Number(value.replaceAll('"', '')))) || 0;
}

/** The seconds from the answer's own date to the one in a header. One that cannot be read counts as no time. */
function secondsUntil(headers: Fields, name: string, now: number): number | undefined {
  const date = headers.get(name);
  if (date === undefined) return undefined;
  return Math.trunc((Date.parse(date) - (Date.parse(headers.get('date') ?? '') || now)) / 1000) || 0;
}

/** The lifetime that an answer states, in seconds. */
export function lifetimeOf(headers: Fields, cache: 'own' | 'shared', now: number): number | undefined {
  const directives = directivesOf(headers);
  if (directives.get('no-cache') === '') return 0;
  const stated =
    (cache === 'shared' ? secondsOf(directives.get('s-maxage')) : undefined) ??
    secondsOf(directives.get('max-age')) ??
    secondsUntil(headers, 'expires', now);
  return stated && Math.max(0, stated);
}

export interface Narrowing {
  /** Only the visitor's own browser may keep it. */
  readonly isPrivate: boolean;
  /** The most seconds for any cache, and for a shared one. */
  readonly seconds?: number;
  readonly sharedSeconds?: number;
  /** The most of a lifetime that is worked out from `Last-Modified`, for an answer that is about to lose that. */
  readonly heuristicSeconds?: number;
  /** Shared caches get that lifetime too. Many would not have guessed one themselves. */
  readonly sharesGuess?: boolean;
  /** No shared cache keeps an answer to such a request, unless it has a directive that this must then not add. */
  readonly hasAuthorization: boolean;
}

/** Gives a copy, or the headers themselves if nothing is narrowed. */
export function narrowed(headers: Fields, narrowing: Narrowing, now: number): Fields {
  const { seconds, sharedSeconds = seconds, heuristicSeconds = 0, hasAuthorization } = narrowing;
  const directives = new Map(directivesOf(headers));
  const mayBeShared =
    !hasAuthorization || ['public', 's-maxage', 'must-revalidate'].some((name) => directives.has(name));
  const isPrivate = narrowing.isPrivate || !mayBeShared;
  const stated = lifetimeOf(headers, 'own', now);
  const guessed = Math.min(
    heuristicSeconds,
    -(secondsUntil(headers, 'last-modified', now) ?? 0) * HEURISTIC_SHARE,
  );
  const own = stated ?? (guessed >= 1 ? Math.floor(guessed) : undefined);
  if (!narrowing.isPrivate && sharedSeconds === undefined && own === stated) return headers;
  if (own !== stated || (seconds !== undefined && (own ?? Infinity) > seconds))
    directives.set('max-age', String(Math.min(own ?? 0, seconds ?? Infinity)));
  if (isPrivate)
    for (const name of ['public', 'private', 's-maxage', 'proxy-revalidate']) directives.delete(name);
  else {
    const shared = lifetimeOf(headers, 'shared', now) ?? (narrowing.sharesGuess ? own : 0) ?? 0;
    directives.set('s-maxage', String(Math.min(shared, sharedSeconds ?? Infinity, seconds ?? Infinity)));
  }
  const texts = [...directives].map(([name, value]) => (value === '' ? name : `${name}=${value}`));
  return headers
    .filter(
      (name) => name !== 'cache-control' && (!TARGETED.test(name) || FORBIDS.test(headers.get(name) ?? '')),
    )
    .add('cache-control', (isPrivate ? ['private', ...texts] : texts).join(', '));
}
