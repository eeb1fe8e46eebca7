import type { ResolvedRequest } from '../../../plan/resolved-request.js';
import type { VariantMeta, VariantSpec } from '../../../variants/variant.js';
import type { PassedThroughImage } from '../../passed-through.js';

/** An answer, which may be sent many times. */
export interface CountedResponse {
  readonly resolved: ResolvedRequest;
  readonly spec: VariantSpec;
  readonly meta: VariantMeta;
  readonly bytes: number;
  tally?: Tally;
}

/** One variant of a source, as it was last sent, and the bytes that it has cost. */
export interface VariantCost {
  readonly id: string;
  answer: CountedResponse | PassedThroughImage;
  bytes: number;
}

export interface SourceCost {
  readonly path: string;
  /** What it may have cost before it came into the table. */
  readonly uncounted: number;
  bytes: number;
  /** Of those, the ones that were the source itself while no lighter file was ready. */
  standInBytes: number;
  requests: number;
  variants: VariantCost[];
  costliest: VariantCost;
  isKept: boolean;
  /** The dashboard's name for it, given when it is first shown. */
  id?: string;
}

/** The way from a repeated hit to its counts. Once its source has been dropped, the hits add up here instead. */
export interface Tally {
  readonly source: SourceCost;
  readonly variant: VariantCost;
  bytes: number;
  requests: number;
}

const CAPACITY = 2000;
const MAX_VARIANTS = 4;

/** A dropped source comes back when one URL's hits have cost this share of the floor. */
const RETURN_SHARE = 0.25;

/**
 * The sources that cost the most bytes, found by Space-Saving: a newcomer is credited with the most that a dropped
 * source had, so one that keeps costing stays. Half are dropped at once, which spares each hit an ordered structure.
 */
export class CostTable {
  private readonly sources = new Map<string, SourceCost>();
  private floor = 0;

  constructor(private readonly capacity = CAPACITY) {}

  get size(): number {
    return this.sources.size;
  }

  /** It runs on every hit, and for a repeated one only adds to numbers. */
  add(sent: CountedResponse): void {
    const { bytes: length, tally } = sent;
    if (!tally) this.enter(sent, length, 1);
    else if (tally.source.isKept) charge(tally.source, tally.variant, length, 1);
    else {
      tally.bytes += length;
      tally.requests++;
      if (tally.bytes >= this.floor * RETURN_SHARE) this.enter(sent, tally.bytes, tally.requests);
    }
  }

  /** A stand-in adds to its source's cost, but any variant that follows takes its place. */
  addPassed(passed: PassedThroughImage): void {
    const [source, variant] = this.recordsOf(passed.source, { id: passed.because, answer: passed, bytes: 0 });
    const standIn = passed.isStandIn ? passed.bytes : 0;
    source.bytes += standIn;
    source.standInBytes += standIn;
    charge(source, variant, passed.bytes - standIn, 1);
  }

  top(count: number): SourceCost[] {
    return [...this.sources.values()].sort((a, b) => b.bytes - a.bytes).slice(0, count);
  }

  find(id: string): SourceCost | undefined {
    return [...this.sources.values()].find((source) => source.id === id);
  }

  private enter(sent: CountedResponse, bytes: number, requests: number): void {
    const { resolved, spec, meta } = sent;
    const path = spec.source.name ?? spec.source.location.path;
    const answer = { resolved, spec, meta, bytes: sent.bytes };
    const [source, variant] = this.recordsOf(path, { id: spec.key.id, answer, bytes: 0 });
    charge(source, variant, bytes, requests);
    sent.tally = { source, variant, bytes: 0, requests: 0 };
  }

  private recordsOf(path: string, fresh: VariantCost): [SourceCost, VariantCost] {
    const source = this.sources.get(path) ?? this.admit(path, fresh);
    return [source, variantIn(source, fresh)];
  }

  private admit(path: string, costliest: VariantCost): SourceCost {
    if (this.sources.size >= this.capacity) this.dropHalf();
    const source = {
      path,
      uncounted: this.floor,
      bytes: 0,
      standInBytes: 0,
      requests: 0,
      variants: [],
      costliest,
      isKept: true,
    };
    this.sources.set(path, source);
    return source;
  }

  private dropHalf(): void {
    const atMost = ({ bytes, uncounted }: SourceCost): number => bytes + uncounted;
    const ranked = [...this.sources.values()].sort((a, b) => atMost(b) - atMost(a));
    for (const source of ranked.slice(this.capacity >> 1)) {
      this.floor = Math.max(this.floor, atMost(source));
      this.sources.delete(source.path);
      source.isKept = false;
      source.variants = [];
    }
  }
}

function charge(source: SourceCost, variant: VariantCost, bytes: number, requests: number): void {
  source.bytes += bytes;
  source.requests += requests;
  variant.bytes += bytes;
  if (variant.bytes > source.costliest.bytes) source.costliest = variant;
}

/** The source's record of this variant, brought up to date. A new one takes the place of the cheapest. */
function variantIn(source: SourceCost, fresh: VariantCost): VariantCost {
  // The variants of a file that has been replaced say nothing of the new one.
  const [before, now] = [source.costliest, fresh].map(
    ({ answer }) => 'spec' in answer && answer.spec.source.revision,
  );
  if (before && now && before !== now) {
    source.variants = [];
    source.costliest = fresh;
  }
  const isSame = ({ id }: VariantCost): boolean => id === fresh.id;
  const known = source.variants.find(isSame) ?? (isSame(source.costliest) ? source.costliest : undefined);
  if (known) return Object.assign(known, { answer: fresh.answer });
  if (source.variants.length >= MAX_VARIANTS) source.variants.sort((a, b) => b.bytes - a.bytes).pop();
  source.variants.push(fresh);
  return fresh;
}
