// Rightsize beside ipx and nginx: npm run bench -- [folder of photos]
import { type Contender, ipx, rightsize, startNginx, startRightsize } from './lib/contenders.js';
import { fetchAll, get, hammer } from './lib/load.js';
import { pinToCore, requireTools } from './lib/processes.js';
import { choosePhotos, machine, median, printTable, sum } from './lib/report.js';

const ROUNDS = 5;
const FIRST_WIDTH = 1080;
const LATER_WIDTHS = [384, 640, 828];
const HIT_BYTES = 25_000;
const HIT_SECONDS = 3;

interface Misses {
  readonly first: number;
  readonly later: number;
  readonly meanKB: number;
}

requireTools('nginx', 'wrk', 'taskset');
const { folder, photos } = await choosePhotos();

/** One round on a server that has just started, with empty caches. */
async function measureMisses(contender: Contender): Promise<Misses> {
  const server = await contender.start(folder);
  const urls = (width: number): string[] =>
    photos.map((photo) => server.origin + contender.target(photo, width));
  // Loads what a server loads on its first picture. It is too narrow to help with any other width.
  await fetchAll(urls(32).slice(0, 1));
  const first = await fetchAll(urls(FIRST_WIDTH));
  const later = await fetchAll(LATER_WIDTHS.flatMap(urls));
  await server.stop();
  const meanKB = sum(first.replies.map(({ body }) => body.length)) / photos.length / 1000;
  return { first: first.perSecond, later: later.perSecond, meanKB };
}

async function measureHits(): Promise<{ ours: number[]; nginx: number[]; bytes: number }> {
  // Refining would change the body in mid-run.
  const server = await startRightsize(folder, { RIGHTSIZE_REFINE_ENABLED: 'false' });
  const urls = [480, 640, 800].flatMap((width) =>
    photos.map((photo) => server.origin + rightsize.target(photo, width)),
  );
  const distances = (await fetchAll(urls)).replies.map(({ body }) => Math.abs(body.length - HIT_BYTES));
  const url = urls[distances.indexOf(Math.min(...distances))] ?? '';
  const { body } = await get(url);
  const peer = await startNginx(body);
  pinToCore(server, 0);
  pinToCore(peer, 0);
  await hammer(url, HIT_SECONDS);
  const rates = { ours: [] as number[], nginx: [] as number[], bytes: body.length };
  for (let round = 0; round < ROUNDS; round++) {
    rates.ours.push((await hammer(url, HIT_SECONDS)).perSecond);
    rates.nginx.push((await hammer(`${peer.origin}/picture.webp`, HIT_SECONDS)).perSecond);
  }
  await Promise.all([server.stop(), peer.stop()]);
  return rates;
}

function row(
  name: string,
  peer: string,
  ours: readonly number[],
  theirs: readonly number[],
  digits = 1,
): string[] {
  const ratios = ours.map((value, round) => value / (theirs[round] ?? NaN));
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  return [
    name,
    median(ours).toFixed(digits),
    `${peer} ${median(theirs).toFixed(digits)}`,
    median(ratios).toFixed(2),
    spread,
  ];
}

console.log(`${photos.length} photos, ${ROUNDS} alternating rounds, ${machine()}`);
const ours: Misses[] = [];
const theirs: Misses[] = [];
for (let round = 0; round < ROUNDS; round++) {
  ours.push(await measureMisses(rightsize));
  theirs.push(await measureMisses(ipx));
}
const hits = await measureHits();
const missRow = (name: string, field: keyof Misses): string[] =>
  row(
    name,
    ipx.name,
    ours.map((misses) => misses[field]),
    theirs.map((misses) => misses[field]),
  );

printTable(
  ['Measure', 'Rightsize', 'Peer', 'Ratio', 'Range'],
  [
    missRow(`First width (${FIRST_WIDTH}), pictures/s`, 'first'),
    missRow(`Later widths (${LATER_WIDTHS.join(', ')}), pictures/s`, 'later'),
    missRow(`Mean KB of a first answer at ${FIRST_WIDTH}`, 'meanKB'),
    row(`Hits on ${hits.bytes} bytes, requests/s`, 'nginx', hits.ours, hits.nginx, 0),
  ],
);
