import type { IncomingMessage, ServerResponse } from 'node:http';
import { availableParallelism } from 'node:os';

import t, { type Test } from 'tap';

import { metric, TOKEN } from '../support/admin.js';
import { manualClock } from '../support/clock.js';
import { jpeg, sizeOf } from '../support/images.js';
import { held, sendFile, startOrigin } from '../support/origin.js';
import { filesIn, folderOf, start, until } from '../support/server.js';

const image = await jpeg(300, 200);
const square = await jpeg(300, 300);
const URL = '/img/a.jpg?w=60&q=70';

const answering =
  (status: number, body = '', headers = {}) =>
  (_: IncomingMessage, response: ServerResponse) =>
    response.writeHead(status, headers).end(body);

async function startCached(t: Test, cache = {}) {
  const origin = await startOrigin(t, { 'a.jpg': image, 'b.jpg': image });
  const settings = { sources: origin.url, cache: { dir: folderOf(), ...cache } };
  const server = await start(t, settings);
  const made = await server.get(URL);
  const restart = async () => {
    await server.close();
    return start(t, settings, server.clock);
  };
  return { ...server, origin, made, restart };
}

await t.test('a withdrawn image is not served, costs no stored work, and is one warning', async (t) => {
  for (const [name, handler, problem] of [
    ['401', answering(401), '404 not_found'],
    ['403', answering(403), '404 not_found'],
    ['451', answering(451), '404 not_found'],
    ['404', answering(404), '404 not_found'],
    ['410', answering(410), '404 not_found'],
    ['a page', answering(200, '<html>Back soon</html>'), '415 not_an_image'],
    ['an empty file', answering(200), '415 not_an_image'],
  ] as const) {
    const { get, origin, made, clock, warnings, cacheDir } = await startCached(t);
    await get('/img/b.jpg?w=60');
    const entries = () => filesIn(cacheDir).filter(({ path }) => !/-source$|v1.tmp/.test(path)).length;
    await until(() => entries() === 4, 'two copies and two variants');
    origin.files['a.jpg'] = origin.files['b.jpg'] = handler;
    clock.skip(60);
    for (const path of [URL, URL, '/img/a.jpg?w=90', '/img/b.jpg?w=60']) {
      t.equal((await get(path)).problem(), problem, name);
      clock.skip(1);
    }
    t.equal(entries(), 4);
    t.match(warnings(), { length: 1, 0: /A cached image is not served/ });

    origin.files['a.jpg'] = image;
    t.hasStrict(await get(URL), { via: 'memory', body: made.body });
    t.ok(origin.requests.at(-1)?.headers['if-none-match'], 'it is not even downloaded again');
  }
});

await t.test('an outage does not bring a withdrawn image back, even after a restart', async (t) => {
  const { get, origin, clock, restart } = await startCached(t);
  origin.files['a.jpg'] = answering(403);
  clock.skip(60);
  await get(URL);
  origin.files['a.jpg'] = answering(500);
  clock.skip(60);
  t.equal((await get(URL)).problem(), '502 origin_failed');
  t.equal((await (await restart()).get(URL)).problem(), '502 origin_failed');
});

await t.test('a refusal that is met while making a new width withdraws the image too', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const { get } = await start(t, { sources: origin.url, cache: { memory: 20_000, disk: 0 } });
  await get(URL);
  t.equal((await get(URL)).via, 'memory');
  origin.files['a.jpg'] = answering(403);
  t.same([(await get('/img/a.jpg?w=200&q=70')).status, (await get(URL)).status], [404, 404]);
});

await t.test('a refusal of an image that was never seen names its likely cause, once', async (t) => {
  const denied = answering(403, '<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>');
  const store = await startOrigin(t, {}, denied);
  const { get, warnings } = await start(t, { sources: [{ from: 's3://media', endpoint: store.url }] });
  for (const name of ['a', 'b', 'c']) t.equal((await get(`/img/${name}.jpg`)).status, 404);
  t.match(warnings(), { length: 1, 0: /s3:ListBucket/ });

  const plain = await start(t, { sources: (await startOrigin(t, {})).url });
  t.same([(await plain.get('/img/a.jpg')).status, plain.warnings()], [404, []], 'a plain 404 is no fault');
});

await t.test(
  'an outage is served through for cache.staleIfError, which a restart does not renew',
  async (t) => {
    const { get, origin, made, clock, warnings, logged, restart } = await startCached(t);
    const day = 86_400;
    clock.skip(3 * day);
    await get(URL);
    origin.files['a.jpg'] = answering(500);
    clock.skip(7 * day - 10);
    t.same((await get(URL)).body, made.body);
    origin.files['b.jpg'] = answering(502);
    t.equal((await get('/img/b.jpg')).status, 502);
    t.match(warnings(), { length: 1, 0: /cache.staleIfError/ });
    t.notMatch(JSON.stringify(logged), 'answers again');

    const again = await restart();
    t.same((await again.get(URL)).body, made.body);
    clock.skip(80);
    for (const path of [URL, URL, '/img/a.jpg?w=90'])
      t.equal((await again.get(path)).problem(), '502 origin_failed');
    origin.files['a.jpg'] = image;
    clock.skip(5);
    t.hasStrict(await again.get(URL), { via: 'memory', body: made.body });
    t.match(again.logged.at(-1), { msg: 'The source answers again' });
  },
);

await t.test('past cache.staleIfError, a request waits for a slow origin', async (t) => {
  const { get, origin, clock } = await startCached(t, { staleIfError: '1m' });
  origin.files['a.jpg'] = (request, response) => setTimeout(sendFile, 700, square, request, response);
  clock.skip(120);
  t.equal(await sizeOf((await get(URL)).body), '60x60');
});

await t.test('with cache.staleWhileRevalidate, a hit that is due does not wait', async (t) => {
  for (const [staleWhileRevalidate, first] of [
    [0, '60x60'],
    ['1h', '60x40'],
  ] as const) {
    const { get, origin, clock } = await startCached(t, { staleWhileRevalidate });
    origin.files['a.jpg'] = square;
    clock.skip(600);
    t.equal(await sizeOf((await get(URL)).body), first);
    await until(async () => (await sizeOf((await get(URL)).body)) === '60x60');
    origin.files['a.jpg'] = image;
    clock.skip(3660);
    t.equal(await sizeOf((await get(URL)).body), '60x40', 'past it, the request waits');
  }
});

await t.test("an origin's private and no-store are passed on, with one warning", async (t) => {
  for (const [said, bySize, byCookie] of [
    ['private, max-age=5', 'private, max-age=86400', 'private, max-age=3600'],
    ['No-Store', 'private, no-store', 'private, no-store'],
    ['max-age=0', 'public, max-age=86400', 'private, max-age=3600'],
    ['no-cache, private="Set-Cookie, private"', 'public, max-age=86400', 'private, max-age=3600'],
  ] as const) {
    const origin = await startOrigin(t, {}, (_, response) =>
      response.writeHead(200, { 'cache-control': said }).end(image),
    );
    const { get, warnings } = await start(t, { sources: origin.url });
    const isPublic = bySize.startsWith('public');
    for (const path of [URL, URL, '/img/b.jpg?w=50']) {
      const { headers } = await get(path);
      t.same([headers['cache-control'], 'cache-tag' in headers], [bySize, isPublic], said);
    }
    t.equal((await get('/img/a.jpg', { cookie: 'screen=1,200' })).headers['cache-control'], byCookie);
    t.match(warnings(), isPublic ? { length: 0 } : { length: 1, 0: /cache.ignoreCacheControl/ });

    const ignoring = await start(t, { sources: origin.url, cache: { ignoreCacheControl: true } });
    t.same(
      [(await ignoring.get(URL)).headers['cache-control'], ignoring.warnings()],
      ['public, max-age=86400', []],
    );
  }
});

await t.test('a 304 can make an image private, and public again', async (t) => {
  const { get, origin, clock } = await startCached(t);
  for (const [headers, expected] of [
    [{ 'cache-control': 'private' }, /^private/],
    [{}, /^private/],
    [{ 'cache-control': 'max-age=9' }, /^public/],
  ] as const) {
    await get(URL);
    origin.files['a.jpg'] = answering(304, '', headers);
    clock.skip(60);
    for (const answer of [await get(URL), await get(URL)]) t.match(answer.headers['cache-control'], expected);
  }
});

async function startLibrary(t: Test, count: number, limits: object) {
  const names = Array.from({ length: count }, (_, index) => `${index}.jpg`);
  const origin = await startOrigin(t, Object.fromEntries(names.map((name) => [name, image])));
  const sources = [{ from: origin.url }, { at: '/folder', from: folderOf({ 'a.jpg': image }) }];
  const server = await start(t, { sources, limits, adminToken: TOKEN });
  const urls = names.map((name) => `/img/${name}?w=16&q=70`);
  for (const url of urls) await server.get(url);
  const replaceAll = (file: (typeof origin.files)[string]) => {
    for (const name of names) origin.files[name] = file;
    origin.requests.length = 0;
    server.clock.skip(60);
  };
  return { server, origin, replaceAll, getAll: () => Promise.all(urls.map((url) => server.get(url))) };
}

await t.test('behind a stalled origin, no more revalidations wait than limits.queue', async (t) => {
  const { server, origin, replaceAll, getAll } = await startLibrary(t, 60, { queue: 10 });
  const stalled = held(image);
  replaceAll(stalled.handler);
  t.same(new Set((await getAll()).map(({ status }) => status)), new Set([200]));
  t.match(server.warnings(), { length: 1, 0: /limits.queue/ });
  t.equal((await server.get('/img/folder/a.jpg?w=16')).status, 200);
  const slots = origin.requests.length;
  stalled.release();
  await until(async () => (await metric(server, 'work_bytes')) === 0);
  t.equal(origin.requests.length, slots + 10);
});

/** Each of the named images is cached, and time passes only when the test says so. */
async function startWithStoppedClock(t: Test, names: string[]) {
  const origin = await startOrigin(t, Object.fromEntries(names.map((name) => [name, image])));
  const clock = manualClock();
  const server = await start(t, { sources: origin.url }, { ...clock, skip: () => undefined });
  const sizeAt = async (name: string) => sizeOf((await server.get(`/img/${name}?w=30`)).body);
  for (const name of names) await sizeAt(name);
  return { server, origin, clock, sizeAt };
}

await t.test(
  'once an origin has let one request wait in vain, its other images are served stale at once',
  async (t) => {
    const { origin, clock, sizeAt } = await startWithStoppedClock(t, ['a.jpg', 'b.jpg', 'c.jpg']);
    const stalled = held(square);
    Object.assign(origin.files, { 'a.jpg': stalled.handler, 'b.jpg': stalled.handler, 'c.jpg': square });
    clock.advance(60_000);

    const first = sizeAt('a.jpg');
    await until(() => origin.requests.length === 4);
    clock.advance(500);
    t.equal(await first, '30x20');
    t.equal(await sizeAt('b.jpg'), '30x20', 'with the clock stopped, a wait would never end');

    stalled.release();
    await until(async () => (await sizeAt('a.jpg')) === '30x30');
    t.equal(await sizeAt('c.jpg'), '30x30', 'and once it answers, requests wait for it again');
  },
);

await t.test(
  'after a stall, images are served stale until the backlog of revalidations is gone',
  async (t) => {
    const names = Array.from({ length: 4 * availableParallelism() + 40 }, (_, index) => `${index}.jpg`);
    const { origin, clock, sizeAt } = await startWithStoppedClock(t, names);
    const [first, backlog] = [held(square), held(square)];
    for (const name of names) origin.files[name] = name === '0.jpg' ? first.handler : backlog.handler;
    Object.assign(origin.files, { '1.jpg': square, '2.jpg': square });
    clock.advance(60_000);

    const waiting = sizeAt('0.jpg');
    await until(() => origin.requests.length === names.length + 1);
    clock.advance(500);
    await waiting;
    for (const name of names.slice(3)) await sizeAt(name);
    first.release();
    await until(async () => (await sizeAt('0.jpg')) === '30x30');
    t.equal(await sizeAt('1.jpg'), '30x20', 'with the clock stopped, a wait would never end');

    backlog.release();
    for (const name of [...names.slice(3), '1.jpg'])
      await until(async () => (await sizeAt(name)) === '30x30');
    t.equal(await sizeAt('2.jpg'), '30x30', 'and then requests wait again');
  },
);

await t.test('a stall that ends in failures is over too, and requests wait again', async (t) => {
  const { server, origin, clock, sizeAt } = await startWithStoppedClock(t, ['a.jpg', 'b.jpg']);
  const unanswered: ServerResponse[] = [];
  origin.files['a.jpg'] = (_, response) => unanswered.push(response);
  origin.files['b.jpg'] = square;
  clock.advance(60_000);

  const first = sizeAt('a.jpg');
  const response = await until(() => unanswered[0]);
  clock.advance(500);
  t.equal(await first, '30x20');
  response.writeHead(404).end();
  await until(async () => (await server.get('/img/a.jpg?w=30')).status === 404);
  t.equal(await sizeAt('b.jpg'), '30x30');
});

await t.test('when many sources change at once, their files count against limits.workMemory', async (t) => {
  // A quarter of the budget is for revalidations, and three of these files fit in it.
  const { server, origin, replaceAll, getAll } = await startLibrary(t, 20, { workMemory: image.length * 13 });
  const changed = held(square);
  replaceAll(changed.handler);
  await getAll();
  t.same([origin.requests.length, await metric(server, 'work_bytes')], [3, 3 * image.length]);
  changed.release();
  await until(async () => {
    const sizes = await Promise.all((await getAll()).map(({ body }) => sizeOf(body)));
    return sizes.every((size) => size === '16x16');
  });
  await until(async () => (await metric(server, 'work_bytes')) === 0, 'the budget to be given back');
});

await t.test(
  'a request for a withdrawn image does not wait out a whole backlog of revalidations',
  async (t) => {
    const { origin, replaceAll, getAll } = await startLibrary(t, 64, { fetchTime: '1s' });
    replaceAll(answering(404));
    await getAll();
    replaceAll(() => undefined);
    t.same(new Set((await getAll()).map((answer) => answer.problem())), new Set(['504 origin_timeout']));
    t.ok(origin.requests.length < 64, 'some were answered before their turn came');
  },
);

await t.test('behind a full backlog, a withdrawn image gets what its origin last said', async (t) => {
  const { replaceAll, getAll } = await startLibrary(t, 60, { queue: 10, fetchTime: '1s' });
  for (const status of [404, 500]) {
    replaceAll(answering(status));
    // Only a backlog's worth are asked for in each pass.
    const expected = status === 404 ? 404 : 502;
    await until(async () => (await getAll()).every((answer) => answer.status === expected));
  }
  replaceAll(() => undefined);
  t.same(
    new Set((await getAll()).map((answer) => answer.problem())),
    new Set(['502 origin_failed', '504 origin_timeout']),
  );
});
