import { totalmem } from 'node:os';

import { LRUCache } from 'lru-cache';

import { trackedCount } from '../cache/capacity.js';
import { MEMORY_LIMIT } from '../cgroup.cjs';
import { redactSource } from '../config/secrets.js';
import { isFormat } from '../formats.js';
import type { RenderPlan } from '../plan/plan.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Outcome, FirstGuesses, Step } from '../refine/job.js';
import { type Loaded, Scheduler, type VariantStore } from '../refine/scheduler.js';
import { estimateJob, planWithin } from '../refine/steps.js';
import { SourceChanged } from '../source-cache/source-reader.js';
import { annotate, currentSpan } from '../tracing.js';
import { hasDashboard } from '../url-root.js';
import type { VariantParts } from './parts.js';
import { asOriginal, type Renderer } from './renderer.js';
import { makeVariant, sourcesOf, type Variant, type VariantMeta, type VariantSpec } from './variant.js';

type Parts = VariantParts & { readonly renderer: Renderer };

/** A shorter lull is only the gap between two misses. */
const LULL_MS = 250;

const MAX_GUESSES = 10_000;
const USUAL_MEMORY_SHARE = 0.25;

function nextStepOf({ stage, isFirstStep }: VariantMeta): Step | undefined {
  if (stage === 'draft') return 'first';
  return isFirstStep && 'second';
}

/** Dates in HTTP are whole seconds, and other bytes must have a later date. */
function replacing(served: Variant, { body, meta }: Variant): Variant {
  const nextSecond = (Math.floor(served.meta.madeAt / 1000) + 1) * 1000;
  const madeAt = meta.etag === served.meta.etag ? served.meta.madeAt : Math.max(meta.madeAt, nextSecond);
  return { body, meta: { ...meta, madeAt } };
}

function availableMemory(): number {
  return Math.min(totalmem(), MEMORY_LIMIT);
}

/** Has variants that are in demand refined, and puts the results in their place in the cache. */
export class VariantRefiner implements VariantStore<VariantSpec> {
  readonly scheduler: Scheduler<VariantSpec>;
  /** By the source's revision. */
  private readonly guesses = new LRUCache<string, FirstGuesses>({ max: MAX_GUESSES });
  private readonly startedAt = Date.now();

  constructor(private readonly parts: Parts) {
    const { refine } = parts.settings;
    const memory = refine.memory ?? availableMemory() * USUAL_MEMORY_SHARE;
    this.scheduler = new Scheduler({ ...refine, memory }, this, trackedCount(parts.settings));
  }

  /** Counts a request. `isUrgent` queues a draft however seldom it is asked for. */
  count(spec: VariantSpec, { meta, body }: Variant, isUrgent = false): void {
    const step = nextStepOf(meta);
    const { plan, source } = spec;
    if (!step || plan.kind !== 'render') return;
    const { limits, refine } = this.parts.settings;
    const { afterRequests, againAfterRequests, jobMemory } = refine;
    // What can never fit stays a draft.
    if (
      limits.memory !== undefined &&
      estimateJob(step, this.affordable(plan, source.info), source.info, 0).memory > jobMemory
    )
      return;
    this.scheduler.count(
      spec.id,
      step,
      () => ({
        ...estimateJob(step, this.affordable(plan, source.info), source.info, body.length),
        task: spec,
        step,
        family: source.revision,
        dueAt: step === 'first' ? afterRequests : againAfterRequests,
        cause: currentSpan(),
      }),
      // Counts are not stored, so a draft from before a restart is taken to have been waiting.
      step === 'first' && (isUrgent || meta.madeAt < this.startedAt),
    );
  }

  busyEncoders(): number {
    return this.parts.queues.encoders.busyWithin(LULL_MS);
  }

  /** It goes by what the server really holds, and by what its misses may yet take. */
  memoryLeft(): number {
    const { freeBytes, memory } = this.parts.queues;
    return freeBytes - memory.bytes;
  }

  async load(spec: VariantSpec, step: Step): Promise<Loaded | undefined> {
    const { plan, source } = spec;
    const { cache, sources, renderer } = this.parts;
    annotate(() => ({ 'rightsize.source': redactSource(source.location.path), 'rightsize.step': step }));
    const served = await cache.local(spec);
    if (!served || nextStepOf(served.meta) !== step || plan.kind !== 'render') return undefined;
    if (!sourcesOf(spec).every((used) => sources.isWanted(used))) return undefined;
    // Another node may have done it already, for example while this one was down.
    const shared = await cache.sharedFinal(spec);
    if (shared && nextStepOf(shared.meta) !== step) {
      cache.keep(spec, replacing(served, shared));
      return undefined;
    }
    const { type, isOriginal, score, quality } = served.meta;
    const input = await renderer.inputOf(spec, this.affordable(plan, source.info));
    return {
      job: {
        input,
        served:
          isFormat(type) && !isOriginal ? { body: served.body, format: type, score, quality } : undefined,
        guesses: this.guesses.get(source.revision) ?? {},
      },
      finish: async (outcome) => {
        const { encoded } = outcome;
        const final = await (encoded
          ? makeVariant(encoded.body, { type: encoded.format, stage: 'final' })
          : asOriginal(input.source, 'final'));
        this.store(spec, step, served, final, outcome);
      },
    };
  }

  fail({ source }: VariantSpec, error: unknown): void {
    if (!(error instanceof SourceChanged))
      this.parts.log.warn(
        { err: error, path: redactSource(source.location.path) },
        'Refining failed; the image is still served as it was',
      );
  }

  private affordable(plan: RenderPlan, info: SourceInfo): RenderPlan {
    const { limits, refine } = this.parts.settings;
    return limits.memory === undefined ? plan : planWithin(refine.jobMemory, plan, info);
  }

  private store(
    spec: VariantSpec,
    step: Step,
    served: Variant,
    { body, meta }: Variant,
    outcome: Outcome,
  ): void {
    const { encoded, score, hasNextStep, guesses, cpuMs } = outcome;
    const { plan, source } = spec;
    const hasRoom =
      plan.kind === 'render' &&
      estimateJob('second', plan, source.info, body.length).memory <= this.parts.settings.refine.jobMemory;
    const forNextStep =
      hasNextStep && hasRoom ? ({ isFirstStep: true, quality: encoded?.quality } as const) : {};
    this.parts.cache.publish(spec, replacing(served, { body, meta: { ...meta, score, ...forNextStep } }));
    if (hasDashboard(this.parts.settings)) this.parts.cache.noteReplaced(spec, served);
    this.guesses.set(source.revision, guesses);
    annotate(() => ({
      'rightsize.format': meta.type,
      'rightsize.bytes': body.length,
      'rightsize.score': score,
    }));
    const path = redactSource(source.location.path);
    const figures = { path, step, draftBytes: served.body.length, bytes: body.length, score, cpuMs };
    this.parts.log.debug(figures, `Refined to ${meta.type}`);
  }
}
