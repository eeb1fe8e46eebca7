import type { PurgeHistory } from '../cache/purges/history.js';
import { type Entry, type Key, keyOf } from '../cache/store.js';
import type { Tiers } from '../cache/tiers.js';
import type { Settings } from '../config/schema.js';
import { digestOf } from '../digest.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Validators } from '../sources/source.js';
import type { Location } from '../sources/source-router.js';
import type { Restriction } from './cached-source.js';

/** What is stored about a source, beside its variants. This is a stored format: a new field must be optional. */
export interface SourceFacts {
  /** A digest of the file's bytes. */
  readonly revision: string;
  readonly validators: Validators;
  readonly info: SourceInfo;
  readonly restriction?: Restriction;
  /** When the source confirmed these bytes, in milliseconds since 1970. Null once it has withdrawn them. */
  readonly confirmedAt?: number | null;
  /** When these bytes were found in place of others. */
  readonly changedAt?: number;
  /** The era of the purge history in which the file was last seen whole. Absent is 0. */
  readonly era?: number;
}

/** Storing each confirmation would be a write for each revalidation, so the time may lag by this share of `staleIfError`. */
export const STORED_TIME_LAG = 1 / 16;

function factsKey(location: Location, query = ''): Key {
  return keyOf(location, query === '' ? 'source' : `source.${digestOf(query)}`);
}

function entryOf(facts: SourceFacts): Entry<SourceFacts> {
  return { meta: facts, body: Buffer.alloc(0) };
}

/** Keeps sources' facts on disk and in the shared store, so that a restart or a new node need not download them. */
export class FactsStore {
  constructor(
    private readonly cache: Settings['cache'],
    private readonly tiers: Pick<Tiers, 'disk' | 'shared'>,
    private readonly history: PurgeHistory,
  ) {}

  async load(location: Location, asksSharedStore: () => boolean): Promise<SourceFacts | undefined> {
    const own = await this.loadLocal(location);
    if (own || location.source.isLocal || !asksSharedStore()) return own;
    const shared = await this.tiers.shared?.get(factsKey(location));
    // Purges delete from the shared store directly, so its facts hold even if this node missed one.
    return shared && this.history.inThisEra(shared.meta as SourceFacts);
  }

  /** A source that groups its queries has facts for each, and they stay on this node. */
  async loadLocal(location: Location, query?: string): Promise<SourceFacts | undefined> {
    return (await this.tiers.disk?.get(factsKey(location, query)))?.meta as SourceFacts | undefined;
  }

  save(location: Location, facts: SourceFacts, query?: string): void {
    this.tiers.disk?.set(factsKey(location, query), entryOf(facts));
  }

  /** Counts as a use, and says whether there is nothing to write again. */
  touch(location: Location, query?: string): boolean {
    return this.tiers.disk?.touch(factsKey(location, query)) ?? true;
  }

  /** Stores what a revalidation has found, if that is worth a write, and gives the facts as they are then stored. */
  update(location: Location, stored: SourceFacts, found: SourceFacts): SourceFacts {
    const lag = (found.confirmedAt ?? 0) - (stored.confirmedAt ?? 0);
    const isTurn =
      found.revision !== stored.revision || (found.confirmedAt === null) !== (stored.confirmedAt === null);
    const isNews =
      isTurn || found.validators !== stored.validators || found.restriction !== stored.restriction;
    const isLagging = this.cache.staleIfError > 0 && lag > this.cache.staleIfError * 1000 * STORED_TIME_LAG;
    // Touching counts as a use: without the facts, the variants cannot be served while the source is down.
    const isStored = this.touch(location);
    if (isStored && !isNews && !isLagging) return stored;
    this.save(location, found);
    // A new node goes by the shared facts while the source is down, so they must follow it too.
    if (!this.mayShare(found)) {
      const wasShared = stored.confirmedAt !== null && (!stored.restriction || this.cache.ignoreCacheControl);
      if (wasShared && isNews) this.share(location, { ...stored, validators: {}, confirmedAt: null });
    } else if (isTurn || isLagging) this.share(location, found);
    return found;
  }

  /** Whether a purge may have been missed since the file was last seen whole. */
  isDoubted(facts: SourceFacts): boolean {
    return this.history.isFromEarlierEra(facts);
  }

  mayShare(facts: SourceFacts): boolean {
    return (!facts.restriction || this.cache.ignoreCacheControl) && !this.isDoubted(facts);
  }

  /** Reading a folder's file is quicker than asking the shared store, so a folder's facts are not sent. */
  share(location: Location, facts: SourceFacts): void {
    if (!location.source.isLocal)
      this.tiers.shared?.set(factsKey(location), entryOf({ ...facts, era: undefined }));
  }
}
