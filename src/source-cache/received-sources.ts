import { LRUCache } from 'lru-cache';

import { trackedCount } from '../cache/capacity.js';
import { NegativeCache } from '../cache/negative-cache.js';
import type { Clock } from '../clock.js';
import type { Settings } from '../config/schema.js';
import { splitTarget } from '../dialects/source-path.js';
import { Problem } from '../errors.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { Client, SingleFlight } from '../queues/single-flight.js';
import type { Location, SourceRouter } from '../sources/source-router.js';
import type { CachedSource } from './cached-source.js';
import type { FactsStore, SourceFacts } from './facts-store.js';
import type { SourceCache } from './source-cache.js';
import type { SourceFiles } from './source-files.js';

interface Parts {
  readonly settings: Settings;
  readonly router: SourceRouter;
  readonly sources: SourceCache;
  readonly store: FactsStore;
  readonly files: SourceFiles;
  readonly flights: SingleFlight;
  readonly examine: (bytes: Buffer, ticket: Ticket) => Promise<SourceInfo>;
  readonly clock: Clock;
}

/** The same bytes will fail again. */
const UNREADABLE_MS = 60_000;

/**
 * The files that a site's origin has sent to visitors. They are known by their bytes, and it never asks for one. A
 * path here may end in a query, but all of a path's files have one owner in the caches, so one purge covers them.
 */
export class ReceivedSources {
  /** By owner and digest. */
  private readonly revisions: LRUCache<string, CachedSource>;
  /** What each path and query gave last, to whichever visitor. */
  private readonly latest: LRUCache<string, CachedSource>;
  private readonly failures: NegativeCache;

  constructor(private readonly parts: Parts) {
    const most = trackedCount(parts.settings);
    this.revisions = new LRUCache({ maxSize: most, sizeCalculation: () => 1 });
    this.latest = new LRUCache({
      maxSize: most * 200,
      sizeCalculation: (_, path) => Math.max(200, path.length),
    });
    this.failures = new NegativeCache(parts.clock);
  }

  covers(path: string): boolean {
    return this.parts.settings.site && this.parts.router.isProxied(path);
  }

  locate(path: string): Location {
    return this.parts.router.locate(splitTarget(path)[0]);
  }

  peek(path: string): CachedSource | undefined {
    return this.unlessPurged(this.latest.peek(path));
  }

  /** Whether these bytes have been taken for this path before, under any query. */
  has(location: Location, revision: string): boolean {
    return this.find(location, revision) !== undefined;
  }

  unlessPurged(source: CachedSource | undefined): CachedSource | undefined {
    return source && !this.parts.sources.wasPurged(source) ? source : undefined;
  }

  /** Takes a file whose digest is `revision`. It is examined and copied only once. */
  async receive(
    path: string,
    location: Location,
    bytes: Buffer,
    revision: string,
    client: Client,
  ): Promise<CachedSource> {
    const { files, flights, examine } = this.parts;
    const key = `received ${location.id} ${revision}`;
    this.failures.throwIfCached(key);
    const source =
      this.find(location, revision) ??
      (await flights.join(key, location, client, async (ticket) => {
        const info = await examine(bytes, ticket).catch((error: unknown) => {
          if (error instanceof Problem && error.status < 500) this.failures.set(key, error, UNREADABLE_MS);
          throw error;
        });
        return this.sourceOf(path, location, { revision, info, validators: {} });
      }));
    if (!files.has(source) && this.unlessPurged(source)) {
      files.holdForRender(source, bytes);
      files.set(source, bytes);
    }
    this.latest.set(path, source);
    return source;
  }

  /** What was stored of a path before a restart. */
  async load(
    path: string,
    location: Location,
  ): Promise<{ source: CachedSource; facts: SourceFacts } | undefined> {
    const facts = await this.parts.store.loadLocal(location, splitTarget(path)[1]);
    if (!facts) return undefined;
    const source = this.sourceOf(path, location, facts);
    if (!this.peek(path)) this.latest.set(path, source);
    return { source, facts };
  }

  save(
    path: string,
    source: CachedSource,
    facts: Pick<SourceFacts, 'confirmedAt' | 'answer' | 'wasRefused'>,
  ): void {
    const { location, revision, info } = source;
    if (this.unlessPurged(source))
      this.parts.store.save(location, { revision, info, validators: {}, ...facts }, splitTarget(path)[1]);
  }

  /** For work that has no visitor, such as warming. */
  async stored(path: string): Promise<CachedSource> {
    const source =
      this.unlessPurged(this.latest.get(path)) ?? (await this.load(path, this.locate(path)))?.source;
    if (source && this.hasCopy(source)) return source;
    throw new Problem('not_found', "No copy is stored. A site's image is fetched only by its visitors.");
  }

  hasCopy(source: CachedSource): boolean {
    return this.parts.files.has(source);
  }

  copyOf(source: CachedSource): Promise<Buffer | undefined> {
    return this.parts.files.get(source);
  }

  private find(location: Location, revision: string): CachedSource | undefined {
    return this.unlessPurged(this.revisions.get(`${location.id} ${revision}`));
  }

  private sourceOf(path: string, location: Location, facts: SourceFacts): CachedSource {
    const { sources, router } = this.parts;
    const source = this.find(location, facts.revision) ?? {
      ...sources.adopt(location, facts),
      name: path,
      formerOwner:
        path === location.path || sources.wasEverPurged(location) ? undefined : router.locate(path),
    };
    this.revisions.set(`${location.id} ${facts.revision}`, source);
    return source;
  }
}
