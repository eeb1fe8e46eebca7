import { LRUCache } from 'lru-cache';

import { codeOf, type Problem } from '../errors.js';
import type { Location } from '../sources/source-router.js';

/** A 404 is an answer: the source works, and has no such file. */
export type Outcome = 'answered' | 'refused' | 'failed';

export interface HomeHealth {
  readonly counts: Record<Outcome, number>;
  latest: Outcome;
  /** Milliseconds since 1970. */
  at: number;
  fault?: { readonly at: number; readonly path: string; readonly reason: string };
}

export const MAX_REMOTE_HOSTS = 20;

/** Only fixed words, since a cause's message may quote a URL with its credentials. */
function reasonOf({ code, title, cause }: Problem): string {
  if (code === 'not_found') return 'The source denied access';
  const status =
    cause instanceof Error ? /^The origin answered (\d{3})$/.exec(cause.message)?.[1] : undefined;
  const detail = status ?? codeOf(cause);
  return detail === undefined ? title : `${title} (${detail})`;
}

/** How the fetches from each mount, and from the remote hosts that were asked last, have ended. */
export class SourceHealth {
  readonly totals: Record<Outcome, number> = { answered: 0, refused: 0, failed: 0 };
  /** By `home`. They are apart from the hosts, which visitors choose and could push them out with. */
  readonly mounts = new Map<string, HomeHealth>();
  readonly hosts = new LRUCache<string, HomeHealth>({ max: MAX_REMOTE_HOSTS });

  record({ home, path }: Location, outcome: Outcome, at: number, problem?: Problem): void {
    const homes = home.startsWith('/') ? this.mounts : this.hosts;
    const health = homes.get(home) ?? { counts: { answered: 0, refused: 0, failed: 0 }, latest: outcome, at };
    homes.set(home, health);
    this.totals[outcome]++;
    health.counts[outcome]++;
    health.latest = outcome;
    health.at = at;
    if (problem && outcome !== 'answered') health.fault = { at, path, reason: reasonOf(problem) };
  }
}
