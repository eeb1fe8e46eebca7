import { rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import t from 'tap';

import { passTime } from '../support/clock.js';
import { jpeg, quadrants, corners, sizeOf, writeFiles } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, start, until } from '../support/server.js';

const image = await jpeg(600, 400);
const square = await jpeg(600, 600);

await t.test(
  'a modified file is served anew, a deleted one is 404, and a roll-back costs no encode',
  async (t) => {
    const sources = folderOf({ 'a.jpg': image });
    const { get, clock } = await start(t, { sources });
    const old = await get('/img/a.jpg?w=300');
    await get('/img/a.jpg?w=150');
    writeFiles(sources, { 'a.jpg': square });
    clock.skip(1);
    t.equal(await sizeOf((await get('/img/a.jpg?w=300')).body), '300x300');
    t.equal(await sizeOf((await get('/img/a.jpg?w=150')).body), '150x150');

    rmSync(join(sources, 'a.jpg'));
    clock.skip(1);
    t.equal((await get('/img/a.jpg?w=300')).problem(), '404 not_found');

    writeFiles(sources, { 'a.jpg': image });
    clock.skip(1);
    t.hasStrict(await get('/img/a.jpg?w=300'), { via: 'memory', body: old.body });
  },
);

await t.test('a change is told by content, not by size and date', async (t) => {
  const [before, after] = await Promise.all(
    [quadrants(), quadrants().flop()].map((image) => image.png({ compressionLevel: 0 }).toBuffer()),
  );
  const file = join(folderOf({ 'a.png': before ?? '' }), 'a.png');
  const { get } = await start(t, { sources: join(file, '..'), cache: { revalidateAfter: 0 } });
  await get('/img/a.png?w=100');
  utimesSync(file, new Date(), new Date(2020, 1, 1));
  t.equal((await get('/img/a.png?w=100')).via, 'memory', 'touching keeps the variants');
  const { mtime } = statSync(file);
  await delay(20);
  writeFileSync(file, after ?? '');
  utimesSync(file, new Date(), mtime);
  t.equal(await corners((await get('/img/a.png?w=100')).body), 'GRBY');
});

await t.test('a file that changes while it is fresh is never planned with its old size', async (t) => {
  const sources = folderOf({ 'a.jpg': image });
  const { get } = await start(t, { sources, cache: { revalidateAfter: '1h' } });
  await get('/img/a.jpg?w=100');
  writeFiles(sources, { 'a.jpg': square });
  t.equal(await sizeOf((await get('/img/a.jpg?w=300')).body), '300x300');
});

await t.test('an origin is fresh for a time, then asked conditionally', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const { get, clock } = await start(t, { sources: origin.url });
  await get('/img/a.jpg?w=60');
  clock.skip(50);
  await get('/img/a.jpg?w=60');
  t.equal(origin.requests.length, 1);
  clock.skip(10);
  t.equal((await get('/img/a.jpg?w=60')).via, 'memory');
  await get('/img/a.jpg?w=60');
  t.same(
    origin.requests.map(({ headers }) => 'if-none-match' in headers),
    [false, true],
  );

  origin.files['a.jpg'] = square;
  clock.skip(60);
  await until(async () => (await sizeOf((await get('/img/a.jpg?w=60')).body)) === '60x60');
  t.equal(origin.requests.length, 3, 'the revalidation brought the new file');
});

await t.test(
  'while an origin stalls or is down, what is cached is served, after a restart too',
  async (t) => {
    const origin = await startOrigin(t, { 'a.jpg': image });
    const settings = { sources: origin.url, cache: { dir: folderOf(), revalidateAfter: 0 } };
    const first = await start(t, settings);
    const { body } = await first.get('/img/a.jpg?w=60');
    origin.files['a.jpg'] = (_, response) => response.writeHead(503).end();
    t.same((await first.get('/img/a.jpg?w=60')).body, body);
    origin.files['a.jpg'] = () => undefined;
    t.hasStrict(await first.get('/img/a.jpg?w=60&v=new'), {
      body,
      headers: { 'cache-control': 'public, no-cache, max-age=0' },
    });
    t.same((await first.get('/img/a.jpg?w=60')).body, body);
    await first.close();
    origin.stop();

    const { get } = await start(t, settings);
    t.same((await get('/img/a.jpg?w=60')).body, body);
    t.equal(await (await get('/img/a.jpg?w=90')).width(), 90, 'a new width comes from the stored source');
    t.equal((await get('/img/other.jpg')).problem(), '502 origin_failed');
  },
);

await t.test(
  'a new version revalidates first, at most once a second, and its final is immutable',
  async (t) => {
    const origin = await startOrigin(t, { 'a.jpg': image });
    const { get } = await start(t, { sources: origin.url });
    t.equal(
      (await get('/img/a.jpg?w=60&q=80&v=1')).headers['cache-control'],
      'public, max-age=31536000, immutable',
    );
    origin.files['a.jpg'] = square;
    t.equal(await sizeOf((await get('/img/a.jpg?w=60&q=80&v=1')).body), '60x40');
    t.equal(await sizeOf((await get('/img/a.jpg?w=60&q=80&v=2')).body), '60x60');

    const flood = await Promise.all(
      [3, 4, 5, 6, 7, 8].map((version) => get(`/img/a.jpg?w=60&q=80&v=${version}`)),
    );
    t.equal(origin.requests.length, 3);
    t.equal(
      flood.filter(({ headers }) => headers['cache-control'] === 'public, no-cache, max-age=0').length,
      5,
      'unchecked versions are not kept',
    );
  },
);

await t.test('after a roll-back, the date of the image that came in between is not a match', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const { get } = await start(t, { sources: origin.url, cache: { revalidateAfter: 0 } });
  const later = passTime(t);
  const first = await get('/img/a.jpg?w=60');
  origin.files['a.jpg'] = square;
  later(5);
  const since = { 'if-modified-since': (await get('/img/a.jpg?w=60')).headers['last-modified'] ?? '' };
  origin.files['a.jpg'] = image;
  later(5);
  for (const answer of [await get('/img/a.jpg?w=60', since), await get('/img/a.jpg?w=60', since)])
    t.hasStrict(answer, { status: 200, via: 'memory', body: first.body });
});

await t.test('an image that is served stale may be kept for seconds only', async (t) => {
  const app = await startOrigin(t, { 'a.jpg': await jpeg(400, 200) });
  const { get, clock } = await start(t, { sources: app.url });
  const caching = async (path: string) => (await get(path)).headers['cache-control'];
  const paths = ['/img/a.jpg?w=100', '/img/a.jpg?w=100', '/img/a.jpg?w=100&v=1'];
  for (const path of paths) t.match(await caching(path), /max-age=\d{5}/);
  const file = app.files['a.jpg'];
  app.files['a.jpg'] = () => undefined;
  clock.skip(61);
  for (const path of paths) t.equal(await caching(path), 'public, max-age=5');
  app.files['a.jpg'] = file ?? Buffer.alloc(0);
  for (const socket of app.sockets) socket.destroy();
  clock.skip(10);
  t.ok(
    await until(
      async () => (await caching('/img/a.jpg?w=100')) === 'public, max-age=86400',
      'a fresh answer',
    ),
  );
});
