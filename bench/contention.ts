// What a busy refiner costs visitors: npm run bench -- contention [folder of photos]
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

import { cpuMsOf } from '../dist/lib/refine/process.js';
import { rightsize, startRightsize } from './lib/contenders.js';
import { fetchAll, get, hammer } from './lib/load.js';
import { requireTools, type Server } from './lib/processes.js';
import { choosePhotos, machine, median, printTable, rangeOf, sum } from './lib/report.js';

const ROUNDS = Math.max(1, Number(process.env.BENCH_ROUNDS) || 5);

interface Measured {
  readonly hits: number;
  readonly misses: number;
  /** The share of a core that the refiner had meanwhile. */
  readonly progress: number;
}

function childrenOf({ pid }: Server): string[] {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
}

function refinerCpuMs(server: Server): number {
  return sum(childrenOf(server).map((pid) => cpuMsOf(Number(pid))));
}

requireTools('wrk', 'taskset');
const { folder, photos } = await choosePhotos();

/** Queues minutes of refining, so that it is busy for the whole round. */
async function keepRefining(server: Server): Promise<void> {
  const urls = [2000, 2100].flatMap((width) =>
    photos.slice(0, 6).map((photo) => `${server.origin}${rightsize.target(photo, width)}&flop=1`),
  );
  await fetchAll([...urls, ...urls]);
  await delay(1000);
  // Starting a process makes the server fault its own memory in again, once. That is not the cost of being busy.
  await fetchAll(photos.map((photo) => `${server.origin}${rightsize.target(photo, 1100)}&q=80`));
}

async function measure(isRefining: boolean): Promise<Measured> {
  const server = await startRightsize(folder, { RIGHTSIZE_REFINE_ENABLED: String(isRefining) });
  await keepRefining(server);
  // A fixed quality is final at once, so the body stays the same.
  const url = `${server.origin}${rightsize.target(photos[0] ?? '', 800)}&q=80`;
  await get(url);
  await hammer(url, 2);
  const [startedAt, cpuBefore] = [performance.now(), refinerCpuMs(server)];
  const hits = (await hammer(url, 3)).perSecond;
  const misses = (await fetchAll(photos.map((photo) => server.origin + rightsize.target(photo, 1080))))
    .perSecond;
  const progress = (refinerCpuMs(server) - cpuBefore) / (performance.now() - startedAt);
  const hasChild = childrenOf(server).length > 0;
  if (hasChild !== isRefining) throw new Error('The refiner was not in the state that this round measures');
  await server.stop();
  return { hits, misses, progress };
}

console.log(`${photos.length} photos, ${ROUNDS} alternating rounds, ${machine()}`);
const rounds: Record<'idle' | 'busy', Measured>[] = [];
for (let round = 0; round < ROUNDS; round++)
  rounds.push({ idle: await measure(false), busy: await measure(true) });

printTable(
  ['Measure', 'Refiner off', 'Refiner busy', 'Ratio', 'Range'],
  (['hits', 'misses'] as const).map((kind) => {
    const ratios = rounds.map(({ idle, busy }) => busy[kind] / idle[kind]);
    const rate = (state: 'idle' | 'busy'): string =>
      median(rounds.map((round) => round[state][kind])).toFixed(kind === 'hits' ? 0 : 1);
    return [`${kind}/s`, rate('idle'), rate('busy'), median(ratios).toFixed(2), rangeOf(ratios)];
  }),
);
console.log(
  `Meanwhile the refiner had ${(100 * median(rounds.map(({ busy }) => busy.progress))).toFixed(1)}% of a core.`,
);
