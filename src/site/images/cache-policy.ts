// What an origin's caching headers allow, and how they are narrowed: a lifetime may be shortened, and sharing is never widened.
import CachePolicy from 'http-cache-semantics';

import { type Directives, parseDirectives } from '../../cache-directives.js';
import type { Fields } from '../fields.js';
import { hasCredentials } from '../forwarding.js';

/** These overrule `Cache-Control` in the shared caches that read them. */
export const TARGETED = /^(.*cdn-cache-control|(surrogate|edge)-control|x-accel-expires)$/;
const FORBIDS = /no-store|no-cache|private|^0$/i;

const ABOUT_LIFETIME = ['cache-control', 'pragma', 'expires', 'date', 'last-modified', 'set-cookie', 'age'];

export function directivesOf(headers: Fields): Directives {
  return parseDirectives(headers.get('cache-control') ?? '');
}

function forLibrary(headers: Fields, names: readonly string[]): CachePolicy.Headers {
  // The library knows directives only in lower case.
  return Object.fromEntries(names.map((name) => [name, headers.get(name)?.toLowerCase()]));
}

/** What RFC 9111 allows a shared cache, or else a browser, to do with an answer that has just arrived. */
export function policyOf(answered: Fields, shared: boolean, asked?: Fields): CachePolicy {
  return new CachePolicy(
    { headers: asked ? forLibrary(asked, ['authorization', 'cache-control']) : {} },
    { status: 200, headers: forLibrary(answered, ABOUT_LIFETIME) },
    // Only a browser is taken to guess a lifetime from Last-Modified.
    { shared, cacheHeuristic: shared ? 0 : undefined, immutableMinTimeToLive: 0 },
  );
}

export function statesLifetime(answered: Fields): boolean {
  const directives = directivesOf(answered);
  return answered.has('expires') || ['max-age', 'no-cache', 'no-store'].some((name) => directives.has(name));
}

/** Whether the origin lets a shared cache give this very answer to every visitor. */
export function isForAnyone(asked: Fields, answered: Fields): boolean {
  const policy = policyOf(answered, true, asked);
  return (
    policy.storable() &&
    answered.words('vary').every((name) => name === 'accept-encoding') &&
    (directivesOf(answered).has('public') || policy.maxAge() > 0)
  );
}

export interface Narrowing {
  /** Only the visitor's own browser may keep it. */
  readonly isPrivate: boolean;
  /** Upper limits on the lifetime: in any cache, and in a shared cache. */
  readonly seconds?: number;
  readonly sharedSeconds?: number;
  /**
   * Caps the lifetime that a browser would guess from `Last-Modified`. That header is about to be dropped, so the guess
   * is written out as `max-age`.
   */
  readonly heuristicSeconds: number;
}

/** Applies `narrowing` to a copy of the answer's headers. Gives `answered` itself if nothing needs to change. */
export function narrowed(asked: Fields, answered: Fields, narrowing: Narrowing): Fields {
  const { seconds = Infinity, sharedSeconds = seconds, heuristicSeconds } = narrowing;
  const isStated = statesLifetime(answered);
  const own = Math.floor(
    Math.min(policyOf(answered, false).maxAge(), isStated ? Infinity : heuristicSeconds),
  );
  const isGuessed = !isStated && own > 0;
  if (!narrowing.isPrivate && sharedSeconds === Infinity && !isGuessed) return answered;

  const directives = new Map(directivesOf(answered));
  const shared = policyOf(answered, true, asked);
  const isPrivate =
    narrowing.isPrivate ||
    !shared.storable() ||
    (hasCredentials(asked) && !isStated && !directives.has('public') && !directives.has('s-maxage'));
  if (isGuessed || own > seconds) directives.set('max-age', String(Math.min(own, seconds)));
  if (isPrivate)
    for (const name of ['public', 'private', 's-maxage', 'proxy-revalidate']) directives.delete(name);
  else directives.set('s-maxage', String(Math.floor(Math.min(shared.maxAge(), sharedSeconds, seconds))));
  const texts = [...directives].map(([name, value]) => (value === '' ? name : `${name}=${value}`));
  return answered
    .filter(
      (name) => name !== 'cache-control' && (!TARGETED.test(name) || FORBIDS.test(answered.get(name) ?? '')),
    )
    .add('cache-control', (isPrivate ? ['private', ...texts] : texts).join(', '));
}
