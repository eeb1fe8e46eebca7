import { PurgeHistory } from '../cache/purges/history.js';
import { Tiers } from '../cache/tiers.js';
import type { Clock } from '../clock.js';
import type { Settings } from '../config/schema.js';
import type { LayoutLearner } from '../learning/layout-learner.js';
import type { Log } from '../log.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import { Queues } from '../queues/queues.js';
import type { Scheduler } from '../refine/scheduler.js';
import { examine } from '../source-cache/examine.js';
import { FactsStore } from '../source-cache/facts-store.js';
import { SourceCache } from '../source-cache/source-cache.js';
import { SourceFetcher } from '../source-cache/source-fetcher.js';
import { SourceFiles } from '../source-cache/source-files.js';
import type { SourceHealth } from '../source-cache/source-health.js';
import { Backoff } from '../sources/backoff.js';
import { type OpenSource, SourceRouter } from '../sources/source-router.js';
import { FaceFinder } from '../variants/face-finder.js';
import { Renderer } from '../variants/renderer.js';
import type { VariantSpec } from '../variants/variant.js';
import { VariantCache } from '../variants/variant-cache.js';
import { VariantRefiner } from '../variants/variant-refiner.js';
import { VariantService } from '../variants/variant-service.js';
import { Purger } from './admin/purger.js';

/** The long-lived parts behind the routes. */
export interface Services {
  readonly sources: SourceRouter;
  readonly tiers: Tiers;
  readonly queues: Queues;
  readonly health: SourceHealth;
  readonly cache: VariantCache;
  readonly sourceCache: SourceCache;
  readonly facts: FactsStore;
  readonly files: SourceFiles;
  readonly renderer: Renderer;
  readonly variants: VariantService;
  readonly refiner?: Scheduler<VariantSpec>;
  readonly learner?: LayoutLearner;
  readonly purger: Purger;
  readonly close: () => Promise<void>;
}

export async function openServices(
  settings: Settings,
  log: Log,
  clock: Clock,
  openSource?: OpenSource,
): Promise<Services> {
  const sources = await SourceRouter.open(settings, new Backoff(() => clock.now()), openSource);
  const history = new PurgeHistory();
  const tiers = await Tiers.open(settings, history, log);
  const queues = new Queues(settings.limits);
  const { scratch } = tiers;
  const examineFile = (bytes: Buffer, ticket: Ticket): Promise<SourceInfo> =>
    examine(bytes, settings.limits, queues.encoders, ticket);
  const facts = new FactsStore(settings.cache, tiers, history);
  const files = new SourceFiles(scratch, tiers, queues.memory);
  const fetcher = new SourceFetcher(queues, history, examineFile);
  const { flights } = queues;
  const sourceCache = new SourceCache({
    settings,
    store: facts,
    files,
    flights,
    clock,
    sources,
    fetcher,
    log,
  });
  const cache = new VariantCache(tiers, sourceCache);
  const parts = { settings, sources: sourceCache, cache, scratch, queues, clock, log };
  const renderer = new Renderer(parts);
  const refiner = settings.refine.enabled ? new VariantRefiner({ ...parts, renderer }) : undefined;
  const faces = new FaceFinder(sourceCache, queues, settings.limits);
  const variants = new VariantService({ ...parts, renderer, faces, refiner });
  const infoOf = (path: string): SourceInfo | undefined => sourceCache.peek(path)?.info;
  const learner = settings.layout.learn
    ? await (
        await import('../learning/layout-learner.js')
      ).LayoutLearner.open({ settings, infoOf, history, clock, log })
    : undefined;
  const purger = new Purger({ sources, tiers, sourceCache, learner, history });
  await purger.joinCluster(settings, log);
  await learner?.joinCluster();

  const close = async (): Promise<void> => {
    refiner?.scheduler.close();
    faces.close();
    await Promise.all([sources.close(), purger.stream?.close(), learner?.close(), tiers.close()]);
  };
  const { health } = sourceCache;
  return {
    sources,
    tiers,
    queues,
    health,
    cache,
    sourceCache,
    facts,
    files,
    renderer,
    variants,
    refiner: refiner?.scheduler,
    learner,
    purger,
    close,
  };
}
