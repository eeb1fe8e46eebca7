import { NegativeCache } from '../cache/negative-cache.js';
import type { Tier } from '../cache/tiers.js';
import { redactSource } from '../config/secrets.js';
import { Problem } from '../errors.js';
import { extraOf } from '../imaging/metadata/extra.js';
import { withReadingCheck } from '../imaging/pipeline/probe.js';
import { lighterPlanFor } from '../plan/byte-limit.js';
import { makePlan, needsFaces, type Plan } from '../plan/plan.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import { lacksReadingCheck } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { Client } from '../queues/single-flight.js';
import type { CachedSource } from '../source-cache/cached-source.js';
import { SourceChanged } from '../source-cache/source-reader.js';
import type { FaceFinder } from './face-finder.js';
import { Hits } from './hits.js';
import type { VariantParts } from './parts.js';
import type { Renderer } from './renderer.js';
import { makeSpec, type Variant, type VariantSpec } from './variant.js';
import type { VariantRefiner } from './variant-refiner.js';

type Parts = VariantParts & {
  readonly renderer: Renderer;
  readonly faces: FaceFinder;
  readonly refiner?: VariantRefiner;
};

export interface Answer {
  readonly spec: VariantSpec;
  readonly variant: Variant;
  /** `collapsed` is a miss that joined work which another request had started. */
  readonly via: Tier | 'miss' | 'collapsed';
  /** False when the source has not been revalidated for the URL's `v`, so these may be an older version's bytes. */
  readonly isVersionConfirmed: boolean;
  /** Milliseconds spent on learning about the source, and on finding or making the variant. */
  readonly timing?: { readonly source: number; readonly variant: number };
}

/** Gives the revision of a source that is to be served. `version` is the URL's `v`. */
export type FindSource = (path: string, version: string | undefined, client: Client) => Promise<CachedSource>;

const ATTEMPTS = 3;

/** Decode errors are cached longer than origin errors, since the same bytes will fail again. */
const UNDECODABLE_MS = 60_000;
const OUTAGE_MS = 1000;

function isTooSlow(error: unknown): error is Problem {
  return error instanceof Problem && error.code === 'too_slow';
}

/** The first that is there, always in the same order, so that what was asked before cannot change the answer. */
async function firstFound(
  { source, alternatives = [], version }: ResolvedRequest,
  get: (path: string, version?: string) => Promise<CachedSource>,
): Promise<CachedSource> {
  const paths = [source, ...alternatives];
  for (const path of paths.slice(0, -1)) {
    try {
      return await get(path, version);
    } catch (error) {
      if (!(error instanceof Problem && error.code === 'not_found')) throw error;
    }
  }
  return get(paths.at(-1) ?? source, version);
}

/** Gives the variant for a request: it plans it, and then finds it in a cache or has it rendered. */
export class VariantService {
  readonly hits: Hits;
  private readonly failures: NegativeCache;
  /** For callers that bring no way of their own to find a source. */
  findSource: FindSource = (path, version, client) => this.parts.sources.get(path, version, client);

  constructor(private readonly parts: Parts) {
    this.failures = new NegativeCache(parts.clock);
    this.hits = new Hits(parts);
  }

  /** `earlier` is the spec that this request led to last time, which spares planning it again. */
  async get(
    resolved: ResolvedRequest,
    client: Client,
    earlier?: VariantSpec,
    findSource = this.findSource,
  ): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      try {
        const startedAt = performance.now();
        const { spec: planned, isVersionConfirmed } =
          earlier && this.hits.isServable(earlier, resolved.version)
            ? { spec: earlier, isVersionConfirmed: true }
            : await this.plan(resolved, client, earlier, findSource);
        const plannedAt = performance.now();
        const { spec, variant, via } = await this.lighterOf(resolved, planned, client);
        this.hits.count(spec, variant);
        const timing = { source: plannedAt - startedAt, variant: performance.now() - plannedAt };
        return { spec, isVersionConfirmed, variant, via, timing };
      } catch (error) {
        if (!(error instanceof SourceChanged)) throw error;
        if (attempt < ATTEMPTS) continue;
        client.log.warn(
          { path: redactSource(resolved.source) },
          'The file is no longer kept, or its source sends other bytes each time',
        );
        throw Problem.from(error, 'origin_failed');
      }
    }
  }

  async plan(
    resolved: ResolvedRequest,
    client: Client,
    earlier?: VariantSpec,
    findSource = this.findSource,
  ): Promise<Pick<Answer, 'spec' | 'isVersionConfirmed'>> {
    const get = (path: string, version?: string): Promise<CachedSource> => findSource(path, version, client);
    const source = await firstFound(resolved, get);
    const isVersionConfirmed = this.parts.sources.hasConfirmed(source, resolved.version);
    const plan = earlier?.source === source ? earlier.plan : await this.newPlan(resolved, source, client);
    const overlay = plan.kind === 'render' ? plan.steps.watermark : undefined;
    const watermark = overlay && (await get(overlay.source));
    const isSame = earlier?.source === source && earlier.watermark === watermark;
    return { spec: isSame ? earlier : makeSpec(plan, source, watermark), isVersionConfirmed };
  }

  /** Queues a draft for refining, however seldom it has been asked for. */
  refineSoon({ spec, variant }: Pick<Answer, 'spec' | 'variant'>): void {
    this.parts.refiner?.count(spec, variant, true);
  }

  isRefining({ spec }: Answer): boolean {
    return this.parts.refiner?.scheduler.isPending(spec.id, 'first') ?? false;
  }

  private async newPlan(resolved: ResolvedRequest, source: CachedSource, client: Client): Promise<Plan> {
    const { faces, sources, settings } = this.parts;
    const { info } = source;
    // While the file cannot be had, what an earlier release made of it is still served.
    const unchecked = lacksReadingCheck(info) && (await sources.read(source).catch(() => undefined));
    if (unchecked && lacksReadingCheck(info)) {
      Object.assign(info, withReadingCheck(unchecked, info));
      sources.setInfo(source, { ...sources.infoOf(source), ...info });
    }
    if (resolved.options.keepsPixels ?? settings.hdr === 'keep')
      info.extra ??= extraOf(await sources.read(source), info.type);
    if (!needsFaces(resolved, info, settings)) return makePlan(resolved, info, settings);
    const key = `faces ${source.serial}`;
    this.failures.throwIfCached(key);
    const withFaces = await faces.withFaces(source, client).catch((error: unknown) => {
      if (isTooSlow(error)) this.noteFailure(key, error, source, client);
      throw error;
    });
    return makePlan(resolved, withFaces, settings);
  }

  /** The planned variant, or another in its place if it is too heavy for its source. */
  private async lighterOf(
    resolved: ResolvedRequest,
    planned: VariantSpec,
    client: Client,
  ): Promise<Pick<Answer, 'spec' | 'variant' | 'via'>> {
    const { plan, source } = planned;
    const found = await this.findOrRender(planned, client);
    const lighter = lighterPlanFor(
      resolved,
      plan,
      found.variant.body.length,
      source.info,
      this.parts.settings,
    );
    if (!lighter) return { spec: planned, ...found };
    const spec = makeSpec(lighter, source, planned.watermark);
    return { spec, ...(await this.findOrRender(spec, client)) };
  }

  private async findOrRender(spec: VariantSpec, client: Client): Promise<Pick<Answer, 'variant' | 'via'>> {
    const {
      cache,
      renderer,
      queues: { flights },
    } = this.parts;
    const { source, id } = spec;
    this.failures.throwIfCached(id);
    const cached = flights.has(id) ? undefined : await cache.find(spec);
    if (cached) return cached;

    const via = flights.has(id) ? 'collapsed' : 'miss';
    const render = async (ticket: Ticket): Promise<Variant> => {
      try {
        const variant = await renderer.render(spec, ticket);
        cache.publish(spec, variant);
        return variant;
      } catch (error) {
        this.noteFailure(id, error, source, client);
        throw error;
      }
    };
    return { variant: await flights.join(id, source.location, client, render), via };
  }

  private noteFailure(key: string, error: unknown, { location }: CachedSource, { log }: Client): void {
    if (isTooSlow(error)) log.warn({ path: redactSource(location.path) }, error.message);
    this.failures.set(
      key,
      error,
      error instanceof Problem && error.status < 500 ? UNDECODABLE_MS : OUTAGE_MS,
    );
  }
}
