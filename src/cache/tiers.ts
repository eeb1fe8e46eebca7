import { cacheFolder } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import type { Log } from '../log.js';
import { DiskStore } from './disk.js';
import { MemoryStore } from './memory.js';
import type { Entry, Key, Selection } from './store.js';

export type Tier = 'memory' | 'disk';

/** Results get this share of `cache.memory`; source files and decoded pixels get the rest. */
export const RESULTS_SHARE = 0.5;

/** The tiers as one cache, the fastest first. */
export class Tiers {
  readonly memory: MemoryStore;
  readonly disk?: DiskStore;

  constructor(settings: Settings, log: Log) {
    const { memory, disk } = settings.cache;
    this.memory = new MemoryStore(Math.floor(memory * RESULTS_SHARE));
    if (disk > 0) this.disk = new DiskStore(cacheFolder(settings), disk, log);
  }

  /** An entry from a slower tier is copied into memory, unless it is no longer `isWanted` by the time it is read. */
  async get(key: Key, isWanted: () => boolean): Promise<{ entry: Entry; tier: Tier } | undefined> {
    if (!this.memory.getNow(key)) {
      const entry = await this.disk?.get(key);
      // Memory is looked at again, since a newer entry may have arrived there during the read.
      if (entry && !this.memory.getNow(key)) {
        if (isWanted()) this.memory.set(key, entry);
        return { entry, tier: 'disk' };
      }
    }
    this.disk?.touch(key);
    const entry = this.memory.getNow(key);
    return entry && { entry, tier: 'memory' };
  }

  set(key: Key, entry: Entry): void {
    this.memory.set(key, entry);
    this.disk?.set(key, entry);
  }

  async remove(selection: Selection): Promise<void> {
    await Promise.all([this.memory.remove(selection), this.disk?.remove(selection)]);
  }

  async close(): Promise<void> {
    await Promise.all([this.memory.close(), this.disk?.close()]);
  }
}
