import { copyForKeeping } from '../cache/memory.js';
import { type Entry, type Key, keyOf } from '../cache/store.js';
import { digestOf, digestInSlices } from '../digest.js';
import type { SourceType } from '../formats.js';
import { type Plan, planKey } from '../plan/plan.js';
import type { CachedSource, Restriction } from '../source-cache/cached-source.js';

/** What is stored with a variant's bytes. */
export interface VariantMeta {
  readonly type: SourceType | 'json';
  /** A draft may yet be replaced by something smaller. */
  readonly stage: 'draft' | 'final';
  /** Set when the bytes are the source's own. */
  readonly isOriginal?: boolean;
  readonly score?: number;
  /** Set on a final that a second step may make smaller, which starts from its `quality` setting. */
  readonly isFirstStep?: true;
  readonly quality?: number;
  readonly etag: string;
  /** Milliseconds since 1970. */
  readonly madeAt: number;
}

export type Variant = Entry<VariantMeta>;

/** A plan for one revision of a source, and the key of its result. */
export interface VariantSpec {
  readonly source: CachedSource;
  readonly watermark?: CachedSource;
  readonly plan: Plan;
  readonly key: Key;
  /** Names work on this variant. Unlike the key, it is new after a purge. */
  readonly id: string;
}

export function makeSpec(plan: Plan, source: CachedSource, watermark?: CachedSource): VariantSpec {
  const name = digestOf([source.revision, watermark?.revision, planKey(plan)].join(' '));
  const key = keyOf(source.location, name, source.revision);
  return { source, watermark, plan, key, id: [key.id, source.serial, watermark?.serial].join(' ') };
}

export function sourcesOf({ source, watermark }: VariantSpec): CachedSource[] {
  return watermark ? [source, watermark] : [source];
}

export function isStale({ source, watermark }: VariantSpec): boolean {
  return source.isStale || watermark?.isStale === true;
}

export function restrictionOf({ source, watermark }: VariantSpec): Restriction | undefined {
  return watermark?.restriction === 'no-store' ? 'no-store' : (source.restriction ?? watermark?.restriction);
}

export async function makeVariant(
  body: Buffer,
  meta: Omit<VariantMeta, 'etag' | 'madeAt'>,
): Promise<Variant> {
  return {
    body: copyForKeeping(body),
    meta: { ...meta, etag: `"${await digestInSlices(body)}"`, madeAt: Date.now() },
  };
}
