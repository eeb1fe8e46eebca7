// What a crowd of different screens is really sent, through a shared cache: npm run bench -- crowd [photos]
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { IMAGES_UNDER_PREFIX, startNginxWith, startRightsize } from './lib/contenders.js';
import { get } from './lib/load.js';
import { requireTools, ROOT, scratchFolder } from './lib/processes.js';
import { seeded } from './lib/random.js';
import { choosePhotos, machine, printTable, sum } from './lib/report.js';
import { launchChromium, type Visit, visit } from './pages/browser.js';
import { type Device, DEVICES } from '../dist/lib/audit/devices.js';
import { bytesOf, drawnWidthOf, imageOf, shownBy } from '../dist/lib/audit/needs.js';
import { writeGrid } from './pages/sites.js';

const VISITORS = { before: 40, after: 20 };
const IDLE_MS = 120_000;
const IMAGES = 10;

/** Each kind's share of the crowd, its range of widths, its shape and its densities. */
const KINDS = [
  { share: 0.55, widths: [344, 440], tall: 2.1, densities: [2, 2.625, 2.75, 3, 3] },
  { share: 0.1, widths: [744, 1194], tall: 1.2, densities: [1.5, 2, 2] },
  { share: 0.35, widths: [1200, 2560], tall: 0.55, densities: [1, 1, 1.25, 1.5, 2, 2] },
] as const;

function screens(count: number): Device[] {
  const random = seeded(7);
  const found = new Map<string, Device>();
  while (found.size < count) {
    let place = random();
    const kind = KINDS.find(({ share }) => (place -= share) < 0) ?? KINDS[0];
    const like = DEVICES[kind === KINDS[0] ? 0 : 1];
    const width = Math.round(kind.widths[0] + random() * (kind.widths[1] - kind.widths[0]));
    const density = kind.densities[Math.floor(random() * kind.densities.length)] ?? 1;
    if (like)
      found.set(`${width} ${density}`, { ...like, width, height: Math.round(width * kind.tall), density });
  }
  return [...found.values()];
}

/** The drafts of exactly the pixels that each box needs. */
async function idealBytes(origin: string, seen: Visit, { density }: Device): Promise<number> {
  let bytes = 0;
  for (const use of seen.uses) {
    const shown = shownBy(use, seen);
    if (!shown) throw new Error(`${use.url} was not downloaded`);
    const query = `w=${Math.round(drawnWidthOf(use, shown) * density)}${density >= 2 ? '&q=dense' : ''}`;
    bytes += (await get(`${origin}/_rightsize${imageOf(use.url)}?${query}`)).body.length;
  }
  return bytes;
}

requireTools('nginx');
const set = await choosePhotos(process.argv[2]);
const { folder } = writeGrid('grid', { ...set, photos: set.photos.slice(0, IMAGES) });
const env = { RIGHTSIZE_VIEWPORT_DELIVERY: 'off', RIGHTSIZE_TRUSTED_PROXIES: 'loopback' };
const server = await startRightsize(folder, env, scratchFolder(), ROOT, ['--site']);
const log = join(scratchFolder(), 'log');
const cache = await startNginxWith(
  (
    port,
    own,
  ) => `proxy_cache_path ${own}/cache keys_zone=all:1m; log_format short '$upstream_cache_status $uri';
    server { listen 127.0.0.1:${port}; access_log ${log} short;
      location / { proxy_pass ${server.origin}; proxy_http_version 1.1; proxy_set_header Host $http_host; proxy_cache all; proxy_cache_key $request_uri; } }`,
);
const browser = await launchChromium();
console.log(`Chromium ${browser.version()}, ${machine()}`);
const visits: [Visit, Device][] = [];
for (const device of screens(VISITORS.before + VISITORS.after)) {
  if (visits.length === VISITORS.before) await delay(IDLE_MS);
  visits.push([await visit(browser, { folder, page: 'index.html', device, upstream: cache.origin }), device]);
}
await Promise.all([browser.close(), cache.stop(), server.stop()]);

const forIdeals = { ...IMAGES_UNDER_PREFIX, RIGHTSIZE_REFINE_ENABLED: 'false' };
const drafts = await startRightsize(folder, forIdeals, scratchFolder(), ROOT, ['--site']);
const later = visits.slice(VISITORS.before);
let ideal = 0;
for (const [seen, device] of later) ideal += await idealBytes(drafts.origin, seen, device);
await drafts.stop();

const downloadsOf = (some: typeof visits): Visit['downloads'] => some.flatMap(([{ downloads }]) => downloads);
const [all, measured] = [downloadsOf(visits), downloadsOf(later)];
const widthsOf = (url: string): number =>
  new Set(all.filter((one) => imageOf(one.url) === url).map(({ width }) => width)).size;
const statuses = readFileSync(log, 'utf8')
  .split('\n')
  .filter((line) => line.includes('/photo-'));
const share = (part: number, whole: number): string => `${((100 * part) / whole).toFixed(1)}%`;
const carried = (lines: string[]): string =>
  share(lines.filter((line) => line.startsWith('HIT')).length, lines.length);
const twice = (downloads: number, visitors: number): string =>
  share(downloads - visitors * IMAGES, visitors * IMAGES);
printTable(
  ['Measure', `The last ${VISITORS.after}`, 'All'],
  [
    ['Bytes, against ideal drafts', (sum(later.map(([seen]) => bytesOf(seen))) / ideal).toFixed(2), ''],
    [
      'Finals',
      ...[measured, all].map((some) =>
        share(some.filter(({ variant }) => variant.includes('final')).length, some.length),
      ),
    ],
    ['Fetched twice', twice(measured.length, later.length), twice(all.length, visits.length)],
    ['Carried by the cache', carried(statuses.slice(-measured.length)), carried(statuses)],
    ['The most widths of one image', '', String(Math.max(...all.map(({ url }) => widthsOf(imageOf(url)))))],
  ],
);
