import { LRUCache } from 'lru-cache';

import type { Purge } from '../cache/purges/history.js';
import { type ImageKey, type LearnedImage, onAnyPage } from './learned-image.js';

/** What an entry takes in V8's heap, with the table's own bookkeeping, rounded up. */
const BYTES = { image: 900, size: 96 };

/** Past these limits, an image that was reported long ago is dropped. */
const MOST = { imagesOfPage: 300, pagesOfSource: 5000 };

/** The entries of one page or one source. Each change makes a new `Group`, so callers can use it as a cache key. */
export interface Group {
  readonly images: Set<LearnedImage>;
}

function keyOf({ source, shape }: ImageKey, page: number): string {
  return `${page} ${shape} ${source}`;
}

function join<Key>(groups: Map<Key, Group>, key: Key, image: LearnedImage): void {
  groups.set(key, { images: (groups.get(key)?.images ?? new Set()).add(image) });
}

function leave<Key>(groups: Map<Key, Group>, key: Key, image: LearnedImage): void {
  const images = groups.get(key)?.images;
  if (images?.delete(image) && images.size > 0) groups.set(key, { images });
  else if (images?.size === 0) groups.delete(key);
}

/** What is learned of each image on each page, within `layout.memory`. What was used longest ago goes first. */
export class SizeTable {
  private readonly entries: LRUCache<string, LearnedImage>;
  private readonly byPage = new Map<number, Group>();
  private readonly bySource = new Map<string, Group>();
  private readonly merged = new WeakMap<Group, LearnedImage>();

  constructor(capacity: number) {
    this.entries = new LRUCache({
      maxSize: capacity,
      sizeCalculation: ({ sizes, placement }, key) =>
        BYTES.image +
        3 * key.length +
        (sizes.length + (placement ? 4 + placement.preloadIn.length : 0)) * BYTES.size,
      onInsert: (image) => {
        join(this.byPage, image.page, image);
        join(this.bySource, image.source, image);
      },
      dispose: (image) => {
        leave(this.byPage, image.page, image);
        leave(this.bySource, image.source, image);
      },
    });
  }

  get bytes(): number {
    return this.entries.calculatedSize;
  }

  /** The number of sources. */
  get size(): number {
    return this.bySource.size;
  }

  get entryCount(): number {
    return this.entries.size;
  }

  get(key: ImageKey, page: number): LearnedImage | undefined {
    return this.entries.get(keyOf(key, page));
  }

  /** As `get`, but does not mark the entry as recently used. */
  peek(key: ImageKey, page: number): LearnedImage | undefined {
    return this.entries.peek(keyOf(key, page));
  }

  ofPage(page: number): Group | undefined {
    return this.byPage.get(page);
  }

  ofSource(source: string): Group | undefined {
    return this.bySource.get(source);
  }

  onAnyPage(key: ImageKey): LearnedImage | undefined {
    const group = this.bySource.get(key.source);
    const last = group && this.merged.get(group);
    if (!group || last?.shape === key.shape) return last;
    const image = onAnyPage(key, [...group.images]);
    if (image) this.merged.set(group, image);
    return image;
  }

  set(image: LearnedImage): void {
    this.entries.set(keyOf(image, image.page), image);
    this.trim(this.byPage.get(image.page), MOST.imagesOfPage);
    this.trim(this.bySource.get(image.source), MOST.pagesOfSource);
  }

  delete(image: LearnedImage): void {
    this.entries.delete(keyOf(image, image.page));
  }

  /** Gives the sources that it removed. */
  remove(purge: Purge): string[] {
    const named =
      'path' in purge ? [purge.path] : this.sources().filter((one) => one.startsWith(purge.prefix));
    const sources = named.filter((source) => this.bySource.has(source));
    for (const source of sources)
      for (const image of [...(this.ofSource(source)?.images ?? [])]) this.delete(image);
    return sources;
  }

  sources(): string[] {
    return [...this.bySource.keys()];
  }

  /** The least recently used first. */
  all(): LearnedImage[] {
    return [...this.entries.values()].reverse();
  }

  private trim(group: Group | undefined, most: number): void {
    const images = group && group.images.size > most ? [...group.images] : [];
    // A site's entry with no known file may come from a false report, so it is dropped before a real image is.
    const oldest = images.find(({ id, file }) => id !== undefined && !file) ?? images[0];
    if (oldest) this.delete(oldest);
  }
}
