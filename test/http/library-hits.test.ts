import { once } from 'node:events';
import { execFileSync } from 'node:child_process';
import { readFileSync, renameSync, rmSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';

import t, { type Test } from 'tap';

import type { Tree } from '#src/config/layers.js';

import { TOKEN } from '../support/admin.js';
import { manualClock } from '../support/clock.js';
import { corners, jpeg, quadrants } from '../support/images.js';
import { needs } from '../support/optional.js';
import { filesIn, folderOf, send, start, until } from '../support/server.js';

const [upright, flipped] = (await Promise.all(
  [quadrants(), quadrants().flip()].map((image) => image.png({ compressionLevel: 0 }).toBuffer()),
)) as [Buffer, Buffer];
const large = await jpeg(1200, 900);
const [SMALL, LARGE] = ['/img/a.png?w=100', '/img/large.jpg?w=1100&q=98'];

const OTHERS = Array.from({ length: 110 }, (_, index) => `${index}.svg`);
const FILES = {
  'a.png': upright,
  'b.png': upright,
  'large.jpg': large,
  ...Object.fromEntries(
    OTHERS.map((name) => [name, '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>']),
  ),
};

/** The ordinary path gives each answer an id, and the fast path does not. */
const isFast = ({ headers }: { headers: Record<string, unknown> }) => headers['x-request-id'] === undefined;

/** The file of the largest entry, once it has been written and moved to its place. */
async function entryFileOf({ length }: Buffer, cacheDir: string) {
  const isIt = ({ path, size }: { path: string; size: number }) =>
    size > length && !path.includes('/tmp/', cacheDir.length);
  return (await until(() => filesIn(cacheDir).find(isIt))).path;
}

/** A server that has been busy enough to start its read thread. Its clock moves only when it is told to. */
async function startBusy(t: Test, overrides: Tree = {}, folder = folderOf(FILES)) {
  const clock = { ...manualClock(), skip: () => undefined };
  const server = await start(t, { sources: folder, adminToken: TOKEN, ...overrides }, clock);
  const paths = [SMALL, LARGE, '/img/b.png?w=100', ...OTHERS.map((name) => `/img/${name}`)];
  await until(async () => {
    clock.advance(2000);
    return (await Promise.all(paths.map((path) => server.get(path)))).every(isFast);
  }, 'every hit to be fast');
  return { ...server, clock, folder };
}

function bodiesIn(bytes: Buffer): Buffer[] {
  const start = bytes.indexOf('\r\n\r\n') + 4;
  const end = start + Number(/content-length: (\d+)/i.exec(bytes.toString('latin1', 0, start))?.[1]);
  return bytes.length > 0 ? [bytes.subarray(start, end), ...bodiesIn(bytes.subarray(end))] : [];
}

const ask = (path: string, connection = 'keep-alive') =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\n\r\n`;

await t.test('a file that changes in any way is seen at the first request after it goes stale', async (t) => {
  const changes: Record<string, (path: string) => void> = {
    'written over, keeping its size and date': (path) => {
      const { atime, mtime } = statSync(path);
      writeFileSync(path, flipped);
      utimesSync(path, atime, mtime);
    },
    'replaced by a rename': (path) => {
      renameSync(join(folderOf({ new: flipped }), 'new'), path);
    },
  };
  for (const [name, change] of Object.entries(changes))
    for (const cache of [{}, { memory: 0 }]) {
      const { get, clock, folder } = await startBusy(t, { cache });
      change(join(folder, 'a.png'));
      clock.advance(1000);
      t.equal(await corners((await get(SMALL)).body), 'BYGR', name);
    }
});

await t.test('so are a deleted file, a link out of the folder, and a root that is repointed', async (t) => {
  const root = join(folderOf(), 'current');
  symlinkSync(folderOf(FILES), root);
  const { get, clock } = await startBusy(t, {}, root);
  rmSync(root);
  const next = folderOf({ 'a.png': flipped });
  symlinkSync(join(folderOf(FILES), 'b.png'), join(next, 'b.png'));
  symlinkSync(next, root);
  clock.advance(1000);
  t.equal(await corners((await get(SMALL)).body), 'BYGR');
  for (const path of [LARGE, '/img/b.png?w=100']) t.equal((await get(path)).problem(), '404 not_found');
});

await t.test('a hit from disk has the headers and the 304 of one from memory', async (t) => {
  const cache = { dir: folderOf() };
  const first = await startBusy(t, { cache });
  const fromMemory = await first.get(SMALL);
  await first.close();
  const { get } = await startBusy(t, { cache: { ...cache, memory: 0 } }, first.folder);
  const fromDisk = await get(SMALL);
  t.same(
    [isFast(fromDisk), fromDisk.via, fromMemory.via, fromDisk.body],
    [true, 'disk', 'memory', fromMemory.body],
  );
  const apart = { date: '', 'cache-status': '', connection: '', 'keep-alive': '' };
  t.same({ ...fromDisk.headers, ...apart }, { ...fromMemory.headers, ...apart });
  const again = await get(SMALL, { 'if-none-match': fromDisk.headers.etag ?? '' });
  t.same(
    [again.status, isFast(again), again.headers.etag, again.body.length],
    [304, true, fromDisk.headers.etag, 0],
  );
  const part = await get(SMALL, { range: 'bytes=5-9' });
  t.same([part.status, isFast(part), part.body], [206, true, fromDisk.body.subarray(5, 10)]);
});

await t.test('answers keep their order behind one that waits for the disk', async (t) => {
  const { get, origin } = await startBusy(t, { cache: { memory: 0 } });
  const paths = [LARGE, SMALL, '/img/a.png?w=77', SMALL, LARGE];
  const socket = connect(Number(new URL(origin).port), '127.0.0.1');
  socket.write(paths.map((path) => ask(path)).join('') + ask(SMALL, 'close'));
  const bodies = bodiesIn(await buffer(socket));
  t.same(bodies, await Promise.all([...paths, SMALL].map(async (path) => (await get(path)).body)));
});

await t.test('a client that reads slowly gets its own bytes while others are read from disk', async (t) => {
  const { get, origin } = await startBusy(t, { cache: { memory: 0 } });
  const { body } = await get(LARGE);
  const socket = connect(Number(new URL(origin).port), '127.0.0.1').pause();
  await once(socket, 'connect');
  const count = Math.ceil(20_000_000 / body.length);
  for (let sent = 0; sent < count; sent++) {
    socket.write(ask(LARGE));
    await Promise.all([get(SMALL), get('/img/b.png?w=100')]);
  }
  socket.write(ask(LARGE, 'close'));
  t.equal(bodiesIn(await buffer(socket)).filter((one) => one.equals(body)).length, count + 1);
});

await t.test('a damaged or purged entry is rendered again', async (t) => {
  const { get, origin, cacheDir } = await startBusy(t, { cache: { memory: 0 } });
  const { body } = await get(LARGE);
  const path = await entryFileOf(body, cacheDir);
  writeFileSync(path, readFileSync(path).fill(0, 5000, 5010));
  t.match(await get(LARGE), { via: 'miss', body });
  await send(origin, '/admin/cache/a.png', { authorization: `Bearer ${TOKEN}` }, 'DELETE');
  t.equal((await get(SMALL)).via, 'miss');
});

await t.test(
  'a read that hangs holds up neither the event loop nor other hits from disk',
  needs('mkfifo'),
  async (t) => {
    const { get, cacheDir } = await startBusy(t, { cache: { memory: 0 } });
    const path = await entryFileOf((await get(LARGE)).body, cacheDir);
    rmSync(path);
    // Opening a pipe waits until someone writes to it.
    execFileSync('mkfifo', [path]);
    let isAnswered = false;
    const hanging = get(LARGE).finally(() => (isAnswered = true));
    for (let round = 0; round < 5; round++) t.equal((await get(SMALL)).via, 'disk');
    t.notOk(isAnswered);
    const writer = await open(path, 'r+');
    rmSync(path);
    await writer.close();
    t.equal((await hanging).status, 200);
  },
);
