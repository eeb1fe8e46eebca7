import { LRUCache } from 'lru-cache';

import { keyOf } from '../cache/store.js';
import type { TierEntry, Tier, Tiers } from '../cache/tiers.js';
import type { SourceCache } from '../source-cache/source-cache.js';
import { restrictionOf, sourcesOf, type Variant, type VariantSpec } from './variant.js';

const REPLACED_BYTES = 8 * 1024 ** 2;

/** A file that is sent as it is costs no encoding, so the shared store would only be a second copy of the source. */
function isShared(spec: VariantSpec): boolean {
  return spec.plan.kind !== 'original' && restrictionOf(spec) === undefined;
}

function changedAtOf({ source, watermark }: VariantSpec): number {
  return Math.max(source.changedAt ?? 0, watermark?.changedAt ?? 0);
}

/** Finds and keeps variants in memory, on disk and in the shared store, and decides which of them other nodes get. */
export class VariantCache {
  private readonly replacedVariants = new LRUCache<string, Variant>({
    maxSize: REPLACED_BYTES,
    sizeCalculation: ({ body }) => body.length + 500,
  });

  constructor(
    private readonly tiers: Tiers,
    private readonly sources: SourceCache,
  ) {}

  countRequest({ key }: VariantSpec): void {
    this.tiers.memory.countRequest(key);
  }

  inMemory({ key }: VariantSpec): Variant | undefined {
    return this.tiers.inMemory(key) as Variant | undefined;
  }

  async find(
    spec: VariantSpec,
    asksSharedStore = true,
  ): Promise<{ variant: Variant; via: Tier } | undefined> {
    const mayKeep = (): boolean => !this.wasPurged(spec);
    if (!mayKeep()) return undefined;
    const found =
      (await (asksSharedStore && isShared(spec)
        ? this.tiers.get(spec.key, mayKeep)
        : this.tiers.getLocal(spec.key, mayKeep))) ?? (await this.takeFromFormerOwner(spec));
    if (!found) return undefined;
    const stored = found.entry as Variant;
    const changedAt = changedAtOf(spec);
    if (stored.meta.madeAt >= changedAt) return { variant: stored, via: found.tier };
    // After a roll-back, its own date would give a 304 to a client that holds the image that came in between.
    const variant = { ...stored, meta: { ...stored.meta, madeAt: changedAt } };
    this.keep(spec, variant);
    return { variant, via: found.tier };
  }

  /** What this node holds, without copying it from disk into memory. */
  async local({ key }: VariantSpec): Promise<Variant | undefined> {
    return (await this.tiers.getLocal(key, () => false))?.entry as Variant | undefined;
  }

  async sharedFinal(spec: VariantSpec): Promise<Variant | undefined> {
    return isShared(spec) ? ((await this.tiers.shared?.get(spec.key)) as Variant | undefined) : undefined;
  }

  /** What refining has lately put a smaller file in the place of, which the dashboard may still list as sent. */
  replaced({ id }: VariantSpec, etag: string): Variant | undefined {
    return this.replacedVariants.get(`${id} ${etag}`);
  }

  noteReplaced({ id }: VariantSpec, variant: Variant): void {
    this.replacedVariants.set(`${id} ${variant.meta.etag}`, variant);
  }

  keep(spec: VariantSpec, variant: Variant): void {
    if (!this.wasPurged(spec)) this.tiers.setLocal(spec.key, variant);
  }

  /** Keeps what this node has made, and passes it on if it is a final. */
  publish(spec: VariantSpec, variant: Variant): void {
    const { shared } = this.tiers;
    this.keep(spec, variant);
    if (!shared || variant.meta.stage !== 'final' || !isShared(spec) || this.wasPurged(spec)) return;
    if (this.sources.share(spec.source)) shared.set(spec.key, variant);
  }

  private async takeFromFormerOwner(spec: VariantSpec): Promise<TierEntry | undefined> {
    const { key, source } = spec;
    if (!source.formerOwner) return undefined;
    const name = key.id.slice(key.owner.id.length + 1);
    const found = await this.tiers.get(keyOf(source.formerOwner, name, key.revision), () => false);
    if (found) this.keep(spec, found.entry as Variant);
    return found;
  }

  private wasPurged(spec: VariantSpec): boolean {
    return sourcesOf(spec).some((source) => this.sources.wasPurged(source));
  }
}
