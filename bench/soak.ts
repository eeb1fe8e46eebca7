// Half an hour of overload in 1 GB, in front of a failing site: npm run bench -- soak [folder of photos] [--minutes 30]
// It needs root, for its cgroup. It exits with 1 unless no answer is wrong, the server keeps to its budgets, and hits are fast.
import { readdirSync } from 'node:fs';
import { setPriority } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';

import sharp from 'sharp';

import { usableOf } from '../src/config/memory.js';

import { positive } from './lib/arguments.js';
import { Cgroup } from './lib/cgroup.js';
import { IMAGES_UNDER_PREFIX, startRightsize } from './lib/contenders.js';
import { get } from './lib/load.js';
import { ROOT } from './lib/processes.js';
import { atRate } from './lib/rate.js';
import { choosePhotos, machine, percentile, printTable, sum } from './lib/report.js';
import { makeLibrary } from './library/library.js';
import { Checker } from './soak/checker.js';
import { breakdownOf, busyMs, folderMB, residentMB } from './soak/footprint.js';
import { Origin } from './soak/origin.js';
import { PREFIX, trafficFor } from './soak/traffic.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { minutes: { type: 'string', default: '30' } },
});
const SECONDS = positive('--minutes', values.minutes) * 60;
const LIBRARY_VARIANTS = 6000;
const TOKEN = 'soak';

/** The default of 5 GB would not fill up. */
const DISK_MB = 600;
const MEMORY_MB = 1024;
const MOST_P99_MS = 100;

function thirdsOf(samples: readonly number[]): number[][] {
  return [0, 1, 2].map((third) =>
    samples.slice((third * samples.length) / 3, ((third + 1) * samples.length) / 3),
  );
}

// A pause to collect garbage here would count as the server's time, so they are kept few and short.
setFlagsFromString('--heap-growing-percent=300 --no-parallel-scavenge');
sharp.cache(false);
sharp.concurrency(1);
const photos = await choosePhotos(positionals[0] ?? null);
const library = await makeLibrary(photos, LIBRARY_VARIANTS);
const origin = new Origin({ library: library.folder, photos });
await origin.listen();
const cacheDir = await library.cacheFor(origin.url);
const settings = {
  ...IMAGES_UNDER_PREFIX,
  RIGHTSIZE_CACHE_DISK: `${DISK_MB}MB`,
  RIGHTSIZE_ADMIN_TOKEN: TOKEN,
  RIGHTSIZE_TRUSTED_PROXIES: 'loopback',
};
const group = new Cgroup(MEMORY_MB);
const server = await startRightsize(origin.url, settings, cacheDir, ROOT, ['--site'], group.launcher);
// The checks decode images, and must not hold up the thread that times the hits.
for (const thread of readdirSync('/proc/self/task').map(Number))
  if (thread !== process.pid) setPriority(thread, 10);

const checker = new Checker(server.origin, origin);
const { capacity, streams } = await trafficFor(server.origin, checker, photos, library);
console.log(`${SECONDS} s, against a capacity of ${capacity.toFixed(1)} misses/s; ${machine()}`);

const memory: ReturnType<typeof residentMB>[] = [];
const disk: number[] = [];
let [hitsShown, faultsShown] = [0, 0];

async function showProgress(): Promise<void> {
  const { body } = await get(`${server.origin}${PREFIX}/metrics`, { authorization: `Bearer ${TOKEN}` });
  const p99 = percentile(checker.hitMs.slice(hitsShown), 99);
  hitsShown = checker.hitMs.length;
  for (const fault of checker.faults.slice(faultsShown, faultsShown + 5)) console.error(fault);
  faultsShown = checker.faults.length;
  disk.push(await folderMB(`${cacheDir}/v1`));
  console.log(
    `${memory.length} s: ${checker.faults.length} wrong, hits' 99th ${p99.toFixed(0)} ms, ${residentMB(server.pid).server.toFixed(0)} MB (${breakdownOf(body.toString())})`,
  );
}

const busyShare = (async (): Promise<number> => {
  const before = busyMs(server.pid);
  await delay(SECONDS * 1000);
  return (busyMs(server.pid) - before) / (SECONDS * 1000);
})();
origin.startFaults();
await Promise.all([
  ...streams.map(({ perSecond, next }) => atRate(perSecond, SECONDS, () => checker.ask(next()))),
  atRate(1, SECONDS, () => memory.push(residentMB(server.pid))),
  atRate(1 / 50, SECONDS, showProgress),
]);
const busyPercent = (await busyShare) * 100;
const { kills, peakMB } = group;
await server.stop();
await group.remove();
origin.close();

const { faults, hitMs } = checker;
faults.push(
  ...server
    .output()
    .split('\n')
    .filter((line) => /^\{"level":[56]0/.test(line)),
);
const meansOf = (samples: number[]): number[] => thirdsOf(samples).map((third) => sum(third) / third.length);
const totals = memory.map(({ server: own, refining }) => own + refining);
const [own, all] = [meansOf(memory.map((sample) => sample.server)), meansOf(totals)];
const listed = (figures: number[]): string => figures.map((figure) => figure.toFixed(0)).join(', ');
printTable(
  ['Measure', 'Value'],
  [
    ...[...checker.counts].sort().map(([outcome, count]) => [outcome, String(count)]),
    ['Wrong answers, and errors in the log', String(faults.length)],
    [
      `${hitMs.length} hits: median, 99th and 99.9th percentile, ms`,
      [50, 99, 99.9].map((rank) => percentile(hitMs, rank).toFixed(1)).join(', '),
    ],
    ['Percent of the time that the event loop was busy', listed([busyPercent])],
    ['Mean resident MB in each third: the server', listed(own)],
    ['The same, with refining', listed(all)],
    ['Peak MB in the cgroup, less files, and its limit', listed([peakMB, MEMORY_MB])],
    ['Processes killed', String(kills)],
    ['Peak disk MB, and its cap', listed([Math.max(...disk), DISK_MB])],
  ],
);
if (kills > 0 || peakMB * 1024 ** 2 > usableOf(MEMORY_MB * 1024 ** 2))
  faults.push('Memory passed its budget');
// The count takes in the folders themselves.
if (Math.max(...disk) > DISK_MB * 1.01) faults.push('The disk cache passed its cap');
if (!(percentile(hitMs, 99) < MOST_P99_MS)) faults.push('Hits were slow');
for (const fault of faults.slice(faultsShown).slice(-20)) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
