import { LRUCache } from 'lru-cache';

import { FrequencySketch } from './frequency.js';
import { type Entry, type Key, type Selection, selects } from './store.js';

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

/** New entries stay in this share of the memory whatever their demand, which gives them time to show some. */
const RECENT_SHARE = 0.05;
const USUAL_ENTRY_BYTES = 16_384;

interface Slot extends Entry {
  readonly key: Key;
}

function sizeOf({ body }: Entry): number {
  return body.length + OVERHEAD_BYTES;
}

function oldestIn(entries: LRUCache<string, Slot>): Slot | undefined {
  const oldest = entries.rvalues().next();
  return oldest.done ? undefined : oldest.value;
}

/**
 * Results in memory, by the policy W-TinyLFU: an entry displaces the least recently used only if it is asked for more
 * often. So one pass over a library leaves what is popular in place.
 */
export class MemoryStore {
  private readonly recent: LRUCache<string, Slot>;
  private readonly frequent: LRUCache<string, Slot>;
  private readonly demand: FrequencySketch;
  /** By owner. Every node applies every purge, so one must not cost a pass over all entries. */
  private readonly owned = new Map<string, Set<string>>();
  private reserved = 0;

  constructor(private readonly capacity: number) {
    const options: LRUCache.Options<string, Slot, unknown> = {
      // The cap is on both together, and is kept by `trim`.
      maxSize: Number.MAX_SAFE_INTEGER,
      sizeCalculation: sizeOf,
      onInsert: ({ key: { owner } }, id) =>
        this.owned.set(owner.id, (this.owned.get(owner.id) ?? new Set<string>()).add(id)),
      dispose: ({ key: { owner } }, id) => {
        const ids = this.owned.get(owner.id);
        if (ids?.delete(id) && ids.size === 0) this.owned.delete(owner.id);
      },
    };
    this.recent = new LRUCache(options);
    this.frequent = new LRUCache(options);
    this.demand = new FrequencySketch(capacity / USUAL_ENTRY_BYTES);
  }

  get bytes(): number {
    return this.recent.calculatedSize + this.frequent.calculatedSize;
  }

  /** Counts a request for an entry, wherever it is then found. */
  countRequest({ hash }: Key): void {
    this.demand.add(hash);
  }

  get({ id }: Key): Entry | undefined {
    return this.frequent.get(id) ?? this.recent.get(id);
  }

  /** For an entry that is new, or has no other home. */
  set(key: Key, entry: Entry): void {
    const home = this.frequent.has(key.id) ? this.frequent : this.recent;
    if (sizeOf(entry) > this.room) home.delete(key.id);
    else home.set(key.id, { key, meta: entry.meta, body: entry.body });
    this.trim();
  }

  /** Keeps a copy of an entry from the disk, if it has earned the room. */
  offer(key: Key, entry: Entry): void {
    if (!this.admits(key, sizeOf(entry)) || this.get(key)) return;
    this.frequent.set(key.id, { key, meta: entry.meta, body: copyForKeeping(entry.body) });
    this.trim();
  }

  /** Sets this much of the capacity aside for other uses, in place of the amount before. */
  reserve(bytes: number): void {
    this.reserved = bytes;
    this.trim();
  }

  remove(selection: Selection): void {
    const ids =
      'owner' in selection
        ? [...(this.owned.get(selection.owner.id) ?? [])]
        : [...this.recent.values(), ...this.frequent.values()].flatMap(({ key }) =>
            selects(selection, key.owner) ? [key.id] : [],
          );
    for (const id of ids) if (!this.frequent.delete(id)) this.recent.delete(id);
  }

  clear(): void {
    this.recent.clear();
    this.frequent.clear();
  }

  private get room(): number {
    return this.capacity - this.reserved;
  }

  private admits(key: Key, size: number): boolean {
    if (this.bytes + size <= this.room) return true;
    const victim = size <= this.room ? oldestIn(this.frequent) : undefined;
    return victim !== undefined && this.demand.of(key.hash) > this.demand.of(victim.key.hash);
  }

  private trim(): void {
    while (this.recent.size > 1 && this.recent.calculatedSize > this.capacity * RECENT_SHARE) {
      const slot = this.recent.pop();
      if (slot && this.admits(slot.key, sizeOf(slot))) this.frequent.set(slot.key.id, slot);
    }
    while (this.bytes > this.room && (this.frequent.pop() ?? this.recent.pop()));
  }
}
