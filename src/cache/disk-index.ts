import { LRUCache } from 'lru-cache';

/** Files are counted as the whole blocks that they take up. */
const BLOCK_BYTES = 4096;

/** How the id of a source's facts ends. Those for one query have more after this, and are entries like any other. */
const FACTS = '-source';

export function blocksOf(size: number): number {
  return Math.max(1, Math.ceil(size / BLOCK_BYTES)) * BLOCK_BYTES;
}

export function ownerIdOf(id: string): string {
  return id.slice(0, id.indexOf('-'));
}

/**
 * The sizes of the disk cache's files, and the order in which they leave: the least recently used first. But a source's
 * facts stay for as long as it has other entries. Those cannot be served without the facts, and a hit never reads them.
 */
export class DiskIndex {
  private readonly sizes = new LRUCache<string, number>({
    // The cap changes with the room on the disk, and is kept by `shrinkTo`.
    maxSize: Number.MAX_SAFE_INTEGER,
    sizeCalculation: blocksOf,
  });
  /** Facts whose turn to leave has passed. They go with their source's last entry. */
  private readonly spared = new Map<string, number>();
  /** By owner, how many entries it has besides its facts. */
  private readonly dependants = new Map<string, number>();
  private sparedBytes = 0;

  get bytes(): number {
    return this.sizes.calculatedSize + this.sparedBytes;
  }

  has(id: string): boolean {
    return this.sizes.has(id) || this.spared.has(id);
  }

  /** Counts as a use, and gives the file's size. */
  use(id: string): number | undefined {
    return this.sizes.get(id) ?? this.restore(id);
  }

  add(id: string, size: number): void {
    this.delete(id);
    this.sizes.set(id, size);
    this.countDependant(id, 1);
  }

  delete(id: string): void {
    this.restore(id);
    if (this.sizes.delete(id) && this.countDependant(id, -1) === 0) this.restore(ownerIdOf(id) + FACTS);
  }

  clear(): void {
    for (const table of [this.sizes, this.spared, this.dependants]) table.clear();
    this.sparedBytes = 0;
  }

  /** Forgets entries until the rest fit, and gives their ids. */
  shrinkTo(capacity: number): string[] {
    const evicted: string[] = [];
    while (this.bytes > capacity) {
      const oldest = this.sizes.rkeys().next();
      if (oldest.done) break;
      const id = oldest.value;
      const owner = ownerIdOf(id);
      const facts = owner + FACTS;
      const dependants = this.dependants.get(owner) ?? 0;
      if (id === facts && dependants > 0) this.spare(id);
      else {
        const leaving = dependants === 1 && this.spared.has(facts) ? [id, facts] : [id];
        for (const one of leaving) this.delete(one);
        evicted.push(...leaving);
      }
    }
    return evicted;
  }

  private spare(id: string): void {
    const size = this.sizes.peek(id) ?? 0;
    this.sizes.delete(id);
    this.spared.set(id, size);
    this.sparedBytes += blocksOf(size);
  }

  /** Puts spared facts back in line, and gives their size. */
  private restore(id: string): number | undefined {
    const size = this.spared.get(id);
    if (size === undefined) return undefined;
    this.spared.delete(id);
    this.sparedBytes -= blocksOf(size);
    this.sizes.set(id, size);
    return size;
  }

  /** Gives the owner's new count, or nothing if these are its facts. */
  private countDependant(id: string, change: number): number | undefined {
    if (id.endsWith(FACTS)) return undefined;
    const owner = ownerIdOf(id);
    const count = (this.dependants.get(owner) ?? 0) + change;
    if (count > 0) this.dependants.set(owner, count);
    else this.dependants.delete(owner);
    return count;
  }
}
