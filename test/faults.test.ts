import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { availableParallelism } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';

import sharp from 'sharp';
import t from 'tap';

import { launch, ROOT, serveCommand, serving } from './support/command.js';
import { needs } from './support/optional.js';
import { held, sendFile, startOrigin } from './support/origin.js';
import { jpeg, photo } from './support/pictures.js';
import { filesIn, folderOf, start, until } from './support/server.js';

const picture = await jpeg(600, 400);
const sources = folderOf({ 'a.jpg': picture });
// Lossless answers are large, and the same every time they are made.
const pathAt = (width: number) => `/img/a.jpg?f=png&w=${width}`;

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
  const origin = await startOrigin(t, { 'a.jpg': picture });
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
  const origin = await startOrigin(t, { 'a.jpg': picture });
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

const canMount = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', folderOf()]).status === 0;

await t.test(
  "a container's CPU quota bounds the encoders and the refiner",
  needs('unshare, with the right to mount', canMount ? 'unshare' : ''),
  async (t) => {
    const script = `
      import { Queues } from '#src/delivery/queues.js';
      import { usualCpuShare } from '#src/refine/cpu-share.js';
      const { encoders } = new Queues({ queue: 1 });
      let running = 0;
      for (; !encoders.isFull; running++) encoders.run({ lane: 'a' }, 0, () => new Promise(() => {}));
      console.log(running, usualCpuShare());`;
    // The quota exists only in the command's own namespace.
    const setUp = 'mount -t tmpfs none /sys/fs/cgroup && echo "$0" > /sys/fs/cgroup/cpu.max && exec "$@"';
    const node = [process.execPath, '--input-type=module', '-e', script];
    const under = async (quota: string) =>
      (await launch(['unshare', '-rm', 'sh', '-c', setUp, quota, ...node], { cwd: ROOT }).ended).stdout;
    t.equal(await under('100000 100000'), '1 0.5\n');
    t.equal(await under('50000 100000'), '1 0.25\n');
    t.equal(await under('max 100000'), `${Math.min(2, availableParallelism())} 1\n`);
  },
);

await t.test(
  'a full or read-only disk is one warning',
  needs('unshare, with the right to mount', canMount ? 'unshare' : ''),
  async (t) => {
    const clean = await start(t, { sources });
    for (const [options, reason] of [
      ['size=256k', /ENOSPC/],
      ['ro', /EROFS|ENOENT/],
    ] as const) {
      const dir = folderOf();
      // The file system exists only in the server's own namespace.
      const mounting = [
        'unshare',
        '-rm',
        'sh',
        '-c',
        `mount -t tmpfs -o ${options} none "$0" && exec "$@"`,
        dir,
      ];
      const server = await serving(t, [...mounting, ...serveCommand(sources, '--cache-dir', dir)], {
        env: { RIGHTSIZE_CACHE_MEMORY: '0' },
      });
      for (const width of [300, 400, 500, 600, 300, 400, 500, 600]) {
        t.ok((await server.get(pathAt(width))).body.equals((await clean.get(pathAt(width))).body));
      }
      const warnings = await until(() => server.output.stdout.match(/.*The disk cache cannot be used.*/g));
      t.match([warnings.length, warnings[0]], [1, reason]);
    }
  },
);

await t.test('a download that is cut short is never served, however the origin hides it', async (t) => {
  const raw =
    (head: string, ...parts: Buffer[]) =>
    async ({ socket }: IncomingMessage) => {
      socket.write(`HTTP/1.1 200 OK\r\n${head}\r\n`);
      for (const part of parts) await delay(20, socket.write(part));
      if (!head.includes('keep-alive')) socket.end();
    };
  const [front, back] = [picture.subarray(0, 20_000), picture.subarray(20_000)];
  const tooShort = 'Content-Length: 20000\r\nConnection: keep-alive\r\n';
  const origin = await startOrigin(t, {
    'declared.jpg': raw(`Content-Length: ${picture.length}\r\n`, front),
    'chunked.jpg': raw('Transfer-Encoding: chunked\r\n', Buffer.from('4e20\r\n'), front, Buffer.from('\r\n')),
    'unstated.jpg': raw('Connection: close\r\n', front),
    'understated.jpg': raw(tooShort, picture),
    'understated-slowly.jpg': raw(tooShort, front, back),
    'whole.jpg': raw('Connection: close\r\n', front, back),
    'stored-short.jpg': front,
  });
  for (const name of Object.keys(origin.files)) {
    const server = await start(t, { sources: origin.url });
    const isGood = name === 'whole.jpg' || name === 'stored-short.jpg';
    t.equal(
      (await server.get(`/img/${name}?w=100`)).problem(),
      isGood ? '200 ok' : '502 origin_failed',
      name,
    );
    await server.close();
    t.equal(filesIn(server.cacheDir).length > 0, isGood);
  }
  await until(() => origin.sockets.size === 0, 'the sockets to be released');
});

await t.test('a flapping origin never changes what a cached picture looks like', async (t) => {
  let turn = 0;
  const origin = await startOrigin(t, {
    'a.jpg': (request, response) => {
      const mood = turn++ % 5;
      if (mood === 0) sendFile(picture, request, response);
      else if (mood === 1) response.writeHead(502).end();
      else if (mood === 2) request.socket.resetAndDestroy();
      else
        response
          .writeHead(200, { 'content-length': picture.length })
          .write(picture.subarray(0, 9000), () => request.socket.destroy());
    },
  });
  const { get } = await start(t, { sources: origin.url, cache: { revalidateAfter: 0 } });
  const tags = new Set<string | undefined>();
  for (let round = 0; round < 12; round++) tags.add((await get(pathAt(100))).headers.etag);
  t.same([tags.size, tags.has(undefined), turn > 10], [1, false, true]);
});

await t.test('on SIGTERM /readyz fails first, and answers in progress are finished and stored', async (t) => {
  const slow = held(picture);
  const large = await photo(2500, 2000).tiff({ compression: 'none' }).toBuffer();
  const origin = await startOrigin(t, { 'slow.jpg': slow.handler, 'large.tiff': large });
  const dir = folderOf();
  const env = {
    RIGHTSIZE_SHUTDOWN_DELAY: '1s',
    RIGHTSIZE_SOURCES: JSON.stringify([{ from: origin.url, fileTypes: ['jpeg'] }]),
  };
  const server = await serving(t, serveCommand('--cache-dir', dir), { env });
  const waiting = server.get('/img/slow.jpg?w=100');
  const [unread] = (await once(request(`${server.origin}/img/large.tiff`).end(), 'response')) as [
    IncomingMessage,
  ];

  server.child.kill('SIGTERM');
  await until(async () => (await server.get('/readyz')).status === 503);
  t.equal((await server.get('/healthz')).status, 200);
  await until(
    () =>
      server.get('/healthz').then(
        () => false,
        () => true,
      ),
    'the port to close',
  );
  await delay(200);
  slow.release();
  t.equal((await sharp((await waiting).body).metadata()).width, 100);
  t.equal((await buffer(unread)).length, large.length, 'a slow reader gets all of its answer');
  t.equal((await server.ended).code, 0);
  t.equal(filesIn(dir).length, 6);
});
