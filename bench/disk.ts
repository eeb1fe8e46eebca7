// Start-up and hits with a large disk cache: npm run bench -- disk [folder of photos]
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { FORMAT_VERSION, packEntry } from '../dist/lib/cache/entry-file.js';
import { keyOf } from '../dist/lib/cache/store.js';
import { digestOf } from '../dist/lib/digest.js';
import { rightsize, startRightsize } from './lib/contenders.js';
import { get, hammer } from './lib/load.js';
import { memoryMB, requireTools, scratchFolder } from './lib/processes.js';
import { choosePhotos, machine, median, printTable } from './lib/report.js';

const SIZES = [20_000, 200_000];
const ROUNDS = 3;
const VARIANTS_PER_SOURCE = 5;
const TOKEN = 'benchmark';

requireTools('wrk', 'taskset');
const { folder, photos } = await choosePhotos();
const target = `${rightsize.target(photos[0] ?? '', 640)}&q=80`;

/** A cache folder with one real variant among this many small entries in the real format. */
async function filledFolder(entries: number): Promise<string> {
  const dir = scratchFolder();
  const server = await startRightsize(folder, {}, dir);
  await get(server.origin + target);
  await server.stop();
  for (let index = 0; index < entries; index++) {
    const path = `filler/${Math.floor(index / VARIANTS_PER_SOURCE)}.jpg`;
    const key = keyOf({ id: digestOf(path), path }, digestOf(String(index)));
    const shard = join(dir, `v${FORMAT_VERSION}`, key.id.slice(0, 2));
    mkdirSync(shard, { recursive: true });
    writeFileSync(join(shard, key.id), Buffer.concat(packEntry(key, { meta: {}, body: Buffer.alloc(500) })));
  }
  return dir;
}

async function measure(dir: string): Promise<Record<string, number>> {
  const startedAt = performance.now();
  const server = await startRightsize(
    folder,
    { RIGHTSIZE_CACHE_MEMORY: '0', RIGHTSIZE_ADMIN_TOKEN: TOKEN },
    dir,
  );
  const { headers } = await get(server.origin + target);
  const answeredAt = performance.now();
  if (!String(headers['cache-status']).includes('disk'))
    throw new Error('The first answer did not come from disk');
  const metrics = async (): Promise<string> =>
    (await get(`${server.origin}/metrics`, { authorization: `Bearer ${TOKEN}` })).body.toString();
  while ((await metrics()).includes('cache="disk"} 0\n')) await delay(200);
  const countedAt = performance.now();
  await hammer(server.origin + target, 2);
  const { perSecond } = await hammer(server.origin + target, 3);
  const resident = memoryMB(server.pid, 'VmRSS');
  await server.stop();
  return {
    'From the command to the first answer, ms': answeredAt - startedAt,
    'Until the folder is counted, ms': countedAt - startedAt,
    'Disk hits/s': perSecond,
    'Resident MB': resident,
  };
}

console.log(`${ROUNDS} alternating rounds, ${machine()}`);
const runs = [];
for (const entries of SIZES)
  runs.push({ dir: await filledFolder(entries), rounds: [] as Record<string, number>[] });
for (let round = 0; round < ROUNDS; round++)
  for (const { dir, rounds } of runs) rounds.push(await measure(dir));
const [small = [], large = []] = runs.map(({ rounds }) => rounds);
printTable(
  ['Measure', ...SIZES.map((entries) => `${entries} entries`), 'Ratio'],
  Object.keys(small[0] ?? {}).map((name) => {
    const [a = NaN, b = NaN] = [small, large].map((rounds) =>
      median(rounds.map((round) => round[name] ?? NaN)),
    );
    return [name, a.toFixed(0), b.toFixed(0), (b / a).toFixed(2)];
  }),
);
