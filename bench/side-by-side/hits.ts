import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { type Baseline, type Contender, rightsize, startNginx, startRightsize } from '../lib/contenders.js';
import { fetchAll, get, hammer, type Load } from '../lib/load.js';
import { memoryMB, pinToCore, scratchFolder, type Server } from '../lib/processes.js';
import { seeded } from '../lib/random.js';
import type { Photos } from '../lib/report.js';
import { inTurn } from '../lib/rounds.js';
import type { Measure, Results } from './results.js';

const HIT_BYTES = 25_000;
/** A width that every server allows, and a step on both ladders. */
const WIDTH = 640;
const SECONDS = 3;
const VISITORS = 1000;

export const HITS = {
  library: { title: 'Library in memory, hits/s', better: 'more', digits: 0, isCharted: true },
  libraryOnDisk: { title: 'Library, 0.4 in memory, hits/s', better: 'more', digits: 0, isCharted: true },
  byWidth: { title: 'One URL by ?w=, hits/s', better: 'more', digits: 0, isCharted: true },
  byCookie: { title: 'One URL by cookie, hits/s', better: 'more', digits: 0 },
  fromDisk: { title: 'One URL from disk, hits/s', better: 'more', digits: 0 },
  p50: { title: 'Hits, median ms', better: 'less', digits: 1 },
  p99: { title: 'Hits, 99th percentile ms', better: 'less', digits: 1, isCharted: true },
  memory: { title: 'Peak memory on hits, MB', better: 'less', digits: 0 },
} as const satisfies Record<string, Measure>;

/** A running server, and what is asked of it for each measure. */
interface Stand {
  readonly name: string;
  readonly server: Server;
  readonly url: string;
  readonly cookieUrl?: string;
  readonly serves: 'memory' | 'disk' | 'both';
}

/** Each visitor has a kilobyte of cookies of their own, with the screen's somewhere among them. */
function visitorCookies(): string[] {
  const random = seeded(7);
  const word = (length: number): string =>
    Array.from({ length }, () => Math.floor(random() * 36).toString(36)).join('');
  return Array.from({ length: VISITORS }, () => {
    const cookies = Array.from({ length: 12 }, () => `_${word(7)}=${word(75)}`);
    const screen = `screen=1,${WIDTH - Math.floor(random() * 150)}`;
    return cookies.toSpliced(Math.floor(random() * 13), 0, screen).join('; ');
  });
}

/** The photograph of which this server makes a body nearest to the size that hits are measured on. */
async function choosePhoto(contender: Contender, { folder, photos }: Photos): Promise<string> {
  const server = await contender.start(folder);
  const { replies } = await fetchAll(photos.map((photo) => server.origin + contender.target(photo, WIDTH)));
  await server.stop();
  const distances = replies.map(({ body }) => Math.abs(body.length - HIT_BYTES));
  return photos[distances.indexOf(Math.min(...distances))] ?? '';
}

function standOf(contender: Contender, server: Server, photo: string, serves: Stand['serves']): Stand {
  const { name, target, targetByCookie } = contender;
  const cookieUrl = targetByCookie && serves !== 'disk' ? server.origin + targetByCookie(photo) : undefined;
  return { name, server, url: server.origin + target(photo, WIDTH), cookieUrl, serves };
}

async function setUp(peers: readonly Contender[], set: Photos, baseline?: Baseline): Promise<Stand[]> {
  const photo = await choosePhoto(rightsize, set);
  // Refining would change the body in mid-run.
  const inMemory = { RIGHTSIZE_REFINE_ENABLED: 'false' };
  const onDisk = { ...inMemory, RIGHTSIZE_CACHE_MEMORY: '0' };
  const fromMemory = standOf(rightsize, await startRightsize(set.folder, inMemory), photo, 'memory');
  const files = scratchFolder();
  writeFileSync(join(files, 'image.webp'), (await get(fromMemory.url)).body);
  const nginx = await startNginx(files);
  const url = `${nginx.origin}/image.webp`;
  const stands: Stand[] = [
    fromMemory,
    { name: 'nginx', server: nginx, url, cookieUrl: url, serves: 'both' },
    standOf(rightsize, await startRightsize(set.folder, onDisk), photo, 'disk'),
  ];
  if (baseline) {
    stands.push(
      standOf(baseline, await baseline.start(set.folder, inMemory), photo, 'memory'),
      standOf(baseline, await baseline.start(set.folder, onDisk), photo, 'disk'),
    );
  }
  // The peers cache on disk or not at all, so for them a hit is a disk hit.
  for (const peer of peers) {
    const own = await choosePhoto(peer, set);
    stands.push(standOf(peer, await peer.start(set.folder), own, 'both'));
  }
  return stands;
}

/** Gives the size of the body that each server sent. */
export async function measureHits(
  peers: readonly Contender[],
  set: Photos,
  rounds: number,
  results: Results,
  baseline?: Baseline,
): Promise<Map<string, number>> {
  const stands = await setUp(peers, set, baseline);
  const byCookie: Load = { cookies: visitorCookies() };
  const sizes = new Map<string, number>();
  for (const { name, server, url, cookieUrl } of stands) {
    const { body } = await get(url);
    sizes.set(name, body.length);
    if (cookieUrl && !(await get(cookieUrl, { cookie: byCookie.cookies?.[0] ?? '' })).body.equals(body))
      throw new Error(`${name} sends another image by cookie`);
    pinToCore(server, 0);
    await hammer(url, SECONDS);
    if (cookieUrl) await hammer(cookieUrl, 1, byCookie);
  }
  for (let round = 0; round < rounds; round++) {
    for (const { name, server, url, cookieUrl, serves } of inTurn(stands, round)) {
      const { perSecond, p50Ms, p99Ms } = await hammer(url, SECONDS);
      if (serves !== 'disk') results.add(HITS.byWidth, name, perSecond);
      if (cookieUrl) results.add(HITS.byCookie, name, (await hammer(cookieUrl, SECONDS, byCookie)).perSecond);
      if (serves !== 'memory') results.add(HITS.fromDisk, name, perSecond);
      if (serves === 'disk') continue;
      results.add(HITS.p50, name, p50Ms);
      results.add(HITS.p99, name, p99Ms);
      results.add(HITS.memory, name, memoryMB(server.pid, 'VmHWM'));
    }
  }
  await Promise.all(stands.map(({ server }) => server.stop()));
  return sizes;
}
