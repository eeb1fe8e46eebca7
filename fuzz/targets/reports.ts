// Whatever is reported, the report is taken or refused, and the next visitor gets an image, or on a site a page.
import { ok } from 'node:assert';

import { stepsOf } from '#src/slots.js';

import { AS_PAGE } from '../../test/site/support.js';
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

const askSite = await serve({
  site: true,
  sources: folderOf({
    'index.html':
      '<!doctype html><p><img src=a.jpg><img src=new.jpg><img src=a.jpg srcset="a.jpg 960w"><b><img src=b.jpg width=9>',
    'a.jpg': await jpeg(960, 640),
  }),
  layout: { reportsPerMinute: 1_000_000 },
});
await askSite('/a.jpg', { ...WEBP, 'sec-fetch-dest': 'image' });

async function runOnSite(body: string): Promise<void> {
  const { status = 0 } = await askSite('/_rightsize/_/layout', {}, body);
  ok([204, 400, 413].includes(status), `a site's report gets a ${status}`);
  if (status !== 204) return;
  const page = (await askSite('/', AS_PAGE)).body.toString();
  ok(
    page.includes('src=new.jpg>') && page.length < 100_000,
    'the next visitor gets no page, or a swollen one',
  );
  ok(!/NaN|Infinity|undefined/.test(page), 'a page has no real number');
}

/** An input is three lines: the page's address, the next visitor's cookies, and the report. */
async function run(input: Buffer): Promise<void> {
  const [page = '', cookies = '', ...lines] = input.toString('latin1').split('\n');
  const headers = { ...WEBP, referer: sendable(page), cookie: sendable(cookies, /[^ -~]/g) };
  // The server closes the connection on a body that is far over its limit, and the answer may then be lost.
  const body = lines.join('\n').slice(0, 70_000);
  if (body.includes('"page"')) await runOnSite(body);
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

function siteSeedOf(tag: string, viewport: number, width: number, shape: string): Buffer {
  const path = ['body', 'p', tag].flatMap((name) => stepsOf(name, ''));
  const room = { width, shape, isFixed: true, followsWidth: false };
  const slots = [{ path, room, isWhole: false, isLargest: true, isLate: true }];
  const images = [['/a.jpg', width, { use: 'image' }]];
  return latin1(
    `\n\n${JSON.stringify({ page: '/', viewport, density: 1, images, slots, largest: ['/a.jpg', true] })}`,
  );
}

export const target: Target = {
  seeds: [
    seedOf('https://example.com/', 1440, 1, 40),
    seedOf('https://example.com:8443/shop/hats/index.html?a#b', 390, 2.625, 10),
    seedOf('http://example.com/site.css', 320, 0.5, 65_535),
    siteSeedOf('img', 1280, 300, 'c75'),
    siteSeedOf('img', 1, 65_535, 'f0'),
    siteSeedOf('img srcset', 390, 84, 'f100'),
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
