import { LRUCache } from 'lru-cache';

import { redactUrl } from '../config/secrets.js';
import { isFormat } from '../formats.js';
import type { Log } from '../log.js';
import type { Job, Lessons, Outcome } from '../refine/job.js';
import type { Drafts } from '../refine/scheduler.js';
import type { Catalog } from './catalog.js';
import type { Queues } from './queues.js';
import type { Shelf } from './shelf.js';
import { SourceChanged } from './source-files.js';
import { isCurrent, makeVariant, type Order, type Variant } from './variant.js';
import { asOriginal, type Workshop } from './workshop.js';

interface Parts {
  readonly shelf: Shelf;
  readonly queues: Queues;
  readonly catalog: Catalog;
  readonly workshop: Workshop;
  readonly log: Log;
}

/** A shorter lull is only the gap between two misses. */
const LULL_MS = 250;

const MAX_LESSONS = 10_000;

/** The share of a draft that its final typically saves, with AVIF and without. */
const SAVING = { avif: 0.45, other: 0.2 };

export function likelySaving({ plan }: Order, { body }: Variant): number {
  return (
    body.length *
    (plan.kind === 'render' && plan.encoding.candidates.includes('avif') ? SAVING.avif : SAVING.other)
  );
}

/** Dates in HTTP are whole seconds, and other bytes must have a later date. */
function replacing(draft: Variant, { body, meta }: Variant): Variant {
  const nextSecond = (Math.floor(draft.meta.madeAt / 1000) + 1) * 1000;
  const madeAt = meta.etag === draft.meta.etag ? draft.meta.madeAt : Math.max(meta.madeAt, nextSecond);
  return { body, meta: { ...meta, madeAt } };
}

/** Takes drafts out of the cache for refining, and puts their finals in their place. */
export class CachedDrafts implements Drafts<Order> {
  /** By the source's revision. */
  private readonly lessons = new LRUCache<string, Lessons>({ max: MAX_LESSONS });
  private inHand?: { readonly draft: Variant; readonly job: Pick<Job, 'subject'> };

  constructor(private readonly parts: Parts) {}

  areMissesWaiting(): boolean {
    return this.parts.queues.encoders.wasFullWithin(LULL_MS);
  }

  async load(order: Order): Promise<Pick<Job, 'subject' | 'draft' | 'lessons'> | undefined> {
    const { plan, record } = order;
    const { shelf } = this.parts;
    const draft = await shelf.local(order);
    if (draft?.meta.stage !== 'draft' || plan.kind !== 'render' || !isCurrent(order)) return undefined;
    // Another node may have refined it, while standing in for this one.
    const final = await shelf.sharedFinal(order);
    if (final) {
      shelf.keep(order, replacing(draft, final));
      return undefined;
    }
    const { type, isOriginal } = draft.meta;
    const job = {
      subject: await this.parts.workshop.subjectOf(order, plan),
      draft: isFormat(type) && !isOriginal ? { body: draft.body, format: type } : undefined,
      lessons: this.lessons.get(record.facts.revision) ?? {},
    };
    this.inHand = { draft, job };
    return job;
  }

  async finish(order: Order, { encoded, score, lessons, cpuMs }: Outcome): Promise<void> {
    const { inHand } = this;
    this.inHand = undefined;
    if (!inHand) return;
    const { draft, job } = inHand;
    const { body, meta } = encoded
      ? await makeVariant(encoded.body, { type: encoded.format, stage: 'final' })
      : await asOriginal(job.subject.picture, 'final');
    if (!isCurrent(order)) return;
    this.parts.shelf.publish(order, replacing(draft, { body, meta: { ...meta, score } }));
    this.lessons.set(order.record.facts.revision, lessons);
    const figures = {
      path: redactUrl(order.record.location.path),
      draftBytes: draft.body.length,
      bytes: body.length,
      score,
      cpuMs,
    };
    this.parts.log.debug(figures, `Refined to ${meta.type}`);
  }

  fail({ record }: Order, error: unknown): void {
    this.inHand = undefined;
    if (error instanceof SourceChanged) this.parts.catalog.retire(error.record);
    else
      this.parts.log.warn(
        { err: error, path: redactUrl(record.location.path) },
        'Refining failed; the draft is still served',
      );
  }
}
