import { existsSync, mkdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

import { pino } from 'pino';
import t, { type Test } from 'tap';

import { DiskStore } from '#src/cache/disk.js';
import { keyOf } from '#src/cache/store.js';

import { purge, TOKEN } from '../support/admin.js';
import { serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { needsMounting } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { filesIn, folderOf, start, until } from '../support/server.js';

const image = await jpeg(600, 400);
const sources = folderOf({ 'a.jpg': image });
// Lossless answers are large, and the same every time they are made.
const pathAt = (width: number) => `/img/a.jpg?f=png&w=${width}`;
const entriesIn = (dir: string) => filesIn(dir).filter(({ path }) => /v1\/\w\w\//.test(path));

await t.test('after kill -9 in the midst of writes, every answer is whole and right', async (t) => {
  const dir = folderOf();
  const widths = Array.from({ length: 40 }, (_, index) => 500 + index);
  for (const written of [4, 12, 20]) {
    const server = await serving(t, serveCommand(sources, '--cache-dir', dir));
    const asked = Promise.allSettled(widths.map((width) => server.get(pathAt(width))));
    await until(() => filesIn(dir).length >= written);
    server.child.kill('SIGKILL');
    await asked;
  }
  const [restarted, clean] = [await start(t, { sources, cache: { dir } }), await start(t, { sources })];
  const answers = await Promise.all(
    widths.map(
      async (width) => [await restarted.get(pathAt(width)), await clean.get(pathAt(width))] as const,
    ),
  );
  t.ok(answers.every(([found, right]) => found.status === 200 && found.body.equals(right.body)));
  t.ok(answers.some(([found]) => found.via === 'disk'));
});

await t.test('a damaged cache file is a miss, and is then replaced', async (t) => {
  const flip = (at: (length: number) => number) => (bytes: Buffer) =>
    bytes.map((byte, index) => (index === at(bytes.length) ? byte ^ 1 : byte));
  const damages: Record<string, (bytes: Buffer, other: Buffer) => Uint8Array> = {
    emptied: () => Buffer.alloc(0),
    'cut short': (bytes) => bytes.subarray(0, -1),
    'cut in the header': (bytes) => bytes.subarray(0, 30),
    zeroed: (bytes) => Buffer.alloc(bytes.length),
    'a bit in the length': flip(() => 9),
    'a bit in the middle': flip((length) => length >> 1),
    'a bit at the end': flip((length) => length - 3),
    "another entry's bytes": (_, other) => other,
  };
  const origin = await startOrigin(t, { 'a.jpg': image });
  for (const [name, damage] of Object.entries(damages)) {
    const settings = { sources: origin.url, cache: { dir: folderOf(), memory: 0 } };
    const first = await start(t, settings);
    const { body } = await first.get(pathAt(100));
    await first.close();
    const files = filesIn(settings.cache.dir).map(({ path }) => ({ path, bytes: readFileSync(path) }));
    for (const [index, { path, bytes }] of files.entries())
      writeFileSync(path, damage(bytes, files.at(index - 1)?.bytes ?? bytes));

    const { get } = await start(t, settings);
    const [again, later] = [await get(pathAt(100)), await get(pathAt(100))];
    t.same(
      [files.length, again.via, again.body.equals(body), later.via, later.body.equals(body)],
      [3, 'miss', true, 'disk', true],
      name,
    );
  }
});

await t.test('the cache folder may be deleted while it runs', async (t) => {
  const { get, cacheDir } = await start(t, { sources, cache: { memory: 0 } });
  const { body } = await get(pathAt(100));
  await until(
    () => filesIn(cacheDir).filter(({ path }) => !path.includes('/tmp/', cacheDir.length)).length === 2,
  );
  rmSync(cacheDir, { recursive: true });
  await until(async () => (await get(pathAt(100))).via === 'miss');
  await until(() => filesIn(cacheDir).length > 0, 'the folder to come back');
  t.same((await get(pathAt(100))).body, body);
});

await t.test('what is known of a source is stored again after the folder is deleted', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const settings = { sources: origin.url, cache: { dir: folderOf(), revalidateAfter: 0 } };
  const before = await start(t, settings);
  const stored = () => filesIn(before.cacheDir).filter(({ path }) => /v1\/\w\w\//.test(path)).length;
  await before.get(pathAt(100));
  await until(() => stored() === 3, 'the facts, the copy and the variant');
  rmSync(`${before.cacheDir}/v1`, { recursive: true });
  await before.get(pathAt(90));
  await until(stored);
  await until(async () => (await before.get(pathAt(90))).status === 200 && stored() >= 2, 'the facts', 20);
  await before.close();
  origin.stop();
  t.equal((await (await start(t, settings)).get(pathAt(90))).via, 'disk');
});

/** A server whose cache is on a file system that exists only in its own namespace. `inside` is how others reach that. */
async function servingOnTmpfs(t: Test, options: string) {
  const dir = folderOf();
  const mounting = ['unshare', '-rm', 'sh', '-c', `mount -t tmpfs -o ${options} none "$0" && exec "$@"`, dir];
  const server = await serving(
    t,
    [...mounting, ...serveCommand(sources, '--cache-dir', join(dir, 'cache'))],
    {
      env: { RIGHTSIZE_CACHE_MEMORY: '0', RIGHTSIZE_REFINE_ENABLED: 'false' },
    },
  );
  const inside = `/proc/${server.child.pid ?? ''}/root${dir}`;
  /** Asks for a new variant, and waits until that is a file. */
  const store = async (width: number) => {
    const { body } = await server.get(pathAt(width));
    // One at a time, since an evicted file keeps its inode for as long as it is open.
    const isStored = async () => {
      for (const { path } of entriesIn(inside))
        if ((await readFile(path).catch(() => undefined))?.includes(body)) return true;
      return false;
    };
    await until(isStored, `${width} px`);
  };
  const free = () => statfsSync(inside).bavail * statfsSync(inside).bsize;
  return { ...server, inside, store, free };
}

await t.test('a read-only disk is one warning', needsMounting(), async (t) => {
  const [clean, server] = [await start(t, { sources }), await servingOnTmpfs(t, 'ro')];
  for (const width of [300, 400, 300, 400])
    t.ok((await server.get(pathAt(width))).body.equals((await clean.get(pathAt(width))).body));
  const warnings = await until(() => server.output.stdout.match(/.*The disk cache cannot be used.*/g));
  t.match([warnings.length, warnings[0]], [1, /EROFS|ENOENT/]);
});

await t.test(
  'on a disk that is smaller than cache.disk it evicts, and leaves room',
  needsMounting(),
  async (t) => {
    const server = await servingOnTmpfs(t, 'size=1m');
    let leastFree = Infinity;
    for (let width = 200; width < 230; width++) {
      await server.store(width);
      leastFree = Math.min(leastFree, server.free());
    }
    t.ok(leastFree >= 100_000 && leastFree < 300_000, `${leastFree} bytes were left`);
    t.same([(await server.get(pathAt(229))).via, (await server.get(pathAt(200))).via], ['disk', 'miss']);
    await server.store(200);

    writeFileSync(join(server.inside, 'other'), Buffer.alloc(server.free()));
    await server.store(230);
    t.ok(server.free() >= 100_000, 'it gives way to a program that has taken the rest');
    t.same(server.output.stdout.match(/The disk (has less room|cache cannot)/g), ['The disk has less room']);
  },
);

await t.test('it also evicts when the disk has room but no inodes', needsMounting(), async (t) => {
  const server = await servingOnTmpfs(t, 'size=10m,nr_inodes=16');
  for (let width = 10; width < 40; width++) await server.store(width);
  t.same([(await server.get(pathAt(39))).via, (await server.get(pathAt(10))).via], ['disk', 'miss']);
});

/** Not even root can unlink a folder. */
function makeUndeletable(path: string) {
  rmSync(path);
  mkdirSync(path);
}

const isPassedOver = ({ msg, level }: Record<string, unknown>) =>
  level === 40 && String(msg).includes('cannot be deleted, and is passed over');

await t.test('a file that cannot be evicted is passed over', async (t) => {
  for (const when of ['while running', 'at the start']) {
    const dir = folderOf();
    const settings = (disk: number) => ({ sources, cache: { dir, memory: 0, disk } });
    const first = await start(t, settings(8 * 4096));
    for (const width of [10, 11, 12, 13, 14, 15]) await first.get(pathAt(width));
    await until(() => entriesIn(dir).length === 7);
    if (when === 'at the start') await first.close();
    for (const { path } of entriesIn(dir)) makeUndeletable(path);
    const server = when === 'at the start' ? await start(t, settings(4 * 4096)) : first;
    for (let width = 16; width < 30; width++) await server.get(pathAt(width));
    await server.close();
    t.equal(server.logged.filter(isPassedOver).length, 1, when);
    t.ok(entriesIn(dir).length <= (when === 'at the start' ? 4 : 8), 'the rest is within the cap');
    t.equal((await (await start(t, settings(1e6))).get(pathAt(29))).via, 'disk', 'later entries are written');
  }
});

await t.test('an entry that cannot be replaced is a miss, until it can be', async (t) => {
  const dir = folderOf();
  const store = new DiskStore(dir, 1e6, pino({ level: 'silent' }));
  const key = (name: string) => keyOf({ id: 'a'.repeat(32), path: 'a.jpg' }, name);
  const write = async (name: string, text: string) => {
    store.set(key(name), { meta: {}, body: Buffer.from(text) });
    await store.close(60_000);
    return (await store.get(key(name)))?.body.toString();
  };
  await write('one', 'draft');
  const path = entriesIn(dir)[0]?.path ?? '';
  const draft = readFileSync(path);
  makeUndeletable(path);
  t.same([await write('one', 'final'), await write('two', 'other'), store.bytes], [undefined, 'other', 4096]);
  rmSync(path, { recursive: true });
  writeFileSync(path, draft);
  t.equal(await store.get(key('one')), undefined, 'what was to be replaced is not served');
  await write('three', 'other');
  t.notOk(existsSync(path), 'a later write deletes it');
  t.equal(await write('one', 'final'), 'final');
});

await t.test('a purge deletes all that it can, and says that it was incomplete', async (t) => {
  for (const [target, stuck] of [
    ['a.jpg', 0],
    ['a.jpg', 3],
    ['*', 0],
    ['*', 3],
  ] as const) {
    const server = await start(t, { sources, adminToken: TOKEN });
    for (const width of [10, 11, 12]) await server.get(pathAt(width));
    await until(() => entriesIn(server.cacheDir).length === 4);
    const path = entriesIn(server.cacheDir)[stuck]?.path ?? '';
    makeUndeletable(path);
    t.equal((await purge(server, target)).problem(), '500 purge_incomplete', target);
    t.same(entriesIn(server.cacheDir), []);
    t.ok(server.logged.some(isPassedOver));
    rmSync(path, { recursive: true });
    t.ok(((await purge(server, target)).status ?? 500) < 300, 'and is complete once the file is gone');
  }
});
