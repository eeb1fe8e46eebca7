import { LRUCache } from 'lru-cache';

import { type Selection, selects } from '../cache/store.js';
import type { CachedSource } from './cached-source.js';
import type { SourceFacts } from './facts-store.js';
import { NEVER, type Policy, type SourceState } from './source-state.js';

/** All that is known of one source. Only the source cache reads or writes it. */
export interface SourceEntry {
  readonly policy: Policy;
  source: CachedSource;
  /** As they were last stored. */
  facts: SourceFacts;
  state: SourceState;
  /** Present in the state `revalidating`. It gives the state that followed, and never rejects. */
  revalidation?: Promise<SourceState>;
  /** When the facts were last sent to the shared store. */
  sharedAt: number;
  /** When `facts` were last compared with the store's. */
  storedAt: number;
}

/** The entries in memory, by path. The least recently used is evicted, but never one that is pinned. */
export class EntryTable {
  private readonly recent: LRUCache<string, SourceEntry>;
  private readonly pinned = new Map<string, SourceEntry>();

  constructor(capacity: number) {
    this.recent = new LRUCache({
      // Unlike `max`, this takes no memory in advance.
      maxSize: capacity,
      sizeCalculation: () => 1,
    });
  }

  get(path: string): SourceEntry | undefined {
    return this.recent.get(path) ?? this.pinned.get(path);
  }

  /** Does not count as a use. */
  peek(path: string): SourceEntry | undefined {
    return this.recent.peek(path) ?? this.pinned.get(path);
  }

  add({ source, state, policy, facts }: Pick<SourceEntry, 'source' | 'state' | 'policy' | 'facts'>): void {
    this.recent.set(source.location.path, { source, state, policy, facts, storedAt: NEVER, sharedAt: NEVER });
  }

  pin(entry: SourceEntry): void {
    this.pinned.set(entry.source.location.path, entry);
  }

  /** False if the entry was removed while it was pinned. */
  unpin(entry: SourceEntry): boolean {
    const { path } = entry.source.location;
    if (this.pinned.get(path) !== entry) return false;
    this.pinned.delete(path);
    this.recent.set(path, entry);
    return true;
  }

  remove(selection: Selection): SourceEntry[] {
    const candidates =
      'owner' in selection
        ? [this.peek(selection.owner.path)]
        : [...this.recent.values(), ...this.pinned.values()];
    const removed = candidates
      .filter((entry) => entry !== undefined)
      .filter(({ source }) => selects(selection, source.location));
    for (const entry of removed) {
      this.recent.delete(entry.source.location.path);
      this.pinned.delete(entry.source.location.path);
    }
    return removed;
  }
}
