import { LRUCache } from 'lru-cache';

import type { ScratchMemory } from '../cache/scratch.js';
import { type Key, keyOf } from '../cache/store.js';
import type { Tiers } from '../cache/tiers.js';
import type { MemoryBudget } from '../queues/memory-budget.js';
import type { CachedSource } from './cached-source.js';

/** A file that has just been fetched waits this long, and in this share of the budget, for its first render. */
const UNREAD = { ms: 2000, share: 0.125 };

/** Long enough for an image's other widths. After that the copy on disk serves, and results get the memory. */
const IN_MEMORY_MS = 60_000;

function copyKey({ location, revision }: CachedSource): Key {
  return keyOf(location, `copy.${revision}`);
}

/** Keeps sources' files, so that an origin is asked once for all variants. A folder's files need no copy. */
export class SourceFiles {
  private readonly unread: LRUCache<number, Buffer>;
  /** A file can be had for as long as a request holds it, whatever the caches have dropped. */
  private readonly inUse = new WeakMap<CachedSource, WeakRef<Buffer>>();

  constructor(
    private readonly scratch: ScratchMemory,
    private readonly tiers: Pick<Tiers, 'disk'>,
    budget: MemoryBudget,
  ) {
    this.unread = new LRUCache({
      maxSize: Math.max(1, Math.floor(budget.limit * UNREAD.share)),
      sizeCalculation: (bytes) => bytes.length + 1,
      ttl: UNREAD.ms,
      ttlAutopurge: true,
      onInsert: (bytes) => {
        budget.add(bytes.length);
      },
      dispose: (bytes) => {
        budget.add(-bytes.length);
      },
    });
  }

  /** Spares the render that is about to follow a second read, even with every cache turned off. */
  holdForRender({ serial }: CachedSource, bytes: Buffer): void {
    this.unread.set(serial, bytes);
  }

  /** For a caller who keeps `bytes` until it has its variant. */
  lend(source: CachedSource, bytes: Buffer): void {
    this.inUse.set(source, new WeakRef(bytes));
  }

  /** Whether a copy will outlast a wait in the queue. One in memory may be dropped at any time. */
  isOnDisk(source: CachedSource): boolean {
    return this.tiers.disk?.willHave(copyKey(source)) === true;
  }

  set(source: CachedSource, bytes: Buffer): void {
    if (source.location.source.isLocal) return;
    this.scratch.set('file', source.serial, { data: bytes }, this.tiers.disk && IN_MEMORY_MS);
    this.tiers.disk?.set(copyKey(source), { meta: null, body: bytes });
  }

  /** Whether a copy is kept. Asking counts as a use. */
  has(source: CachedSource): boolean {
    return (
      this.tiers.disk?.touch(copyKey(source)) === true ||
      this.scratch.get('file', source.serial) !== undefined
    );
  }

  async get(source: CachedSource): Promise<Buffer | undefined> {
    const { serial, location } = source;
    const kept =
      this.unread.get(serial) ?? this.scratch.get('file', serial)?.data ?? this.inUse.get(source)?.deref();
    this.unread.delete(serial);
    return (
      kept ?? (location.source.isLocal ? undefined : (await this.tiers.disk?.get(copyKey(source)))?.body)
    );
  }

  /** Frees the memory that is held for it, its pixels included. */
  release({ serial }: CachedSource): void {
    this.unread.delete(serial);
    this.scratch.delete(serial);
  }
}
