// What the dashboard costs hits: npm run bench:dashboard -- [folder of photos]. BENCH_ROUNDS sets the number of rounds.
import { setTimeout as delay } from 'node:timers/promises';

import type { Snapshot } from '#src/browser/dashboard/snapshot.js';

import { startRightsize } from './lib/contenders.js';
import { get, hammer } from './lib/load.js';
import { pinToCore, requireTools, type Server } from './lib/processes.js';
import { choosePhotos, machine, printTable } from './lib/report.js';
import { compareRates } from './lib/rounds.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);
const SECONDS = 2;
const TOKEN = 'benchmark';

/** Four times as often as the page asks. */
const POLL_MS = 500;

requireTools('wrk', 'taskset');
const { folder, photos } = await choosePhotos();
console.log(machine());

/** Small bodies, so that the server's own work is most of a hit. */
const paths = photos.slice(0, 25).map((name) => `/img/${encodeURIComponent(name)}?w=160`);

async function start(env: Record<string, string>): Promise<Server> {
  const server = await startRightsize(folder, { RIGHTSIZE_REFINE_ENABLED: 'false', ...env });
  for (const path of paths) await get(server.origin + path);
  pinToCore(server, 0);
  return server;
}

const [off, on] = [await start({}), await start({ RIGHTSIZE_ADMIN_TOKEN: TOKEN })];

async function poll(): Promise<Snapshot> {
  const { body } = await get(`${on.origin}/admin/dashboard/data`, {
    authorization: `Bearer ${TOKEN}`,
  });
  return JSON.parse(body.toString()) as Snapshot;
}

async function pollUntil(isOver: () => boolean): Promise<void> {
  while (!isOver()) await Promise.all([poll(), delay(POLL_MS)]);
}

const rates = await compareRates([off, on], ROUNDS, async (server) => {
  let isOver = false;
  const [{ perSecond }] = await Promise.all([
    hammer(server.origin + (paths[0] ?? ''), SECONDS).finally(() => (isOver = true)),
    // Only in its own turn, since the servers share a core.
    server === on ? pollUntil(() => isOver) : undefined,
  ]);
  return perSecond;
});
const [costliest] = (await poll()).images;
await Promise.all([off.stop(), on.stop()]);
if (!costliest || costliest.requests < Number(rates[1]))
  throw new Error('The dashboard did not count the hits');

printTable(
  ['Body, KB', 'Hits, off', 'Hits, on and polled', 'Ratio', 'Range'],
  [[(costliest.sent.bytes / 1000).toFixed(1), ...rates]],
);
