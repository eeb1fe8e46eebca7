// Whatever is reported, the report is taken or refused, and the next visitor gets an image.
import { ok } from 'node:assert';

import { jpeg } from '../../test/support/images.js';
import { folderOf, WEBP } from '../../test/support/server.js';
import { sendable, serve } from '../server.js';
import { latin1, type Target } from '../target.js';

const SOURCE_WIDTH = 96;
const IMAGES = ['/img/a.jpg', '/img/b.jpg?ar=1:1', '/img/a.jpg?v=2&crop=0,0,50,50&rotate=90'];

const image = await jpeg(SOURCE_WIDTH, 64);
const ask = await serve({
  sources: folderOf({ 'a.jpg': image, 'b.jpg': image }),
  layout: { learn: true, reportsPerMinute: 1_000_000 },
});
for (const url of IMAGES) await ask(url);

/** An input is three lines: the page's address, the next visitor's cookies, and the report. */
async function run(input: Buffer): Promise<void> {
  const [page = '', cookies = '', ...lines] = input.toString('latin1').split('\n');
  const headers = { ...WEBP, referer: sendable(page), cookie: sendable(cookies, /[^ -~]/g) };
  // The server closes the connection on a body that is far over its limit, and the answer may then be lost.
  const body = lines.join('\n').slice(0, 70_000);
  const { status = 0 } = await ask('/img/_/layout', headers, body);
  ok([204, 400, 413].includes(status), `a report gets a ${status}`);
  if (status !== 204) return;

  const url = IMAGES[input.length % IMAGES.length] ?? '';
  const answer = await ask(url, { ...headers, 'sec-fetch-dest': 'image' });
  ok(answer.status === 200 && (await answer.width()) <= SOURCE_WIDTH, 'the next visitor gets no image');
  const sizes = await ask(`/img/_/sizes?image=${encodeURIComponent(url)}`, headers);
  ok(
    !/NaN|Infinity|undefined/.test(`${answer.headers['server-timing'] ?? ''} ${sizes.body.toString()}`),
    'a hint has no real number',
  );
}

function seedOf(page: string, viewport: number, density: number, width: number): Buffer {
  const report = JSON.stringify({ viewport, density, images: IMAGES.map((url) => [url, width]) });
  return latin1(`${page}\nscreen=${density},${viewport}\n${report}`);
}

export const target: Target = {
  seeds: [
    seedOf('https://example.com/', 1440, 1, 40),
    seedOf('https://example.com:8443/shop/hats/index.html?a#b', 390, 2.625, 10),
    seedOf('http://example.com/site.css', 320, 0.5, 65_535),
  ],
  words: [
    '[',
    ']',
    '{',
    '}',
    '"',
    ',',
    'null',
    '"__proto__":',
    '\\ud800',
    '\\u0000',
    '["/img/a.jpg",20],',
    '&w=5',
    '?size=40x',
    '&_w=64',
    '%',
    '/../',
    '_width=',
    '; ',
  ],
  run,
};
