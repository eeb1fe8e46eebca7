import { LRUCache } from 'lru-cache';

import { type Entry, type Key, type Owner, type Selection, selects } from './store.js';

/** An allowance for the key, the metadata and the bookkeeping, so that tiny entries cannot outgrow the cap. */
const OVERHEAD_BYTES = 1024;

/**
 * sharp allocates a result among its thread's short-lived blocks, where keeping it stops glibc from handing
 * any of them back. A copy made on this thread lets that arena empty.
 */
export function copyForKeeping(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

export class MemoryStore {
  private readonly entries: LRUCache<string, { owner: Owner; entry: Entry }>;
  /** By owner. Every node applies every purge, so one must not cost a pass over all entries. */
  private readonly owned = new Map<string, Set<string>>();

  constructor(capacity: number) {
    this.entries = new LRUCache({
      // The library reads 0 as no limit; nothing fits in 1.
      maxSize: Math.max(1, capacity),
      sizeCalculation: ({ entry }) => entry.body.length + OVERHEAD_BYTES,
      onInsert: ({ owner }, id) =>
        this.owned.set(owner.id, (this.owned.get(owner.id) ?? new Set<string>()).add(id)),
      dispose: ({ owner }, id) => {
        const ids = this.owned.get(owner.id);
        if (ids?.delete(id) && ids.size === 0) this.owned.delete(owner.id);
      },
    });
  }

  get bytes(): number {
    return this.entries.calculatedSize;
  }

  get(key: Key): Entry | undefined {
    return this.entries.get(key.id)?.entry;
  }

  set({ id, owner }: Key, entry: Entry): void {
    this.entries.set(id, { owner, entry });
  }

  remove(selection: Selection): void {
    const ids =
      'owner' in selection
        ? [...(this.owned.get(selection.owner.id) ?? [])]
        : [...this.entries.entries()].flatMap(([id, { owner }]) => (selects(selection, owner) ? [id] : []));
    for (const id of ids) this.entries.delete(id);
  }

  clear(): void {
    this.entries.clear();
  }
}
