import { once } from 'node:events';
import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';

import express from 'express';
import Fastify from 'fastify';
import { fastifyPlugin, middleware } from 'rightsize';
import t from 'tap';

import { purge } from '../support/admin.js';
import { rightsize, serveCommand, serving } from '../support/command.js';
import { needs } from '../support/optional.js';
import { filesIn, folderOf, until } from '../support/server.js';
import { startRedis } from '../support/services.js';
import { image, startLearner, visitorOf } from './support.js';

const OTHER = { url: '/img/shop/b.jpg' };
const sources = folderOf({ 'a.jpg': image, 'shop/b.jpg': image });

await t.test('sizes survive a kill and a cut line, and a purge forgets them for good', async (t) => {
  const dir = folderOf();
  const file = join(dir, 'layout/v2.jsonl');
  const killed = await serving(t, serveCommand(sources, '--learn', '--cache-dir', dir));
  for (const view of [{}, OTHER]) {
    await visitorOf(killed.origin).get(view);
    await visitorOf(killed.origin).report(200, view);
  }
  await until(() => filesIn(file).length > 0 && readFileSync(file, 'utf8').includes('b.jpg'));
  killed.child.kill('SIGKILL');
  appendFileSync(file, '{"source":"a.jpg","sh');

  const second = await startLearner(t, { sources, cache: { dir } });
  t.same([await second.sized(), await second.sized(OTHER)], ['216 from layout', '216 from layout']);
  await purge(second.server, 'shop/*');
  t.equal(await second.sized(OTHER), '1024 from cookie');
  const third = await startLearner(t, { sources, cache: { dir, disk: '1GB' } });
  t.same([await third.sized(), await third.sized(OTHER)], ['216 from layout', '1024 from cookie']);
});

await t.test('the file is written anew after the cache folder is deleted', async (t) => {
  const { server, settings, get, report } = await startLearner(t);
  await Promise.all([get(), get(OTHER)]);
  await report(200);
  await until(() => filesIn(join(server.cacheDir, 'layout/v2.jsonl')).length > 0);
  rmSync(join(server.cacheDir, 'layout'), { recursive: true });
  await report(400, OTHER);
  await server.close();
  const { sized } = await startLearner(t, settings);
  t.same([await sized(), await sized(OTHER)], ['216 from layout', '432 from layout']);
});

// Files of version 1 are on users' disks. If this one must change, that is a new version.
await t.test('a file of version 1', async (t) => {
  const lines = [
    '{"version":1,"screens":[{"isPhone":false,"viewport":1000,"density":2,"weight":1}]}',
    '["a.jpg",[[0,24550185,198323621,1019860377,1000,100,29000000,0,0,0],[0,0,0,0,1000,200,29000000,3,100,1]]]',
    '["shop/b.jpg",[[0,0,0,0,1000,400,29000000,0,0,0]]]',
    '["shop/b.jpg",[]]',
  ];
  const cache = { dir: folderOf({ 'layout/v1.jsonl': lines.join('\n') }) };
  const views = [
    { page: '/item/1' },
    { page: '/news' },
    { page: '' },
    { viewport: 0, page: '/item/1' },
    { ...OTHER, page: '' },
  ];
  const expected = [
    '108 from layout',
    '1024 from cookie',
    '216 from layout',
    '184 from layout',
    '1024 from cookie',
  ];
  const first = await startLearner(t, { cache });
  t.same(await Promise.all(views.map(first.sized)), expected);
  await first.server.close();
  t.equal(
    readFileSync(join(cache.dir, 'layout/v1.jsonl'), 'utf8'),
    lines.join('\n'),
    'it stays for a roll-back',
  );
  rmSync(join(cache.dir, 'layout/v1.jsonl'));
  t.same(await Promise.all(views.map((await startLearner(t, { cache })).sized)), expected, 'from version 2');
});

await t.test('a file of version 2', async (t) => {
  const lines = [
    '{"version":2,"screens":[]}',
    '{"source":"a.jpg","shape":0,"page":1019860377,"use":"image","usedAt":29000000,"sizes":[[1000,200,1,29000000,1,1]]}',
    '{"source":"shop/b.jpg","shape":0,"page":1019860377,"use":"whole","usedAt":29000000,"sizes":[]}',
  ];
  const { sized, get } = await startLearner(t, {
    cache: { dir: folderOf({ 'layout/v2.jsonl': lines.join('\n') }) },
  });
  const view = { page: '/item/1' };
  t.same([await sized(view), await sized({ ...view, ...OTHER })], ['184 from layout', '1600 from layout']);
  t.match((await get(view)).headers['server-timing'], ' 1000:200?"');
});

await t.test('with Redis all nodes learn, and all forget', needs('redis-server'), async (t) => {
  const cluster = { redis: (await startRedis(t)).url };
  const node = () => startLearner(t, { sources, cluster });
  const [first, second] = [await node(), await node()];
  await first.get();
  await first.report(200);
  await until(async () => (await second.sized()) === '216 from layout', 'a node that had not served it', 20);

  await second.get(OTHER);
  await first.report(400, OTHER);
  await until(
    async () => (await second.sized(OTHER)) === '432 from layout',
    'a report to a node that does not know the source',
    20,
  );

  await purge(first.server, 'a.jpg');
  await until(async () => (await second.sized()) === '1024 from cookie', 'the purge', 20);
  await second.report(400, OTHER);
  const late = await node();
  await until(async () => (await late.sized(OTHER)) === '432 from layout', 'a new node', 20);
  t.equal(await late.sized(), '1024 from cookie', 'a report from before the purge is not replayed');
});

await t.test('inside Express and Fastify', async (t) => {
  const options = () => ({
    sources,
    layout: { learn: true },
    cache: { dir: folderOf() },
    refine: { enabled: false },
    log: { level: 'silent' as const },
  });
  const inExpress = async (...before: express.RequestHandler[]) => {
    const images = middleware(options());
    const listener = express()
      .use(...before, images)
      .listen(0, '127.0.0.1');
    await once(listener, 'listening');
    t.teardown(() => Promise.all([images.close(), once(listener.close(), 'close')]));
    return visitorOf(`http://127.0.0.1:${(listener.address() as AddressInfo).port}`);
  };
  const app = Fastify();
  await app.register(fastifyPlugin, options());
  t.teardown(() => app.close());
  for (const { get, report, sized } of [
    await inExpress(express.json()),
    visitorOf(await app.listen({ host: '127.0.0.1', port: 0 })),
  ]) {
    await get();
    t.same([(await report(200)).status, await sized()], [204, '216 from layout']);
  }
  const refused = await (
    await inExpress(express.text())
  ).report(200, { headers: { 'content-type': 'text/plain' } });
  t.match(refused.json(), { status: 400, detail: /body parser/ });
});

await t.test('learning is refused where no screen is read', async (t) => {
  const { code, stderr } = await rightsize(['check', sources, '--learn'], {
    env: { RIGHTSIZE_VIEWPORT_DELIVERY: 'off' },
  });
  t.match([code, stderr], [1, /^layout.learn: expected viewport.delivery/]);
});
