import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';

import type { Counters } from '../counters.js';
import type { Services } from '../services.js';

type Samples = Iterable<readonly [labels: Record<string, string | number>, value: number]>;

const BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** Every label has a few fixed values; none comes from a request. */
export function createMetrics(services: Services, counters: Counters): Registry {
  const registry = new Registry();
  const registers = [registry];
  const expose = (
    Kind: typeof Counter | typeof Gauge,
    name: string,
    help: string,
    labelNames: string[],
    read: () => Samples,
  ): void => {
    const metric: Counter | Gauge = new Kind({
      name: `rightsize_${name}`,
      help,
      labelNames,
      registers,
      collect: () => {
        metric.reset();
        for (const [labels, value] of read()) metric.inc(labels, value);
      },
    });
  };
  const { queues, tiers, refiner, learner } = services;

  expose(
    Counter,
    'requests_total',
    "Answers to image requests, and a whole site's errors.",
    ['tier', 'status'],
    () =>
      [...counters.requests].flatMap(([tier, statuses]) =>
        [...statuses].map(([status, count]) => [{ tier, status }, count] as const),
      ),
  );
  expose(Counter, 'sent_bytes_total', 'Bytes of whole images sent.', [], () => [[{}, counters.sentBytes]]);
  expose(Counter, 'source_bytes_total', "Bytes of those images' sources.", [], () => [
    [{}, counters.sourceBytes],
  ]);
  expose(Counter, 'saved_bytes_total', 'How much smaller than their sources, less replacements.', [], () => [
    [{}, counters.savedBytes],
  ]);
  expose(Counter, 'resent_bytes_total', 'Bytes of replacements for images that were too small.', [], () => [
    [{}, counters.resentBytes],
  ]);
  expose(Counter, 'sent_images_total', 'Whole images sent.', ['stage'], () =>
    Object.entries(counters.sentImages).map(([stage, count]) => [{ stage }, count]),
  );
  expose(Counter, 'site_answers_total', "A whole site's answers that were passed through.", ['kind'], () =>
    Object.entries(counters.passed).map(([kind, count]) => [{ kind }, count]),
  );
  expose(
    Counter,
    'site_late_images_total',
    'Images sent as their source, since no lighter file was ready.',
    [],
    () => [[{}, counters.lateImages]],
  );
  expose(Counter, 'source_fetches_total', 'Fetches and revalidations of sources.', ['result'], () =>
    Object.entries(services.health.totals).map(([result, count]) => [{ result }, count]),
  );
  expose(Gauge, 'queue_jobs', 'Misses in progress or waiting.', [], () => [[{}, queues.flights.size]]);
  expose(Gauge, 'work_bytes', 'Bytes counted against limits.workMemory.', [], () => [
    [{}, queues.memory.bytes],
  ]);
  expose(Gauge, 'cache_bytes', 'Bytes in each cache.', ['cache'], () => [
    [{ cache: 'memory' }, tiers.memory.bytes],
    [{ cache: 'scratch' }, tiers.scratch.bytes],
    [{ cache: 'disk' }, tiers.disk?.bytes ?? 0],
  ]);
  expose(Gauge, 'refine_backlog', 'Drafts being refined or waiting to be.', [], () => [
    [{}, refiner?.backlogSize ?? 0],
  ]);
  expose(Counter, 'refine_jobs_total', 'Refining jobs that have ended.', ['result'], () =>
    Object.entries(refiner?.results ?? {}).map(([result, count]) => [{ result }, count]),
  );

  expose(Counter, 'layout_answers_total', 'Answers sized by the layout of a page.', ['kind'], () =>
    Object.entries(counters.layoutAnswers).map(([kind, count]) => [{ kind }, count]),
  );
  expose(Counter, 'layout_reports_total', 'Reports from the page script.', ['result'], () =>
    Object.entries(counters.layoutReports).map(([result, count]) => [{ result }, count]),
  );
  expose(Gauge, 'layout_sources', 'Sources with a learned size.', [], () => [[{}, learner?.table.size ?? 0]]);
  expose(Gauge, 'layout_bytes', 'Bytes counted against layout.memory.', [], () => [
    [{}, learner ? learner.table.bytes + learner.slots.bytes : 0],
  ]);

  const shared = Object.entries({
    shared: tiers.shared?.health,
    redis: services.purger.stream?.health,
  }).flatMap(([service, health]) => (health ? [{ service, health }] : []));
  expose(Gauge, 'cluster_up', 'Whether a service that the nodes share is answering.', ['service'], () =>
    shared.map(({ service, health }) => [{ service }, Number(health.isUp)]),
  );
  expose(Counter, 'cluster_failures_total', 'Calls to it that failed or took too long.', ['service'], () =>
    shared.map(({ service, health }) => [{ service }, health.failures]),
  );
  expose(Gauge, 'shared_uploads', 'Entries on their way to the shared store.', [], () => [
    [{}, tiers.shared?.uploads.size ?? 0],
  ]);

  const help = 'Time to an answer. Hits on the fast path take microseconds, and are not timed.';
  const latency = new Histogram({
    name: 'rightsize_request_duration_seconds',
    help,
    labelNames: ['tier'],
    buckets: BUCKETS,
    registers,
  });
  counters.onTimed = (tier, seconds): void => {
    latency.observe({ tier }, seconds);
  };
  collectDefaultMetrics({ register: registry });
  return registry;
}
