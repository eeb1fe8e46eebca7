import type { Owner } from '../cache/store.js';
import { parseDirectives } from '../cache-directives.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Location } from '../sources/source-router.js';

/** What an origin's `Cache-Control` forbids of shared caches. */
export type Restriction = 'private' | 'no-store';

/**
 * One revision of one source. Other bytes, or another restriction, make a new one. Only `info` changes: a miss adds
 * the facts that take a further read of the file, such as its credits.
 */
export interface CachedSource {
  readonly location: Location;
  /** A digest of the file's bytes. */
  readonly revision: string;
  readonly info: SourceInfo;
  readonly restriction?: Restriction;
  /** When these bytes were found in place of others, in milliseconds since 1970. */
  readonly changedAt?: number;
  /** For a proxied source, the path and query under which these bytes were first seen. Its location has no query. */
  readonly name?: string;
  /** Where version 0.1, for which each query was a source of its own, kept the variants of `name`. */
  readonly formerOwner?: Owner;
  /** Tells this from one with the same bytes before a purge, so that no work in progress passes between them. */
  readonly serial: number;
  /** The purge log's position when the source was asked for it. */
  readonly purgeMark: number;
}

/** `private="Set-Cookie"` restricts only the headers that it names, and so not the image. */
export function parseRestriction(cacheControl = ''): Restriction | undefined {
  const directives = parseDirectives(cacheControl);
  return (['no-store', 'private'] as const).find((name) => directives.get(name) === '');
}
