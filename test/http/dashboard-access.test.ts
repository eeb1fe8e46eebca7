import { once } from 'node:events';
import { IncomingMessage } from 'node:http';
import { type AddressInfo, Socket } from 'node:net';

import express from 'express';
import { middleware } from 'rightsize';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { refusalOf } from '#src/http/admin/dashboard/access.js';

import { ADMIN, TOKEN } from '../support/admin.js';
import { DASHBOARD, snapshotOf } from '../support/dashboard.js';
import { jpeg } from '../support/images.js';
import { needs } from '../support/optional.js';
import { startNginx } from '../support/proxies.js';
import { folderOf, send, start } from '../support/server.js';

const sources = folderOf({ 'private-name.jpg': await jpeg(200, 100) });
const IMAGE = '/img/private-name.jpg?w=50';
const LISTING = '/_/playground.json';
const OWN_PAGE = { 'rightsize-dashboard': '1' };

function dataRoutes(id = '') {
  return [
    [`${DASHBOARD}/data`, 'GET'],
    [`${DASHBOARD}/images/${id}/sent`, 'GET'],
    [`${DASHBOARD}/images/${id}/source`, 'GET'],
    [`${DASHBOARD}/images/${id}`, 'DELETE'],
  ] as const;
}

await t.test('with no token and no playground it is not there', async (t) => {
  const { get } = await start(t, { sources });
  for (const path of ['/admin', DASHBOARD, `${DASHBOARD}/page.js`, `${DASHBOARD}/data`])
    t.equal((await get(path, OWN_PAGE)).status, 404, path);
});

await t.test('the page is public and empty, and the data needs the token', async (t) => {
  const server = await start(t, { sources, adminToken: TOKEN });
  const empty = await server.get(DASHBOARD);
  await server.get(IMAGE);
  t.same((await server.get(DASHBOARD)).body, empty.body);
  t.match(empty.headers['content-security-policy'], /^default-src 'none';.*frame-ancestors 'none'$/);
  for (const path of ['/admin', '/admin/', `${DASHBOARD}/`])
    t.equal((await server.get(path)).headers.location, DASHBOARD);
  for (const [path, method] of dataRoutes((await snapshotOf(server)).images[0]?.id)) {
    for (const headers of [{}, OWN_PAGE, { authorization: 'Bearer hunter3' }])
      t.equal(
        (await server.get(`${path}?token=${TOKEN}`, headers, method)).problem(),
        '401 unauthorized',
        path,
      );
    const { status, headers } = await server.get(path, ADMIN, method);
    t.same([status, headers['cache-control']], [200, 'no-store'], path);
  }
  for (const [path, method] of dataRoutes('private-name.jpg').slice(1))
    t.equal((await server.get(path, ADMIN, method)).problem(), '404 not_found', 'only a row names an image');
});

await t.test('with the playground it is open, but only to its own page', async (t) => {
  const { get, origin } = await start(t, { sources, playground: true, cors: { origins: ['*'] } });
  await get(IMAGE);
  const { images } = (await get(`${DASHBOARD}/data`, OWN_PAGE)).json() as { images: { id: string }[] };
  const strangers = {
    'a form or an image': {},
    'a script on another site': { ...OWN_PAGE, origin: 'http://other.test' },
    'a script on another port': { ...OWN_PAGE, 'sec-fetch-site': 'same-site' },
    'a rebound name': { ...OWN_PAGE, host: 'other.test', origin: 'http://other.test' },
  };
  for (const [path, method] of dataRoutes(images[0]?.id)) {
    for (const [name, headers] of Object.entries(strangers))
      t.equal((await get(path, headers, method)).status, 401, name);
    t.equal((await get(IMAGE)).via, 'memory');
    const { status, headers } = await get(path, { ...OWN_PAGE, origin }, method);
    t.same([status, headers['access-control-allow-origin']], [200, undefined], path);
  }
  t.equal((await get(IMAGE)).via, 'miss');
  t.equal((await get('/metrics', OWN_PAGE)).status, 404);
  t.equal((await get('/admin/cache/private-name.jpg', OWN_PAGE, 'DELETE')).status, 404);
});

await t.test('a token always applies, to the dashboard and to the listing', async (t) => {
  const server = await start(t, { sources, site: true, prefix: '/_r', playground: true, adminToken: TOKEN });
  await server.get(`/_r/private-name.jpg?w=50`);
  const { images } = await snapshotOf(server, '/_r');
  const routes = [[LISTING, 'GET'], [`${LISTING}?image=a.jpg`, 'GET'], ...dataRoutes(images[0]?.id)] as const;
  for (const [path, method] of routes) {
    const statusFor = async (headers: Record<string, string>) =>
      (await server.get(`/_r${path}`, headers, method)).status;
    t.same(
      [await statusFor({ ...OWN_PAGE, 'sec-fetch-site': 'same-origin' }), await statusFor(ADMIN)],
      [401, 200],
      path,
    );
  }
  t.equal((await server.get(`/_r${LISTING}`, ADMIN)).headers['cache-control'], 'no-store');
});

await t.test('with no token, only a direct visitor on loopback gets in', async (t) => {
  const { get } = await start(t, { sources, playground: true });
  const own = { ...OWN_PAGE, 'sec-fetch-site': 'same-origin' };
  const strangers: Record<string, string>[] = [
    ...['forwarded', 'via', 'x-real-ip', 'x-forwarded-for', 'x-forwarded-proto', 'x-forwarded-server'].map(
      (name) => ({ [name]: '127.0.0.1' }),
    ),
    ...['images.test', '192.0.2.1:8080', '127.0.0.1.images.test', 'notlocalhost'].map((host) => ({ host })),
  ];
  for (const path of [`/img${LISTING}`, `${DASHBOARD}/data`]) {
    for (const host of ['localhost:1', '127.0.0.1', '[::1]:1', 'app.localhost'])
      t.equal((await get(path, { ...own, host })).status, 200, host);
    for (const headers of strangers)
      t.match(
        (await get(path, { ...own, ...headers })).json(),
        { status: 401, detail: /set adminToken/ },
        JSON.stringify(headers),
      );
  }
  // A test's own connections are all from loopback.
  const from = (remoteAddress: string) => {
    const headers = { host: 'localhost', connection: 'keep-alive' };
    const socket = Object.defineProperty(new Socket(), 'remoteAddress', { value: remoteAddress });
    const request = Object.assign(new IncomingMessage(socket), { httpVersion: '1.1', headers });
    return refusalOf(request, loadSettings({}))?.status;
  };
  t.same(['::ffff:127.0.0.1', '::1', '172.17.0.1'].map(from), [undefined, undefined, 401]);
});

await t.test('an nginx that adds no header does not make its visitors direct', needs('nginx'), async (t) => {
  const { origin } = await start(t, { sources, playground: true });
  for (const lines of [
    '',
    'proxy_set_header Host $host;',
    'proxy_http_version 1.1;',
    'proxy_http_version 1.1; proxy_set_header Connection "";',
    'proxy_http_version 1.1; proxy_set_header Connection upgrade;',
  ]) {
    const { get } = await startNginx(
      t,
      (port) => `server { listen 127.0.0.1:${port}; location / { proxy_pass ${origin}; ${lines} } }`,
    );
    t.equal((await get(IMAGE)).status, 200);
    for (const path of [`/img${LISTING}`, `${DASHBOARD}/data`])
      t.equal((await get(path, { ...OWN_PAGE, 'sec-fetch-site': 'same-origin' })).status, 401, lines);
  }
});

await t.test("with site it is under the prefix, and its own refusals are not images' errors", async (t) => {
  const server = await start(t, { sources, adminToken: TOKEN, site: true, prefix: '/_r' });
  t.equal((await server.get('/_r/admin')).headers.location, `/_r${DASHBOARD}`);
  t.equal((await server.get(`/_r${DASHBOARD}/page.js`)).status, 200);
  t.equal((await server.get(`/_r${DASHBOARD}/data`)).status, 401);
  const { tiers, errors } = await snapshotOf(server, '/_r');
  t.same([tiers.none, errors], [0, []]);
});

await t.test('inside an app it needs the token, and leaves /admin to the app', async (t) => {
  const images = middleware({
    sources,
    cache: { dir: folderOf() },
    log: { level: 'silent' },
    refine: { enabled: false },
    adminToken: TOKEN,
    playground: true,
  });
  const app = express().use(images, (_, response) => response.send('the app'));
  const listener = app.listen(0, '127.0.0.1');
  await once(listener, 'listening');
  t.teardown(() => {
    listener.close().closeAllConnections();
    return images.close();
  });
  const origin = `http://127.0.0.1:${(listener.address() as AddressInfo).port}`;
  await send(origin, IMAGE);
  t.match((await send(origin, DASHBOARD)).body.toString(), '<title>Rightsize dashboard');
  for (const [path, method] of dataRoutes((await snapshotOf({ origin })).images[0]?.id)) {
    t.equal((await send(origin, path, OWN_PAGE, method)).status, 401, path);
    t.equal((await send(origin, path, ADMIN, method)).status, 200, path);
  }
  for (const path of ['/admin', '/admin/dashboards'])
    t.equal((await send(origin, path)).body.toString(), 'the app');
});
