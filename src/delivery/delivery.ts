import { PurgeHistory } from '../cache/purges/history.js';
import { RESULTS_SHARE, type Tier, Tiers } from '../cache/tiers.js';
import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import { makePlan } from '../plan/plan.js';
import type { Wish } from '../plan/wish.js';
import { Scheduler } from '../refine/scheduler.js';
import { MountedSources } from '../sources/mounted.js';
import { Catalog } from './catalog.js';
import { CachedDrafts, likelySaving } from './drafts.js';
import { Failures } from './failures.js';
import type { Ticket } from './fair-queue.js';
import { Purges } from './purges.js';
import { Queues } from './queues.js';
import { Scratch } from './scratch.js';
import type { Client } from './shared-work.js';
import { Shelf } from './shelf.js';
import { SourceChanged, SourceFiles } from './source-files.js';
import { makeOrder, type Order, type Variant } from './variant.js';
import { Workshop } from './workshop.js';

export interface Answer {
  readonly order: Order;
  readonly variant: Variant;
  /** `collapsed` is a miss that joined work which another request had started. */
  readonly via: Tier | 'miss' | 'collapsed';
  /** Milliseconds spent on learning about the source, and on finding or making the variant. */
  readonly timing: { readonly source: number; readonly variant: number };
}

const ATTEMPTS = 3;

/** An order names the source's bytes, so a picture that cannot be decoded will not mend. An origin may. */
const UNDECODABLE_MS = 60_000;
const OUTAGE_MS = 1000;

/** Turns a wish into bytes: from a cache, or by making them. */
export class Delivery {
  readonly queues: Queues;
  readonly scratch: Scratch;
  readonly refiner?: Scheduler<Order>;
  readonly purges: Purges;
  private readonly shelf: Shelf;
  private readonly catalog: Catalog;
  private readonly workshop: Workshop;
  private readonly failures = new Failures();
  private readonly startedAt = Date.now();

  private constructor(
    private readonly settings: Settings,
    readonly sources: MountedSources,
    readonly tiers: Tiers,
    history: PurgeHistory,
    log: Log,
  ) {
    const shelf = (this.shelf = new Shelf(tiers, history));
    const queues = (this.queues = new Queues(settings.limits));
    const scratch = (this.scratch = new Scratch(Math.floor(settings.cache.memory * (1 - RESULTS_SHARE))));
    const files = new SourceFiles(scratch, tiers);
    const catalog = (this.catalog = new Catalog({ settings, sources, tiers, history, queues, files, log }));
    this.purges = new Purges({ sources, tiers, catalog, history });
    const workshop = (this.workshop = new Workshop({ limits: settings.limits, queues, files, scratch }));
    if (settings.refine.enabled) {
      this.refiner = new Scheduler(
        settings.refine,
        new CachedDrafts({ shelf, queues, catalog, workshop, log }),
      );
    }
  }

  static async open(settings: Settings, log: Log): Promise<Delivery> {
    const sources = await MountedSources.open(settings);
    const history = new PurgeHistory();
    const delivery = new Delivery(settings, sources, await Tiers.open(settings, history, log), history, log);
    await delivery.purges.joinCluster(settings, log);
    return delivery;
  }

  /** The hit: an earlier order's variant, if it is in memory and its source is still trusted. */
  repeat(order: Order, version: string | undefined): Variant | undefined {
    const variant = this.stillStands(order, version) ? this.shelf.inMemory(order) : undefined;
    if (variant) this.countRequest(order, variant);
    return variant;
  }

  /** `earlier` is the order that this wish led to last time, which spares planning it again. */
  async deliver(wish: Wish, client: Client, earlier?: Order): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      try {
        const startedAt = performance.now();
        const { order, bytes } =
          earlier && this.stillStands(earlier, wish.version)
            ? { order: earlier }
            : await this.order(wish, client);
        const orderedAt = performance.now();
        const found = await this.fill(order, client, bytes);
        this.countRequest(order, found.variant);
        return {
          order,
          ...found,
          timing: { source: orderedAt - startedAt, variant: performance.now() - orderedAt },
        };
      } catch (error) {
        if (!(error instanceof SourceChanged)) throw error;
        this.catalog.retire(error.record);
        if (attempt === ATTEMPTS) throw Problem.from(error, 'origin_failed');
      }
    }
  }

  /** Plans a wish. `bytes` is the source file, when it had to be fetched for that and can be used at once. */
  async order(wish: Wish, client: Client): Promise<{ order: Order; bytes?: Buffer }> {
    const { record, bytes } = await this.catalog.describe(wish.source, wish.version, client);
    const plan = makePlan(wish, record.facts.info, this.settings);
    const mark = plan.kind === 'render' ? plan.steps.watermark : undefined;
    const watermark = mark && (await this.catalog.describe(mark.source, undefined, client)).record;
    // A long queue of misses that each held a file would have no bound on its memory.
    const mustWait = this.queues.files.isFull(record.location);
    return { order: makeOrder(plan, record, watermark), bytes: mustWait ? undefined : bytes };
  }

  async close(): Promise<void> {
    this.refiner?.close();
    this.scratch.clear();
    await Promise.all([this.sources.close(), this.purges.stream?.close(), this.tiers.close()]);
  }

  /** Queues a draft for refining, however seldom it has been asked for. */
  refineSoon({ order, variant }: Answer): void {
    this.countRequest(order, variant, true);
  }

  isRefining({ order }: Answer): boolean {
    return this.refiner?.isPending(order.id) ?? false;
  }

  private countRequest(order: Order, variant: Variant, isUrgent = false): void {
    if (variant.meta.stage !== 'draft') return;
    // Counts are not stored, so a draft from before a restart is taken to have been waiting.
    this.refiner?.countRequest(
      order.id,
      order,
      likelySaving(order, variant),
      isUrgent || variant.meta.madeAt < this.startedAt,
    );
  }

  private stillStands({ record, watermark }: Order, version: string | undefined): boolean {
    const { freshness } = this.catalog;
    return freshness.isFresh(record, version) && (!watermark || freshness.isFresh(watermark, undefined));
  }

  private async fill(order: Order, client: Client, bytes?: Buffer): Promise<Pick<Answer, 'variant' | 'via'>> {
    const { record, id: job } = order;
    const { work } = this.queues;
    this.failures.rethrow(job);
    const cached = work.has(job) ? undefined : await this.shelf.find(order);
    if (cached) return cached;

    const via = work.has(job) ? 'collapsed' : 'miss';
    const make = async (ticket: Ticket): Promise<Variant> => {
      try {
        const variant = await this.workshop.make(order, ticket, bytes);
        this.shelf.publish(order, variant);
        return variant;
      } catch (error) {
        this.failures.note(
          job,
          error,
          error instanceof Problem && error.status < 500 ? UNDECODABLE_MS : OUTAGE_MS,
        );
        throw error;
      }
    };
    return { variant: await work.join(job, record.location, client, make), via };
  }
}
