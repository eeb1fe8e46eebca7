import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

import Hapi from '@hapi/hapi';
import sharp from 'sharp';
import t, { type Test } from 'tap';

import { jpeg } from '../support/images.js';
import { needs } from '../support/optional.js';
import { forward, startOrigin } from '../support/origin.js';
import { startNginx, startProgram } from '../support/proxies.js';
import { folderOf, send, start } from '../support/server.js';
import { answering, AS_IMAGE, AS_PAGE, converted, JPEG, PAGE, WITH_SCRIPT } from './support.js';

const [wide, tall] = [await jpeg(1200, 600), await jpeg(600, 1200)];
const UPLOAD = 'x'.repeat(3 * 1024 ** 2);

/** The system's own Python comes first, since that is where its packages go. */
function pythonWith(module: string) {
  return (
    ['/usr/bin/python3', 'python3'].find(
      (python) => spawnSync(python, ['-c', `import ${module}`]).status === 0,
    ) ?? ''
  );
}

async function inFrontOf(t: Test, origin: string) {
  return start(t, { site: true, imagesUnderPrefix: true, sources: origin, trustedProxies: ['loopback'] });
}

/** A second Rightsize, with something between it and the origin that counts. */
async function checkImage(t: Test, origin: string, path: string, headers: Record<string, string> = {}) {
  const counter = await startOrigin(t, {}, (request, response) => {
    forward(origin, request, response);
  });
  const { get } = await inFrontOf(t, counter.url);
  let asked = 0;
  const counted: typeof get = (...request) => {
    asked++;
    return get(...request);
  };
  await converted(counted, path, { ...AS_IMAGE, ...headers });
  const answer = await converted(counted, path, { ...AS_IMAGE, ...headers });
  t.same(
    [await answer.width(), answer.body.length < wide.length / 2, counter.requests.length],
    [1200, true, asked],
    `${path} is lighter, for one request each`,
  );
}

await t.test('nginx, with two hosts, an address rule and a limit on uploads', needs('nginx'), async (t) => {
  const [a, b] = [folderOf({ 'logo.jpg': wide, 'staff/a.jpg': wide }), folderOf({ 'logo.jpg': tall })];
  const nginx = await startNginx(
    t,
    (
      port,
    ) => `types { image/jpeg jpg; } set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For; real_ip_recursive on;
      server { listen 127.0.0.1:${port}; server_name a.test; root ${a}; location /staff/ { allow 203.0.113.9; deny all; } }
      server { listen 127.0.0.1:${port}; server_name b.test; root ${b}; }`,
  );
  await checkImage(t, nginx.origin, '/logo.jpg');
  const { get, origin } = await inFrontOf(t, nginx.origin);
  for (const path of ['/logo.jpg?_w=320', '/_rightsize/logo.jpg']) {
    const [first, second] = [
      await converted(get, path, { ...AS_IMAGE, host: 'a.test' }),
      await converted(get, path, { ...AS_IMAGE, host: 'b.test' }),
    ];
    t.same(
      [(await sharp(first.body).metadata()).height, (await sharp(second.body).metadata()).height],
      [160, 640],
    );
  }
  for (const path of ['/staff/a.jpg', '/_rightsize/staff/a.jpg']) {
    await converted(get, path, { ...AS_IMAGE, 'x-forwarded-for': '203.0.113.9' });
    t.equal((await get(path, { ...AS_IMAGE, 'x-forwarded-for': '203.0.113.10' })).status, 403, path);
  }
  t.equal((await send(origin, '/', {}, 'POST', UPLOAD)).status, 413);
});

await t.test("behind nginx's cache, each kind of client gets its own answer", needs('nginx'), async (t) => {
  const caching = { 'cache-control': 'public, max-age=600' };
  const app = await startOrigin(t, {
    'a.jpg': answering(wide, { ...JPEG, ...caching }),
    page: answering(PAGE, { 'content-type': 'text/html', ...caching }),
  });
  const site = await inFrontOf(t, app.url);
  const { get } = await startNginx(
    t,
    (port, folder) => `proxy_cache_path ${folder}/cache keys_zone=all:1m;
      server { listen 127.0.0.1:${port}; location / { proxy_pass ${site.origin}; proxy_cache all; } }`,
  );
  for (let round = 0; round < 2; round++) {
    t.same((await get('/a.jpg', AS_PAGE)).body, wide);
    t.equal(await (await converted(get, '/a.jpg')).width(), 1200);
    t.equal(await (await converted(get, '/a.jpg?_w=640')).width(), 640);
    t.equal((await get('/page', { accept: '*/*', 'sec-fetch-dest': 'empty' })).body.toString(), PAGE);
    t.equal((await get('/page', AS_PAGE)).body.toString(), WITH_SCRIPT);
  }
  t.equal(app.requests.filter(({ url }) => url === '/page').length, 2, 'pages are still cached');
});

await t.test('hapi, which refuses a cookie with a comma', async (t) => {
  const app = Hapi.server({ host: '127.0.0.1', port: 0 });
  app.route([
    { method: 'GET', path: '/', handler: () => PAGE },
    { method: 'GET', path: '/a.jpg', handler: (_, toolkit) => toolkit.response(wide).type('image/jpeg') },
  ]);
  await app.start();
  t.teardown(() => app.stop());
  const headers = { ...AS_PAGE, cookie: 'rightsize-screen=1,1280' };
  t.equal((await send(app.info.uri, '/', headers)).status, 400);
  t.equal((await (await inFrontOf(t, app.info.uri)).get('/', headers)).body.toString(), WITH_SCRIPT);
  await checkImage(t, app.info.uri, '/a.jpg');
});

await t.test(
  'Flask, with an event stream and an upload that it refuses',
  needs('Flask', pythonWith('flask')),
  async (t) => {
    const folder = folderOf({
      'static/a.jpg': wide,
      'app.py': `import sys, flask
app = flask.Flask(__name__)
app.add_url_rule('/events', 'events', lambda: flask.Response(iter(['data: 1\\n\\n']), mimetype='text/event-stream', headers={'Connection': 'keep-alive'}))
app.add_url_rule('/upload', 'upload', lambda: ('Log in', 401), methods=['POST'])
app.run('127.0.0.1', int(sys.argv[1]))`,
    });
    const app = await startProgram(t, (port) => [pythonWith('flask'), join(folder, 'app.py'), String(port)]);
    await checkImage(t, app.origin, '/static/a.jpg');
    const { get, origin } = await inFrontOf(t, app.origin);
    t.equal((await get('/events')).body.toString(), 'data: 1\n\n');
    for (let round = 0; round < 5; round++)
      t.equal((await send(origin, '/upload', {}, 'POST', UPLOAD)).status, 401);
  },
);

await t.test('Django, with ALLOWED_HOSTS', needs('Django', pythonWith('django')), async (t) => {
  const folder = folderOf({
    'media/a.jpg': wide,
    'app.py': `import os, sys
from django.conf import settings
from django.core.management import execute_from_command_line
from django.urls import path
from django.views.static import serve
settings.configure(ALLOWED_HOSTS=['shop.test'], ROOT_URLCONF=__name__, SECRET_KEY='a', MIDDLEWARE=['django.middleware.common.CommonMiddleware'])
urlpatterns = [path('media/<path>', serve, {'document_root': os.path.dirname(__file__) + '/media'})]
execute_from_command_line(['app', 'runserver', '--noreload', '127.0.0.1:' + sys.argv[1]])`,
  });
  const app = await startProgram(t, (port) => [pythonWith('django'), join(folder, 'app.py'), String(port)]);
  await checkImage(t, app.origin, '/media/a.jpg', { host: 'shop.test' });
  t.equal((await (await inFrontOf(t, app.origin)).get('/media/a.jpg', AS_IMAGE)).status, 400);
});
