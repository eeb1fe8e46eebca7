import { randomUUID } from 'node:crypto';

import type { ImageRow, OriginRow, Snapshot } from '../../../browser/dashboard/snapshot.js';
import { kindOfSource } from '../../../config/load.js';
import type { Settings } from '../../../config/schema.js';
import { drawnWidths } from '../../../learning/drawn-widths.js';
import { imageKeyOf } from '../../../learning/report.js';
import { outputSize } from '../../../plan/geometry.js';
import type { HomeHealth } from '../../../source-cache/source-health.js';
import { homeOf } from '../../../sources/source-router.js';
import { playgroundUrl } from '../../../url-root.js';
import type { Counters } from '../../counters.js';
import type { PassedThroughImage } from '../../passed-through.js';
import type { Services } from '../../services.js';
import type { CountedResponse, CostTable, SourceCost } from './cost-table.js';
import type { History } from './history.js';
import { originName, sourceName } from './names.js';
import type { RecentErrors } from './recent-errors.js';
import { whyOf } from './why.js';

export interface Records {
  readonly startedAt: number;
  readonly hasPlayground: boolean;
  readonly costs: CostTable;
  readonly history: History;
  readonly errors: RecentErrors;
}

const MAX_IMAGES = 25;

function filesOf(answer: CountedResponse | PassedThroughImage): Pick<ImageRow, 'source' | 'sent'> {
  if (!('spec' in answer)) return { sent: { type: answer.type, bytes: answer.bytes } };
  const { spec, meta, bytes } = answer;
  const { info } = spec.source;
  const { width, height } = spec.plan.kind === 'render' ? outputSize(spec.plan.steps.geometry) : info;
  return {
    source: { width: info.width, height: info.height, type: info.type, bytes: info.bytes },
    sent: { width, height, type: meta.type, bytes, stage: meta.stage },
  };
}

function imageRow(cost: SourceCost, { learner }: Services): ImageRow {
  const { answer } = cost.costliest;
  const key = 'spec' in answer ? imageKeyOf(answer.resolved.asked) : { source: cost.path, shape: 0 };
  const drawn = learner && drawnWidths(learner.table, key.source);
  return {
    // Random, so that it tells nothing of a query, and names no other image after a restart.
    id: (cost.id ??= randomUUID()),
    name: sourceName(cost.path),
    ...filesOf(answer),
    why: whyOf(cost, { use: learner?.table.onAnyPage(key)?.use, drawn }),
    drawn,
    requests: cost.requests,
    bytes: cost.bytes,
    isLowerBound: cost.uncounted > 0,
  };
}

function healthOf(health: HomeHealth | undefined): OriginRow['health'] {
  if (!health) return undefined;
  const { counts, latest, at, fault } = health;
  return {
    ...counts,
    latest,
    at,
    fault: fault && { at: fault.at, reason: fault.reason, name: sourceName(fault.path) },
  };
}

function originRows({ sources }: Settings, { health }: Services): OriginRow[] {
  return [
    ...sources.map((mount) => ({
      kind: kindOfSource(mount.from),
      name: originName(mount.from),
      at: sourceName(homeOf(mount)),
      health: healthOf(health.mounts.get(homeOf(mount))),
    })),
    ...[...health.hosts]
      .sort(([a], [b]) => a.localeCompare(b))
      .map(([name, host]) => ({ kind: 'remote' as const, name, health: healthOf(host) })),
  ];
}

/** All that the page shows. The totals are the numbers that the metrics read. */
export function takeSnapshot(
  settings: Settings,
  services: Services,
  counters: Counters,
  { startedAt, hasPlayground, costs, history, errors }: Records,
  now: number,
): Snapshot {
  const { refiner, learner } = services;
  const tiers = { memory: 0, disk: 0, shared: 0, miss: 0, collapsed: 0, none: 0 };
  for (const [tier, statuses] of counters.requests)
    for (const count of statuses.values()) tiers[tier] += count;
  return {
    now,
    startedAt,
    sentBytes: counters.sentBytes,
    sourceBytes: counters.sourceBytes,
    history: history.read(now),
    tiers,
    stages: counters.sentImages,
    passedImages: counters.passedImages,
    lateImages: counters.lateImages,
    playground: hasPlayground ? playgroundUrl(settings) : undefined,
    refining: refiner && { backlog: refiner.backlogSize, ...refiner.results },
    learns: learner !== undefined,
    origins: originRows(settings, services),
    errors: errors.read(),
    images: costs.top(MAX_IMAGES).map((cost) => imageRow(cost, services)),
  };
}
