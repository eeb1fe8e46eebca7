import { entryIn, type Slot } from '../cache/memory.js';
import type { Clock } from '../clock.js';
import type { CachedSource } from '../source-cache/cached-source.js';
import type { SourceEntry } from '../source-cache/entry-table.js';
import type { SourceCache } from '../source-cache/source-cache.js';
import type { Variant, VariantSpec } from './variant.js';
import type { VariantCache } from './variant-cache.js';
import type { VariantRefiner } from './variant-refiner.js';

/**
 * What the hits on one spec remember between them. Over a large library a lookup costs its misses in the processor's
 * cache, so a hit follows these few references, and tells the caches of its use only now and then.
 */
export class HitMemo {
  readonly source: CachedSource;
  readonly watermark?: CachedSource;
  handle?: SourceEntry = undefined;
  slot?: Slot = undefined;
  /** Hits that the caches and the refiner have not yet counted, the most that may wait so, and the cache's age at the last count. */
  uncounted = 0;
  maxUncounted = 0;
  countedAt = 0;

  constructor(
    readonly spec: VariantSpec,
    readonly version: string | undefined,
  ) {
    this.source = spec.source;
    this.watermark = spec.watermark;
  }
}

/** A hit that has to wait. */
export interface Waiting {
  /** A body from the disk is lent only until this returns. */
  send(variant: Variant, via: 'memory' | 'disk'): void;
  /** It turned out to need the ordinary path. */
  giveUp(): void;
}

interface Parts {
  readonly sources: SourceCache;
  readonly cache: VariantCache;
  readonly clock: Clock;
  readonly refiner?: VariantRefiner;
}

const MAX_UNCOUNTED = 64;
/** The tables of URLs and sources take far longer than this to fill. */
const MS_PER_AGE = 30_000;

/** Finds variants for the fast path, with callbacks: a promise for each step would cost as much as the hit. */
export class Hits {
  constructor(private readonly parts: Parts) {}

  /** The variant, if it is in memory and may be served at once. */
  now(memo: HitMemo): Variant | undefined {
    return this.isServable(memo) ? this.fromMemory(memo) : undefined;
  }

  /** For one that needs a quick check of its source, or a read from the disk. It says whether it took the request. */
  soon(memo: HitMemo, waiting: Waiting): boolean {
    const { sources } = this.parts;
    if (this.isServable(memo)) return this.fromDisk(memo, waiting);
    const { source, watermark, version, handle } = memo;
    if (!handle || (watermark && !sources.isServable(watermark, undefined))) return false;
    return sources.checkQuickly(source, version, handle, (isConfirmed) => {
      const variant = isConfirmed ? this.fromMemory(memo) : undefined;
      if (variant) waiting.send(variant, 'memory');
      else if (!isConfirmed || !this.fromDisk(memo, waiting)) waiting.giveUp();
    });
  }

  private isServable(memo: HitMemo): boolean {
    const { sources } = this.parts;
    const { source, watermark, version } = memo;
    if (!memo.handle?.isKept) memo.handle = sources.handleOf(source);
    return (
      sources.isServable(source, version, memo.handle) &&
      (!watermark || sources.isServable(watermark, undefined))
    );
  }

  private fromMemory(memo: HitMemo): Variant | undefined {
    const { cache, clock } = this.parts;
    const age = Math.floor(cache.age + clock.now() / MS_PER_AGE);
    if (memo.slot?.body && memo.countedAt === age && memo.uncounted < memo.maxUncounted) memo.uncounted++;
    else {
      // Hits on a variant that has since been replaced are no demand for the new one.
      if (!memo.slot?.body) memo.uncounted = 0;
      memo.slot = cache.inMemory(memo.spec);
      if (!memo.slot) return undefined;
      memo.countedAt = age;
      this.countUses(memo, entryIn(memo.slot) as Variant);
    }
    cache.countRequest(memo.slot);
    return entryIn(memo.slot) as Variant;
  }

  private fromDisk(memo: HitMemo, waiting: Waiting): boolean {
    const { cache } = this.parts;
    return cache.lendFromDisk(memo.spec, (variant) => {
      if (!variant) {
        waiting.giveUp();
        return;
      }
      cache.countRequest(memo.spec.key);
      this.countUses(memo, variant);
      waiting.send(variant, 'disk');
    });
  }

  private countUses(memo: HitMemo, variant: Variant): void {
    this.parts.sources.handleOf(memo.source);
    memo.maxUncounted =
      (this.parts.refiner?.count(memo.spec, variant, memo.uncounted + 1) ?? true) ? MAX_UNCOUNTED : 0;
    memo.uncounted = 0;
  }
}
