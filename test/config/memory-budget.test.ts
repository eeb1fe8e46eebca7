import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';

import t from 'tap';

import { trackedCount } from '#src/cache/capacity.js';
import type { Tree } from '#src/config/layers.js';
import { loadSettings } from '#src/config/load.js';
import { budgetOf } from '#src/config/memory.js';
import { CORES } from '#src/cores.cjs';
import { Queues } from '#src/queues/queues.js';
import { RecentMinimum } from '#src/refine/recent-minimum.js';
import { Scheduler } from '#src/refine/scheduler.js';

import { AS_IMAGE, converted, startProxy, tagged } from '../site/support.js';
import { ADMIN, metric, TOKEN } from '../support/admin.js';
import { rightsize } from '../support/command.js';
import { PEOPLE } from '../support/faces.js';
import { jpeg, photo } from '../support/images.js';
import { folderOf, start, until, BROWSER } from '../support/server.js';

const MB = 1024 ** 2;

function within(megabytes: number, overrides: Tree = {}) {
  const settings = loadSettings({ overrides, containerMemory: megabytes * MB });
  const { cache, layout, refine, limits } = settings;
  const parts = [cache.memory, layout.memory, refine.jobMemory, trackedCount(settings) * 4096];
  return [...parts, new Queues(limits).memory.limit].map((bytes) => Math.round(bytes / MB));
}

await t.test("the memory defaults follow a container's limit", (t) => {
  t.same(within(512).slice(0, 4), [41, 11, 290, 41]);
  t.same(within(0).slice(0, 4), [256, 64, 1024, 391], 'with no limit');
  t.same(within(6144), within(0), 'on a large machine');
  t.same(within(0, { limits: { memory: '512MB' } }), within(512));
  for (const limit of [256, 512, 1024, 2048]) {
    const { cache, layout, tables, work } = budgetOf(limit * MB);
    t.ok(cache + layout + tables + work < (limit - 110) * MB, `${limit} MB leaves room for the server`);
    t.ok((within(limit).at(-1) ?? NaN) * MB <= work + MB);
  }
  const given = { cache: { memory: '300MB' }, layout: { memory: '20MB' }, refine: { jobMemory: '2GB' } };
  t.same(within(512, given).slice(0, 3), [300, 20, 2048], 'explicit settings stand');
  t.end();
});

await t.test('check shows the budget', async (t) => {
  const { stdout } = await rightsize(['check', folderOf()], { env: { RIGHTSIZE_LIMITS_MEMORY: '512MB' } });
  t.match(stdout, /^# The memory budget is .* for caches, and up to .* for misses and refining\.$/m);
});

await t.test('an image that cannot fit is refused, or passes through a site', async (t) => {
  const large = await photo(3000, 2000).jpeg({ progressive: true }).toBuffer();
  const sources = folderOf({ 'large.jpg': large, 'small.jpg': await jpeg(600, 400) });
  const { get } = await start(t, {
    sources,
    site: true,
    imagesUnderPrefix: true,
    limits: { memory: '128MB' },
  });
  t.match((await get('/_rightsize/large.jpg?w=100')).json(), {
    status: 413,
    detail: /limits\.memory leaves/,
  });
  t.ok((await get('/large.jpg?_w=108', BROWSER)).body.equals(large));
  t.equal(await (await get('/_rightsize/small.jpg?w=100')).width(), 100);
});

await t.test("what an encoder itself takes counts towards an image's cost", async (t) => {
  const { get } = await start(t, {
    sources: folderOf({ 'a.jpg': await jpeg(1400, 1000) }),
    limits: { memory: '128MB' },
  });
  const statuses = [];
  for (const format of ['jpeg', 'avif', 'gif'])
    statuses.push((await get(`/img/a.jpg?w=1300&f=${format}`)).status);
  t.same(statuses, [200, 413, 413]);
});

await t.test('an image that a site is still sending counts against the budget', async (t) => {
  const [image, stalled] = [await jpeg(1200, 600), [] as ServerResponse[]];
  const proxy = await startProxy(
    t,
    {},
    (_, response) => {
      response.writeHead(200, { 'content-type': 'image/jpeg' }).write(image.subarray(0, -1));
      stalled.push(response);
    },
    { adminToken: TOKEN },
  );
  const held = async () =>
    Number(
      /^rightsize_work_bytes (\d+)/m.exec(
        (await proxy.get('/_rightsize/metrics', ADMIN)).body.toString(),
      )?.[1],
    );
  const waiting = proxy.get('/a.jpg', AS_IMAGE);
  await until(async () => (await held()) >= image.length - 1, 'its bytes to be counted');
  stalled[0]?.end(image.subarray(-1));
  t.equal((await waiting).status, 200);
  await until(async () => (await held()) === 0, 'its bytes to be given back');
});

await t.test('a job with no room for AVIF is refined without it', async (t) => {
  const { get } = await start(t, {
    sources: folderOf({ 'a.jpg': await jpeg(800, 600) }),
    limits: { memory: '4GB' },
    refine: { enabled: true, afterRequests: 1, jobMemory: '135MB' },
  });
  const isFinal = async () => {
    const { headers } = await get('/img/a.jpg?w=800', BROWSER);
    return headers['rightsize-variant']?.includes('stage=final') && headers['content-type'];
  };
  t.match(await until(isFinal, 'the final', 180), /webp|jpeg/);
});

await t.test('the requests that wait for a stalled site are kept within the budget', async (t) => {
  const [image, stalled] = [await jpeg(1200, 600), [] as ServerResponse[]];
  const limits = { memory: '1GB', workMemory: '1MB' };
  const { app, get } = await startProxy(
    t,
    { 'a.jpg': tagged(image, '"1"', { 'content-type': 'image/jpeg', 'cache-control': 'public' }) },
    (_, response) => stalled.push(response),
    { limits },
  );
  await converted(get, '/a.jpg');
  delete app.files['a.jpg'];
  const waiting = Array.from({ length: 8 }, () => get('/poll'));
  await until(() => stalled.length === 8, 'a quarter of the budget to be waiting');
  t.equal((await get('/poll')).status, 503);
  t.equal((await get('/a.jpg', AS_IMAGE)).status, 200, 'a stored image stands in');
  for (const response of stalled) response.end();
  await Promise.all(waiting);
  app.files.page = Buffer.from('Text');
  t.equal((await get('/page')).status, 200);
});

await t.test('the face detector counts against the budget for as long as it stays', async (t) => {
  const server = await start(t, {
    sources: folderOf({ 'a.jpg': PEOPLE }),
    limits: { memory: '1GB' },
    adminToken: TOKEN,
  });
  await server.get('/img/a.jpg?w=50&h=50&fit=cover&pos=faces');
  t.ok((await metric(server, 'work_bytes')) > 200 * MB);
});

await t.test('misses go by what the server really holds', { skip: CORES < 2 && 'one core' }, async (t) => {
  const mostAtOnce = async (heldMB: number, limits: Tree = {}) => {
    const restore = t.intercept(process.memoryUsage, 'rss', { value: () => heldMB * MB }).restore;
    const queues = new Queues(loadSettings({ overrides: { limits }, containerMemory: 1024 * MB }).limits);
    let [running, most] = [0, 0];
    const task = async () => {
      most = Math.max(most, ++running);
      await nextTurn();
      running--;
    };
    await Promise.all(['a', 'b'].map((lane) => queues.encoders.run({ lane }, 100 * MB, task)));
    restore();
    t.equal(queues.memory.bytes, 0);
    return most;
  };
  t.equal(await mostAtOnce(700), 2);
  t.equal(await mostAtOnce(800), 1);
  t.equal(await mostAtOnce(1000), 1, 'one always runs');
  t.equal(await mostAtOnce(800, { workMemory: '300MB' }), 2, 'an explicit setting stands');
});

await t.test('refining does not start in the gaps between misses, and starts after them', async (t) => {
  let [looks, loads, isBusy] = [0, 0, true];
  const store = {
    load: () => {
      loads++;
      return Promise.resolve(undefined);
    },
    fail: () => undefined,
    busyEncoders: () => Number(isBusy),
    memoryLeft: () => (looks++ % 2 === 0 && isBusy ? 0 : 500 * MB),
  };
  const scheduler = new Scheduler({ ...loadSettings({}).refine, memory: 500 * MB }, store, 10);
  t.teardown(() => {
    scheduler.close();
  });
  const work = { task: 'a', step: 'first', family: 'a', dueAt: 1, rate: 1, memory: 200 * MB } as const;
  scheduler.count('a', 'first', () => work, true);
  await until(() => looks > 20, 'several gaps');
  t.equal(loads, 0);
  isBusy = false;
  await until(() => loads === 1, 'the job to start');
});

await t.test('a low point is remembered for a period at least, and two at most', (t) => {
  const least = new RecentMinimum(10);
  const after = (value: number, now: number) => {
    least.add(value, now);
    return least.value;
  };
  t.same(
    [after(5, 0), after(1, 9), after(7, 10), after(8, 19), after(9, 20), after(20, 45)],
    [5, 1, 1, 1, 7, 20],
  );
  t.end();
});
