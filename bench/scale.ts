// What ten times the pixels, or the clients, cost: npm run bench -- scale [folder of photos]
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import sharp from 'sharp';

import { rightsize, startNginx, startRightsize } from './lib/contenders.js';
import { fetchAll, get, hammer } from './lib/load.js';
import { memoryMB, pinToCore, requireTools, scratchFolder, type Server } from './lib/processes.js';
import { choosePhotos, machine, median, printTable, rangeOf, sum } from './lib/report.js';

const ROUNDS = 3;
const FACTOR = 10;
const MEGAPIXELS = 4;
const SOURCES = 4;
const MISS_CLIENTS = 8;
const HIT_CLIENTS = 32;

const KINDS = {
  JPEG: { format: 'jpeg', options: { quality: 90 } },
  'Progressive JPEG': { format: 'jpeg', options: { quality: 90, progressive: true } },
  PNG: { format: 'png', options: { compressionLevel: 3 } },
} as const;

/** Time for one request, and the peak of resident memory. */
type Cost = readonly [ms: number, megabytes: number];
type Case = (scale: number) => Promise<Cost>;

requireTools('nginx', 'wrk', 'taskset');
const { folder, photos } = await choosePhotos();

async function sourcesOf(
  { format, options }: (typeof KINDS)[keyof typeof KINDS],
  megapixels: number,
): Promise<string> {
  const made = scratchFolder();
  const width = Math.round(Math.sqrt(megapixels * 1e6 * 1.5));
  for (let index = 0; index < SOURCES; index++) {
    await sharp(join(folder, photos[index % photos.length] ?? ''))
      .resize(width, Math.round(width / 1.5))
      .toFormat(format, options)
      .toFile(join(made, String(index)));
  }
  return made;
}

async function missCost(from: string, targets: readonly string[], clients: number): Promise<Cost> {
  const server = await startRightsize(from, { RIGHTSIZE_LIMITS_SOURCE_SIZE: '200MB' });
  const { replies } = await fetchAll(
    targets.map((target) => server.origin + target),
    clients,
  );
  const peak = memoryMB(server.pid, 'VmHWM');
  await server.stop();
  return [sum(replies.map(({ ms }) => ms)) / replies.length, peak];
}

async function pixelsCase(kind: (typeof KINDS)[keyof typeof KINDS]): Promise<Case> {
  const [small, large] = [await sourcesOf(kind, MEGAPIXELS), await sourcesOf(kind, MEGAPIXELS * FACTOR)];
  const targets = Array.from({ length: SOURCES }, (_, index) => rightsize.target(String(index), 1080));
  return (scale) => missCost(scale === 1 ? small : large, targets, 2);
}

/** The same work either way. A fixed quality is made from the source each time, and never from kept pixels. */
function missesCase(scale: number): Promise<Cost> {
  const targets = Array.from(
    { length: 2 * MISS_CLIENTS * FACTOR },
    (_, index) => `${rightsize.target(photos[index % photos.length] ?? '', 400 + index)}&q=75`,
  );
  return missCost(folder, targets, MISS_CLIENTS * scale);
}

/** Each client waits for its answer, so the mean time is the clients over the rate: a ratio of 10 is an unchanged rate. */
async function hitsCost(server: Server, path: string, scale: number): Promise<Cost> {
  const load = { connections: HIT_CLIENTS * scale };
  await get(server.origin + path);
  pinToCore(server, 0);
  await hammer(server.origin + path, 2, load);
  const { perSecond } = await hammer(server.origin + path, 3, load);
  const peak = memoryMB(server.pid, 'VmHWM');
  await server.stop();
  return [(load.connections / perSecond) * 1000, peak];
}

const hitTarget = `${rightsize.target(photos[0] ?? '', 640)}&q=80`;

async function hitsCase(scale: number): Promise<Cost> {
  return hitsCost(await startRightsize(folder), hitTarget, scale);
}

/** Shows how much of that is the machine's. */
async function nginxCase(): Promise<Case> {
  const server = await startRightsize(folder);
  const { body } = await get(server.origin + hitTarget);
  await server.stop();
  const files = scratchFolder();
  writeFileSync(join(files, 'image.webp'), body);
  return async (scale) => hitsCost(await startNginx(files), '/image.webp', scale);
}

console.log(`${ROUNDS} alternating rounds, ${machine()}`);
const cases = new Map<string, Case>();
for (const [name, kind] of Object.entries(KINDS))
  cases.set(`${name}, ${MEGAPIXELS} and ${MEGAPIXELS * FACTOR} megapixels`, await pixelsCase(kind));
cases.set(`Misses, ${MISS_CLIENTS} and ${MISS_CLIENTS * FACTOR} clients`, missesCase);
cases.set(`Hits, ${HIT_CLIENTS} and ${HIT_CLIENTS * FACTOR} clients`, hitsCase);
cases.set('The same from nginx', await nginxCase());

const rows = [];
for (const [name, measure] of cases) {
  const rounds: (readonly [Cost, Cost])[] = [];
  for (let round = 0; round < ROUNDS; round++) rounds.push([await measure(1), await measure(FACTOR)]);
  const cells = ([0, 1] as const).flatMap((part) => {
    const ratios = rounds.map(([small, large]) => large[part] / small[part]);
    const figures = ([0, 1] as const).map((side) =>
      Number(median(rounds.map((round) => round[side][part])).toPrecision(3)),
    );
    return [figures.join(' and '), `${median(ratios).toFixed(1)} (${rangeOf(ratios, 1)})`];
  });
  rows.push([name, ...cells]);
}
printTable(['Case', 'Mean ms', 'Ratio', 'Peak MB', 'Ratio'], rows);
