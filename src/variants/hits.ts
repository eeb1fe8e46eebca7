import type { Tier } from '../cache/tiers.js';
import type { VariantParts } from './parts.js';
import type { Variant, VariantSpec } from './variant.js';
import type { VariantRefiner } from './variant-refiner.js';

type Parts = VariantParts & { readonly refiner?: VariantRefiner };

/** Finds the variant of a spec that has been served before, on this node and with no planning. `version` is the URL's `v`. */
export class Hits {
  constructor(private readonly parts: Parts) {}

  /** The variant, if it is in memory and may be served at once. */
  now(spec: VariantSpec, version: string | undefined): Variant | undefined {
    return this.isServable(spec, version) ? this.inMemory(spec) : undefined;
  }

  /** For a caller that knows the source to be current. */
  inMemory(spec: VariantSpec): Variant | undefined {
    const variant = this.parts.cache.inMemory(spec);
    if (variant) this.count(spec, variant);
    return variant;
  }

  /** As `now`, but from the disk too. */
  async soon(
    spec: VariantSpec,
    version: string | undefined,
  ): Promise<{ variant: Variant; via: Tier } | undefined> {
    const found = this.isServable(spec, version) ? await this.parts.cache.find(spec, false) : undefined;
    if (found) this.count(spec, found.variant);
    return found;
  }

  isServable({ source, watermark }: VariantSpec, version: string | undefined): boolean {
    const { sources } = this.parts;
    return sources.isServable(source, version) && (!watermark || sources.isServable(watermark, undefined));
  }

  /** Demand decides what stays in memory, and what is refined. */
  count(spec: VariantSpec, variant: Variant): void {
    this.parts.cache.countRequest(spec);
    this.parts.refiner?.count(spec, variant);
  }
}
