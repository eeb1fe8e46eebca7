import { existsSync, symlinkSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';

import { pino } from 'pino';
import t from 'tap';

import { DiskStore } from '#src/cache/disk.js';
import { PurgeHistory } from '#src/cache/purges/history.js';
import { ReadThread } from '#src/cache/read-thread.js';
import { keyOf } from '#src/cache/store.js';
import { Tiers } from '#src/cache/tiers.js';
import { loadSettings } from '#src/config/load.js';

import { jpeg, sizeOf } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { filesIn, folderOf, start, until, WEBP } from '../support/server.js';

const image = await jpeg(600, 400);
const square = await jpeg(600, 600);

await t.test('the disk cache survives a restart, and a draft is still a draft', async (t) => {
  const settings = { sources: folderOf({ 'a.jpg': image }), cache: { dir: folderOf() } };
  const first = await start(t, settings);
  const made = await first.get('/img/a.jpg?w=300', WEBP);
  await first.close();

  const { get } = await start(t, settings);
  const found = await get('/img/a.jpg?w=300', WEBP);
  t.same([found.headers['cache-status'], found.body], ['rightsize; hit; detail=disk', made.body]);
  t.hasStrict(found.headers, {
    etag: made.headers.etag,
    'last-modified': made.headers['last-modified'],
    'rightsize-variant': 'stage=draft, from=url',
  });
  t.equal((await get('/img/a.jpg?w=300', WEBP)).via, 'memory');
});

await t.test('a cap of 0 turns a tier off', async (t) => {
  const sources = folderOf({ 'a.jpg': image });
  for (const [cache, via] of [
    [{ memory: 0 }, 'disk'],
    [{ disk: 0 }, 'memory'],
    [{ memory: 0, disk: 0 }, 'miss'],
  ] as const) {
    const server = await start(t, { sources, cache });
    await server.get('/img/a.jpg?w=100');
    t.equal((await server.get('/img/a.jpg?w=100')).via, via);
    await server.close();
    t.equal(filesIn(server.cacheDir).length > 0, via === 'disk');
  }
});

await t.test('each tier stays under its cap, and keeps what is in use and what is new', async (t) => {
  const sources = folderOf({ 'a.jpg': image });
  for (const [cache, via] of [
    [{ memory: 0, disk: 100_000 }, 'disk'],
    [{ memory: 200_000, disk: 0 }, 'memory'],
  ] as const) {
    const { get, cacheDir } = await start(t, { sources, cache });
    await get('/img/a.jpg?w=299');
    for (let width = 300; width < 325; width++) {
      await get(`/img/a.jpg?w=${width}`);
      t.equal((await get('/img/a.jpg?w=299')).via, via);
      t.ok(filesIn(cacheDir).reduce((sum, { size }) => sum + size, 0) <= 100_000);
    }
    t.equal((await get('/img/a.jpg?w=324')).via, via);
    // The disk loses the least recently used, and memory admits nothing that is in no more demand than that.
    t.equal((await get(`/img/a.jpg?w=${via === 'disk' ? 300 : 321}`)).via, 'miss');
  }
});

await t.test('an image that is served from memory keeps its place on disk', async (t) => {
  const settings = { sources: folderOf({ 'a.jpg': image }), cache: { dir: folderOf(), disk: 100_000 } };
  const busy = await start(t, settings);
  for (let width = 299; width < 325; width++) {
    await busy.get(`/img/a.jpg?w=${width}`);
    await busy.get('/img/a.jpg?w=299');
  }
  await busy.close();
  const { get } = await start(t, settings);
  t.same([(await get('/img/a.jpg?w=299')).via, (await get('/img/a.jpg?w=300')).via], ['disk', 'miss']);
});

await t.test("a source's facts stay on a full disk for as long as its variants do", async (t) => {
  const others = Array.from({ length: 30 }, (_, index) => `${index}.jpg`);
  const small = await jpeg(60, 40);
  for (const memory of [0, '10MB']) {
    const origin = await startOrigin(
      t,
      Object.fromEntries(['busy.jpg', ...others].map((name) => [name, small])),
    );
    const settings = {
      sources: origin.url,
      cache: { dir: folderOf(), memory, disk: 16 * 4096, revalidateAfter: '1h' },
    };
    const before = await start(t, settings);
    const entriesOf = async (name: string) => {
      const entries = filesIn(before.cacheDir).filter(({ path }) => /v1\/\w\w\//.test(path));
      const texts = await Promise.all(entries.map(({ path }) => readFile(path, 'latin1').catch(() => '')));
      return texts.filter((text) => text.includes(`"path":"${name}"`)).length;
    };
    for (const name of others) {
      await before.get('/img/busy.jpg?w=30');
      await before.get(`/img/${name}?w=30`);
      await until(async () => (await entriesOf(name)) === 3, 'its facts, copy and variant');
    }
    await before.close();
    t.ok(filesIn(before.cacheDir).length <= 16);
    t.equal(await entriesOf('20.jpg'), 0, 'the facts of what has gone are gone too');
    origin.stop();
    t.equal((await (await start(t, settings)).get('/img/busy.jpg?w=30')).via, 'disk');
  }
});

await t.test('what waits for the disk is bounded by limits.memory', async (t) => {
  const owner = { id: 'a'.repeat(32), path: 'a.jpg' };
  const entry = { meta: null, body: Buffer.alloc(1024 ** 2) };
  for (const [memory, kept] of [
    ['96MB', 3],
    ['4GB', 8],
  ] as const) {
    const settings = loadSettings({ overrides: { cache: { dir: folderOf() }, limits: { memory } } });
    const tiers = await Tiers.open(settings, new PurgeHistory(), pino({ level: 'silent' }));
    for (let index = 0; index < 8; index++) tiers.disk?.set(keyOf(owner, String(index)), entry);
    await tiers.close();
    t.equal(filesIn(settings.cache.dir ?? '').length, kept, memory);
  }
});

await t.test('the read thread takes only so many reads, and answers them in bounded batches', async (t) => {
  const path = join(folderOf({ file: Buffer.alloc(8192, 1) }), 'file');
  const thread = new ReadThread(20_480);
  // The thread does not keep a process alive, as a server's port does.
  const alive = setInterval(() => undefined, 60_000);
  t.teardown(() => {
    clearInterval(alive);
    thread.close();
  });
  const readMany = () => Promise.all(Array.from({ length: 200 }, () => thread.read(path, 8192)));
  const posted = t.capture(Worker.prototype, 'postMessage', Reflect.get(Worker.prototype, 'postMessage'));
  const files = await until(async () => {
    const read = (await readMany()).filter((file) => file?.length === 8192);
    return read.length >= 10 && read;
  }, 'the thread');
  t.equal(files && files.length, 10);
  t.equal(Math.max(...posted.args().map(([paths]) => (paths as string[]).length)), 2);
});

await t.test('a file that cannot be read does not keep the rest from being counted', async (t) => {
  const id = (digit: string) => `v1/ab/ab${digit.repeat(30)}-source`;
  const dir = folderOf({ [id('1')]: Buffer.alloc(30_000), [id('2')]: Buffer.alloc(30_000) });
  for (const loop of [join(dir, id('3')), join(dir, 'v1/aa')]) symlinkSync(loop, loop);
  await (await start(t, { sources: folderOf(), cache: { dir, disk: 40_000 } })).close();
  t.equal([id('1'), id('2')].filter((name) => existsSync(join(dir, name))).length, 1);
});

await t.test('a stop does not wait for ever for the folder to be counted', async (t) => {
  const names = Array.from(
    { length: 2000 },
    (_, index) => `v1/ab/ab${String(index).padStart(30, '0')}-source`,
  );
  const disk = new DiskStore(
    folderOf(Object.fromEntries(names.map((name) => [name, '']))),
    1e9,
    pino({ level: 'silent' }),
  );
  await disk.close(0);
  t.equal(disk.bytes, 0);
  await disk.close(60_000);
  t.equal(disk.bytes, 2000 * 4096);
});

await t.test(
  'what is on disk is counted at start, and files that are not its own are left alone',
  async (t) => {
    const dir = folderOf({ 'notes.txt': 'mine', 'v1/ab/notes.txt': 'mine', 'v1/tmp/half-written': 'x' });
    const sources = folderOf({ 'a.jpg': image });
    const roomy = await start(t, { sources, cache: { dir } });
    for (let width = 300; width < 310; width++) await roomy.get(`/img/a.jpg?w=${width}`);
    await roomy.close();
    const total = () => filesIn(dir).reduce((sum, { size }) => sum + size, 0);
    t.ok(total() > 60_000);

    await (await start(t, { sources, cache: { dir, disk: 40_000 } })).close();
    t.ok(total() > 10_000 && total() <= 40_000);
    t.equal(filesIn(dir).filter(({ path }) => path.endsWith('notes.txt')).length, 2);
    t.same(
      filesIn(dir).filter(({ path }) => path.includes('v1/tmp')),
      [],
    );
  },
);

await t.test('servers with different sources can use one folder in turn', async (t) => {
  const cache = { dir: folderOf() };
  for (const [bytes, size] of [
    [image, '60x40'],
    [square, '60x60'],
  ] as const) {
    const server = await start(t, { sources: folderOf({ 'a.jpg': bytes }), cache });
    t.equal(await sizeOf((await server.get('/img/a.jpg?w=60')).body), size);
    await server.close();
  }
});
