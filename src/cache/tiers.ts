import { cacheFolder } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import type { Log } from '../log.js';
import { DiskStore } from './disk.js';
import { copyForKeeping, MemoryStore } from './memory.js';
import type { PurgeHistory } from './purges/history.js';
import { ScratchMemory } from './scratch.js';
import type { SharedStore } from './shared/store.js';
import type { Entry, Key, Selection } from './store.js';

export type Tier = 'memory' | 'disk' | 'shared';

export interface TierEntry {
  readonly entry: Entry;
  readonly tier: Tier;
}

/** Source files and decoded pixels may take this share of `cache.memory`. Results have all that those are not using. */
const SCRATCH_SHARE = 0.5;

/** How long a stop waits for entries to be written. Scanning a large folder, which comes first, can take minutes. */
const CLOSING_MS = 5000;

/** The tiers as one cache, the fastest first. Memory and disk are local to this node. */
export class Tiers {
  readonly memory: MemoryStore;
  readonly scratch: ScratchMemory;

  private constructor(
    capacity: number,
    readonly disk?: DiskStore,
    readonly shared?: SharedStore,
  ) {
    this.memory = new MemoryStore(capacity);
    this.scratch = new ScratchMemory(Math.floor(capacity * SCRATCH_SHARE), (bytes) => {
      this.memory.reserve(bytes);
    });
  }

  /** The S3 client is loaded only if there is a shared store. */
  static async open(settings: Settings, history: PurgeHistory, log: Log): Promise<Tiers> {
    const { memory, disk, shared: from } = settings.cache;
    const { sharedEndpoint: endpoint, sharedRegion: region, sharedAddressing: addressing } = settings.cache;
    return new Tiers(
      memory,
      disk > 0 ? new DiskStore(cacheFolder(settings), disk, log, settings.limits.memory) : undefined,
      from === undefined
        ? undefined
        : await (
            await import('./shared/store.js')
          ).SharedStore.open({ from, endpoint, region, addressing }, history, log),
    );
  }

  /** It counts as a use on disk too, or what is most in demand would be the first to leave there. */
  inMemory(key: Key): Entry | undefined {
    this.disk?.touch(key);
    return this.memory.get(key);
  }

  /** An entry from the disk is offered to memory, unless it is no longer `isWanted` by the time it is read. */
  async getLocal(key: Key, isWanted: () => boolean): Promise<TierEntry | undefined> {
    if (!this.memory.get(key)) {
      const entry = await this.disk?.get(key);
      // Memory is looked at again, since a newer entry may have arrived there during the read.
      if (entry && !this.memory.get(key)) {
        if (isWanted()) this.memory.offer(key, entry);
        return { entry, tier: 'disk' };
      }
    }
    const entry = this.inMemory(key);
    return entry && { entry, tier: 'memory' };
  }

  /** The same, and then the shared store. */
  async get(key: Key, isWanted: () => boolean): Promise<TierEntry | undefined> {
    const local = await this.getLocal(key, isWanted);
    if (local || !this.shared) return local;
    const entry = await this.shared.get(key);
    const arrived = this.memory.get(key);
    if (!entry) return arrived && { entry: arrived, tier: 'memory' };
    if (isWanted() && !arrived) this.setLocal(key, { ...entry, body: copyForKeeping(entry.body) });
    return { entry, tier: 'shared' };
  }

  setLocal(key: Key, entry: Entry): void {
    this.memory.set(key, entry);
    this.disk?.set(key, entry);
  }

  async removeLocal(selection: Selection): Promise<void> {
    this.memory.remove(selection);
    await this.disk?.remove(selection);
  }

  async close(): Promise<void> {
    this.scratch.clear();
    this.memory.clear();
    await Promise.all([this.disk?.close(CLOSING_MS), this.shared?.close(CLOSING_MS)]);
  }
}
