import type { Owner } from '../cache/store.js';
import { parseDirectives } from '../cache-directives.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Location } from '../sources/source-router.js';

/** What an origin's `Cache-Control` forbids of shared caches. */
export type Restriction = 'private' | 'no-store';

/**
 * One revision of one source. Other bytes, or another restriction, make a new one. A miss adds to `info`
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
  /** Its bytes were handed to the source cache, which has no entry for it and never asks for it. */
  readonly isAdopted?: true;
  /** For an adopted source, the path and query under which its bytes were first seen. */
  readonly name?: string;
  /** Where an earlier release filed its variants, if that was under another name. */
  readonly formerOwner?: Owner;
  /** The source cache sets this while the revision is past its time, and the source has not confirmed it again. */
  isStale: boolean;
  /** Tells this from one with the same bytes before a purge, so that no work in progress passes between them. */
  readonly serial: number;
  /** The purge log's position when the source was asked for it. */
  readonly purgeCount: number;
}

/** `private="Set-Cookie"` restricts only the headers that it names, and so not the image. */
export function parseRestriction(cacheControl = ''): Restriction | undefined {
  const directives = parseDirectives(cacheControl);
  return (['no-store', 'private'] as const).find((name) => directives.get(name) === '');
}
