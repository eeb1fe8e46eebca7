import { LRUCache } from 'lru-cache';

import { trackedCount } from '../../cache/capacity.js';
import { NegativeCache } from '../../cache/negative-cache.js';
import type { Clock } from '../../clock.js';
import type { Settings } from '../../config/schema.js';
import { Problem } from '../../errors.js';
import type { Services } from '../../http/services.js';
import type { Client } from '../../queues/single-flight.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import { examine } from '../../source-cache/examine.js';
import type { SourceFacts } from '../../source-cache/facts-store.js';
import type { Source } from '../../sources/source.js';
import type { Location } from '../../sources/source-router.js';

/** Stands for a site's origin in the source router. Only visitors ask that origin, so nothing can be fetched from here. */
export const ASKED_BY_VISITORS: Source = {
  isLocal: false,
  groupsQueries: true,
  fetch: () => Promise.reject(new Problem('not_found')),
  close: () => Promise.resolve(),
};

/** Names a source. `path` may end in a query, which `location` leaves out. */
interface Named {
  readonly path: string;
  readonly location: Location;
}

/** How long a file that could not be read is remembered, since the same bytes would fail again. */
const UNREADABLE_MS = 60_000;

/** Turns the files that an origin has sent to visitors into sources. Equal bytes at one path are one source, whatever the query. */
export class ReceivedSources {
  private readonly revisions: LRUCache<string, CachedSource>;
  private readonly failures: NegativeCache;

  constructor(
    private readonly settings: Settings,
    private readonly services: Services,
    clock: Clock,
  ) {
    this.revisions = new LRUCache({ maxSize: trackedCount(settings), sizeCalculation: () => 1 });
    this.failures = new NegativeCache(clock);
  }

  find(location: Location, revision: string): CachedSource | undefined {
    const source = this.revisions.get(`${location.id} ${revision}`);
    return source && !this.services.sourceCache.wasPurged(source) ? source : undefined;
  }

  /** Takes a file whose digest is `revision`. It is examined and copied only once. */
  async receive(
    { path, location }: Named,
    bytes: Buffer,
    revision: string,
    client: Client,
  ): Promise<CachedSource> {
    const { files, queues, sourceCache } = this.services;
    const key = `received ${location.id} ${revision}`;
    this.failures.throwIfCached(key);
    const source =
      this.find(location, revision) ??
      (await queues.flights.join(key, location, client, async (ticket) => {
        const info = await examine(bytes, this.settings.limits, queues.encoders, ticket).catch(
          (error: unknown) => {
            if (error instanceof Problem && error.status < 500) this.failures.set(key, error, UNREADABLE_MS);
            throw error;
          },
        );
        return this.sourceOf({ path, location }, { revision, info, validators: {} });
      }));
    files.lend(source, bytes);
    if (!files.has(source) && !sourceCache.wasPurged(source)) {
      files.holdForRender(source, bytes);
      files.set(source, bytes);
    }
    return source;
  }

  sourceOf({ path, location }: Named, facts: SourceFacts, formerOwner?: Location): CachedSource {
    const source = this.find(location, facts.revision) ?? {
      ...this.services.sourceCache.adopt(location, facts),
      name: path,
      formerOwner,
    };
    this.revisions.set(`${location.id} ${facts.revision}`, source);
    return source;
  }
}
