// What --site costs the requests that it passes on, and images that the origin confirms: npm run bench -- site [path]
import { join, resolve } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { request } from 'undici';

import { startRightsize } from './lib/contenders.js';
import { get, hammer } from './lib/load.js';
import {
  memoryMB,
  pinToCore,
  requireTools,
  ROOT,
  scratchFolder,
  type Server,
  startServer,
} from './lib/processes.js';
import { machine, printTable } from './lib/report.js';
import { compareRates } from './lib/rounds.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);
/** Another checkout, to compare with in place of the bare proxy. */
const BASELINE = process.env.BENCH_BASELINE;
const SECONDS = 1;
/** The compiler shares the server's one core, so it is slow to finish. */
const WARM_UP_SECONDS = 8;
const BROWSER = {
  'accept-encoding': 'gzip, deflate, br, zstd',
  'user-agent': 'Mozilla/5.0',
  cookie: 'rightsize-screen=1,1920',
};
/** It would take the server's one core from the requests. */
const NO_REFINING = { RIGHTSIZE_REFINE_ENABLED: 'false' };
const CASES = [
  ['A page of 40 KB', '/page', 'document'],
  ['The same page, gzipped', '/gzipped-page', 'document'],
  ['Gzipped, and different each time', '/changing-page', 'document'],
  ['With 30 learned images, and different each time', '/images', 'document'],
  ['The same, gzipped', '/gzipped-images', 'document'],
  ['A file of 2 KB', '/small.js', 'script'],
  ['A file of 300 KB', '/large.js', 'script'],
  // The bare proxy has no image to exchange, so it passes the small file on.
  ['An image that a 304 confirms', '/photo.jpg?_w=304', 'image'],
] as const;
const ACCEPT = { document: 'text/html,*/*', script: '*/*', image: 'image/avif,image/webp,*/*' };
/** No other request gets a rewritten page. */
const NAVIGATION = { accept: ACCEPT.document, 'sec-fetch-dest': 'document' };

function startPeer(script: string, ...args: string[]): Promise<Server> {
  return startServer((port) => ({
    command: [process.execPath, join(ROOT, 'bench/peers', script), String(port), ...args],
  }));
}

/** The visitor is slower than the origin, so a proxy with no backpressure would fill up. */
async function peakWhileDownloading({ origin, pid }: Server, megabytes: number): Promise<number> {
  const { body } = await request(`${origin}/${megabytes}`);
  let [bytes, chunks, peak] = [0, 0, 0];
  for await (const chunk of body as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (chunks++ % 50 > 0) continue;
    await delay(20);
    peak = Math.max(peak, memoryMB(pid, 'VmRSS'));
  }
  if (bytes !== megabytes * 1024 ** 2) throw new Error(`The download ended after ${bytes} bytes`);
  return peak;
}

requireTools('wrk', 'taskset');
console.log(machine());
const app = await startPeer('app.js');

/** It has learned the two pages of images. */
async function startTaught(checkout: string): Promise<Server> {
  const server = await startRightsize(app.origin, NO_REFINING, scratchFolder(), checkout, ['--site']);
  const { origin } = server;
  if (!(await get(`${origin}/page`, NAVIGATION)).body.includes('client.js'))
    throw new Error('The page got no script');
  const urls = Array.from({ length: 30 }, (_, index) => `/photo.jpg?${index}`);
  // A query that has come only once teaches nothing.
  for (const url of [...urls, ...urls]) await get(origin + url, { accept: ACCEPT.image });
  for (const page of ['/images', '/gzipped-images'])
    for (const [viewport, width] of [
      [390, 358],
      [1440, 300],
      [1920, 420],
    ]) {
      const images = urls.map((url) => [url, width, { use: 'image', isFixed: true }]);
      const body = JSON.stringify({ page, viewport, density: 1, images });
      await (await request(`${origin}/_rightsize/_/layout`, { method: 'POST', body })).body.dump();
    }
  if ((await get(`${origin}/images`, NAVIGATION)).body.toString().split('<img srcset').length !== 31)
    throw new Error('The page was not rewritten');
  return server;
}

const other = BASELINE ? await startTaught(resolve(BASELINE)) : await startPeer('bare-proxy.js', app.origin);
const otherName = BASELINE ? 'Baseline' : 'Bare proxy';
const site = await startTaught(ROOT);

const memory = [];
for (const [name, server] of [
  [otherName, other],
  ['Rightsize', site],
] as const) {
  const peaks = [
    memoryMB(server.pid, 'VmRSS'),
    await peakWhileDownloading(server, 128),
    await peakWhileDownloading(server, 1024),
  ];
  memory.push([name, ...peaks.map((peak) => peak.toFixed(0))]);
}
printTable(['Resident MB', 'Before', 'Peak in a download of 128 MB', 'Peak in one of 1 GB'], memory);

pinToCore(app, 1);
const rows = [];
for (const [name, path, destination] of CASES.filter(([, one]) => one.includes(process.argv[2] ?? ''))) {
  const headers = { ...BROWSER, accept: ACCEPT[destination], 'sec-fetch-dest': destination };
  const rates = await compareRates([other, site], ROUNDS, async (server, isWarmUp) => {
    pinToCore(server, 0);
    const url =
      server.origin + (destination === 'image' && server === other && !BASELINE ? '/small.js' : path);
    return (await hammer(url, isWarmUp ? WARM_UP_SECONDS : SECONDS, { headers })).perSecond;
  });
  const { body, headers: answered } = await get(site.origin + path, headers);
  if (destination === 'image' && !answered['rightsize-variant'])
    throw new Error('The image was not exchanged');
  rows.push([destination === 'image' ? `${name} (${body.length} bytes)` : name, ...rates]);
}
printTable(['Requests a second', otherName, 'Rightsize', 'Ratio', 'Range'], rows);
await Promise.all([site.stop(), other.stop(), app.stop()]);
