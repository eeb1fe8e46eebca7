// How soon drafts become finals, and how small those are: npm run bench -- refining [folder of photos]
import { imageOf } from '../dist/lib/imaging/pipeline/pixels.js';
import { rightsize, startRightsize } from './lib/contenders.js';
import { fetchAll } from './lib/load.js';
import { ipx } from './lib/peers.js';
import { shown } from './lib/pixels.js';
import { choosePhotos, machine, printTable, sum } from './lib/report.js';
import { cpuMsOf, jobsOf, REFINING } from './refining/waiting.js';

const PHOTOS = 10;
const WIDTHS = [1080, 828, 640];

const { folder, photos } = await choosePhotos();
const chosen = photos
  .filter((_, index) => index % Math.max(1, Math.floor(photos.length / PHOTOS)) === 0)
  .slice(0, PHOTOS);
const variants = chosen.flatMap((photo) => WIDTHS.map((width) => [photo, width] as const));
console.log(`${variants.length} variants, ${machine()}`);
const bytesOf = async (urls: string[]): Promise<number> =>
  sum((await fetchAll(urls)).replies.map(({ body }) => body.length));

const peer = await ipx.start(folder);
const ipxBytes = await bytesOf(variants.map((variant) => peer.origin + ipx.target(...variant)));
await peer.stop();

const server = await startRightsize(folder, REFINING);
const urls = variants.map((variant) => server.origin + rightsize.target(...variant));
let avifMs = 0;
for (const { body } of (await fetchAll(urls.map((url) => `${url}&f=png`))).replies) {
  const pixels = await shown(body);
  avifMs += (await cpuMsOf(() => imageOf(pixels).avif().toBuffer()))[1];
}
const draftBytes = await bytesOf(urls);
const queuedAt = performance.now();
await fetchAll(urls);
const jobs = await jobsOf(server, 'first', urls.length);
const waitedMs = performance.now() - queuedAt;
const finals = (await fetchAll(urls)).replies;
await server.stop();

const scores = finals.map(({ headers }) =>
  Number(/score=([\d.]+)/.exec(String(headers['rightsize-variant']))?.[1]),
);
printTable(
  ['Measure', 'Value'],
  [
    ['Seconds until all are final', (waitedMs / 1000).toFixed(1)],
    ['Against one plain AVIF encode of each', (waitedMs / avifMs).toFixed(2)],
    ['CPU against the same', (sum(jobs.map(({ cpuMs }) => cpuMs)) / avifMs).toFixed(2)],
    ["Drafts against ipx's WebP", (draftBytes / ipxBytes).toFixed(3)],
    ["Finals against ipx's WebP", (sum(finals.map(({ body }) => body.length)) / ipxBytes).toFixed(3)],
    ['Least score', Math.min(...scores).toFixed(1)],
  ],
);
