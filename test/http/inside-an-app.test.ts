import { once } from 'node:events';
import type { AddressInfo } from 'node:net';

import fastifyCookie from '@fastify/cookie';
import express from 'express';
import Fastify from 'fastify';
import * as rightsize from 'rightsize';
import t, { type Test } from 'tap';

import { jpeg, writeFiles } from '../support/images.js';
import { folderOf, send, start, WEBP } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(800, 400), 'style.css': 'body {}' });
const settings = () =>
  ({
    sources,
    cache: { dir: folderOf() },
    log: { level: 'silent' },
    refine: { enabled: false },
    dialects: { ipx: {} },
    adminToken: 'token',
  }) as const;

async function listen(t: Test, app: express.Express) {
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function checkApp(t: Test, origin: string) {
  for (const via of ['miss', 'memory']) {
    const answer = await send(origin, '/img/a.jpg', { ...WEBP, cookie: 'screen=1,300' });
    t.same([answer.via, await answer.width(), answer.headers['x-app']], [via, 320, 'seen']);
  }
  t.equal(await (await send(origin, '/_ipx/w_50/a.jpg')).width(), 50);
  t.equal((await send(origin, '/img/none.jpg')).problem(), '404 not_found');
  t.equal((await send(origin, '/img/_/client.js')).status, 200);
  t.same((await send(origin, '/admin/cache/a.jpg', { authorization: 'Bearer token' }, 'DELETE')).json(), {
    purged: 'a.jpg',
  });
  for (const [path, method] of [
    ['/', 'GET'],
    ['/healthz', 'GET'],
    ['/imgs', 'GET'],
    ['/admin/users', 'GET'],
    ['/img/upload', 'POST'],
  ] as const) {
    t.equal((await send(origin, path, {}, method)).body.toString(), 'the app', path);
  }
}

await t.test('the exports', (t) => {
  t.same(Object.keys(rightsize), ['createServer', 'fastifyPlugin', 'middleware']);
  t.throws(() => rightsize.middleware({ sources, port: 'http' }), /port: expected a whole number/);
  t.throws(() => rightsize.middleware({}), /sources: expected a folder/);
  t.end();
});

await t.test('createServer', async (t) => {
  const server = await rightsize.createServer({ ...settings(), port: 0 });
  t.teardown(() => server.close());
  const origin = await server.listen();
  t.same(
    [await (await send(origin, '/img/a.jpg?w=70')).width(), (await send(origin, '/healthz')).status],
    [70, 200],
  );
});

await t.test('in Express', async (t) => {
  const images = rightsize.middleware(settings());
  t.teardown(() => images.close());
  const app = express().use((_, response, next) => {
    response.set('x-app', 'seen');
    next();
  });
  await checkApp(
    t,
    await listen(
      t,
      app.use(images).use((_, response) => response.send('the app')),
    ),
  );
  t.equal(
    await (await send(await listen(t, express().use('/img', images)), '/img/a.jpg?w=30')).width(),
    30,
    'mounted on a path',
  );
});

await t.test("an app's middleware sees the headers, and its Vary is kept", async (t) => {
  const images = rightsize.middleware(settings());
  t.teardown(() => images.close());
  const app = express().use((_, response, next) => {
    const writeHead = response.writeHead.bind(response);
    // Older releases of morgan and compression read a list as pairs, like this.
    const wrapped = (status: number, pairs: string[][] = []) => {
      for (const [name = '', value = ''] of pairs) response.setHeader(name, value);
      return writeHead(status, { 'x-seen': String(response.getHeader('content-type')) });
    };
    Object.assign(response.vary('Origin'), { writeHead: wrapped });
    next();
  });
  const origin = await listen(t, app.use(images));
  for (const via of ['miss', 'memory']) {
    const answer = await send(origin, '/img/a.jpg?w=30', WEBP);
    t.same(
      [answer.via, answer.headers.vary, answer.headers['x-seen']],
      [via, 'Origin, Accept', 'image/webp'],
    );
  }
});

await t.test("at an app's root, whatever is not an image passes on", async (t) => {
  const images = rightsize.middleware({ ...settings(), prefix: '/', limits: { sourceSize: 100_000 } });
  t.teardown(() => images.close());
  const origin = await listen(
    t,
    express()
      .use(images, express.static(sources))
      .use((_, response) => response.send('the app')),
  );
  t.equal(await (await send(origin, '/a.jpg?w=40')).width(), 40);
  t.equal((await send(origin, '/style.css')).body.toString(), 'body {}');
  for (const path of ['/', '/healthz', '/search?q=shoes&size=large', '/s?style=modern', '/s?w=99999']) {
    const { body, headers } = await send(origin, path);
    t.same([body.toString(), headers['x-request-id']], ['the app', undefined], path);
  }
  writeFiles(sources, { 'film.mp4': Buffer.alloc(200_000) });
  t.equal((await send(origin, '/film.mp4')).body.length, 200_000);
  t.equal((await send(origin, '/a.jpg?w=99999')).problem(), '400 output_too_large');
});

await t.test('in Fastify', async (t) => {
  const app = Fastify();
  t.teardown(() => app.close());
  app.addHook('onRequest', (_, reply, done) => {
    reply.header('x-app', 'seen');
    done();
  });
  await app.register(rightsize.fastifyPlugin, settings());
  app.setNotFoundHandler(() => 'the app');
  await checkApp(t, await app.listen({ host: '127.0.0.1', port: 0 }));
});

await t.test('in a Fastify app that has @fastify/cookie, with options of its own', async (t) => {
  const app = Fastify();
  t.teardown(() => app.close());
  await app.register(fastifyCookie, { secret: 'the secret of the app' });
  await app.register(rightsize.fastifyPlugin, settings());
  app.get('/cookies', (request) => request.cookies);
  const origin = await app.listen({ host: '127.0.0.1', port: 0 });
  const cookie = 'screen="1,300"';
  t.equal(await (await send(origin, '/img/a.jpg', { cookie })).width(), 320);
  t.same((await send(origin, '/cookies', { cookie })).json(), { screen: '"1,300"' });
});

await t.test('a prefix that needs escaping is escaped in every URL that is given out', async (t) => {
  const root = '/caf%C3%A9%20a:b';
  const { get } = await start(t, {
    sources,
    prefix: '/café a:b',
    playground: true,
    viewport: { delivery: 'redirect' },
  });
  t.equal((await get('/')).headers.location, `${root}/_/playground`);
  t.equal((await get(`${root}/_/playground.json`)).json().prefix, root);
  t.equal((await get(`${root}/_/client.js`)).status, 200);
  t.match((await get(`${root}/a.jpg`)).headers.location, `${root}/a.jpg?w=`);
  t.match((await get(`${root}/a.jpg?f=json`)).json().srcset, `${root}/a.jpg?w=320 320w`);
});

await t.test('middleware that cannot start leaves the rest of the app working', async (t) => {
  t.throws(() => rightsize.middleware({ ...settings(), signing: { keys: 'k' } }), /a way around signing/);
  const images = rightsize.middleware({ ...settings(), sources: `${sources}/none` });
  const app = express()
    .set('env', 'test')
    .use(images)
    .use((_, response) => response.send('the app'));
  const origin = await listen(t, app);
  t.equal((await send(origin, '/img/a.jpg')).status, 500);
  t.equal((await send(origin, '/about')).body.toString(), 'the app');
  await t.resolves(images.close());
});
