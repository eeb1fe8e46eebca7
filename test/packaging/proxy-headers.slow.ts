// A visitor cannot say who they are, or which site they ask, through a shipped file.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';

import t, { type Test } from 'tap';

import { ROOT } from '../support/command.js';
import { needs } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import {
  adapt,
  type Behind,
  freePort,
  PROXIES,
  type Proxy,
  startCluster,
  startCompose,
  startNginx,
} from '../support/proxies.js';
import { folderOf, send, until } from '../support/server.js';

const FORGED = {
  'x-forwarded-host': 'other.test',
  'x-forwarded-for': '192.0.2.1',
  'x-real-ip': '192.0.2.1',
  'x-forwarded-proto': 'https',
  'x-forwarded-port': '444',
  'x-forwarded-prefix': '/other',
  forwarded: 'for=192.0.2.1;host=other.test',
};
const TRUE = {
  host: 'shop.test:81',
  'x-forwarded-host': 'shop.test:81',
  'x-forwarded-for': '127.0.0.1',
  'x-real-ip': '127.0.0.1',
  'x-forwarded-proto': 'http',
};

/** Answers with its own name, and with what it was told of the visitor. */
const startEcho = (t: Test, name: string) =>
  startOrigin(t, {}, ({ headers }, response) => {
    const told = Object.entries(headers).filter(
      ([header]) => header in FORGED || ['host', 'upgrade'].includes(header),
    );
    response
      .setHeader('cache-control', 'no-store')
      .end(JSON.stringify({ name, ...Object.fromEntries(told) }));
  });

async function tellsTheTruth(t: Test, proxy: Proxy, name: string, path = '/img/a.jpg', method = 'GET') {
  const ask = (more = {}) => send(proxy.origin, path, { host: TRUE.host, ...FORGED, ...more }, method);
  await until(async () => String((await ask()).body).includes(`"${name}"`), `${name} to answer`, 15);
  const what = `${method} ${path} to ${name}`;
  t.same((await ask()).json(), { name, ...TRUE }, what);
  // A proxy drops the headers that Connection names, and must not drop its own.
  t.same(
    (await ask({ connection: 'x-real-ip, x-forwarded-host, x-forwarded-proto' })).json(),
    { name, ...TRUE },
    what,
  );
  t.same((await ask({ connection: 'upgrade', upgrade: 'h2c' })).json(), { name, ...TRUE }, what);
}

const FILES: [string, string, (t: Test, behind: Behind) => Promise<Proxy>][] = [
  ['nginx', 'compose/', (t, behind) => startCompose(t, behind, folderOf())],
  ['nginx', 'cluster/', (t, { rightsize }) => startCluster(t, [rightsize, rightsize, rightsize])],
];
for (const [program, start] of Object.entries(PROXIES))
  FILES.push([program, '', start], [program, 'site/', (t, behind) => start(t, { ...behind, under: 'site' })]);

t.jobs = 3;

for (const [program, folder, start] of FILES) {
  void t.test(`${folder}${program} says who asked`, needs(program), async (t) => {
    const [rightsize, site] = [await startEcho(t, 'rightsize'), await startEcho(t, 'site')];
    const proxy = await start(t, { rightsize: rightsize.port, site: site.port, fallback: true });
    const root = folder === 'site/' ? '/_rightsize' : '/img';
    for (const path of ['/img/a.jpg', '/img/a.jpg?w=50', `${root}/_/client.js`])
      await tellsTheTruth(t, proxy, 'rightsize', path);
    await tellsTheTruth(t, proxy, 'rightsize', `${root}/_/layout`, 'POST');

    // A whole URL as the target picks the server block, and so its guards, whatever Host says.
    const { host } = (await proxy.get('http://shop.test/img/a.jpg', { host: 'members.test' })).json();
    t.equal(host, 'shop.test');

    if (folder === 'compose/' || folder === 'cluster/') return;
    rightsize.stop();
    await tellsTheTruth(t, proxy, 'site');
    if (folder !== 'site/') return;
    await tellsTheTruth(t, proxy, 'site', '/order', 'POST');
    await proxy.get('/', { 'proxy-authorization': 'Basic eDp5' });
    t.equal(
      site.requests.at(-1)?.headers['proxy-authorization'],
      undefined,
      'as Rightsize would not send it',
    );
  });
}

for (const under of ['', 'site']) {
  void t.test(
    `${join(under, 'varnish.vcl')} believes a front that it is told of`,
    needs('varnishd'),
    async (t) => {
      const { port } = await startEcho(t, 'rightsize');
      const swaps = { '# "127.0.0.1";': '"127.0.0.1";' };
      const proxy = await PROXIES.varnishd(t, { rightsize: port, site: port, under, swaps });
      const { json } = await proxy.get('/img/a.jpg', {
        ...FORGED,
        host: TRUE.host,
        'x-forwarded-for': '192.0.2.1, 192.0.2.7',
      });
      const visitor = {
        'x-forwarded-for': '192.0.2.7',
        'x-real-ip': '192.0.2.7',
        'x-forwarded-proto': 'https',
      };
      t.same(json(), { name: 'rightsize', ...TRUE, ...visitor });
    },
  );
}

void t.test('Varnish leaves no open pipe after a WebSocket is refused', needs('varnishd'), async (t) => {
  const site = await startEcho(t, 'site');
  const proxy = await PROXIES.varnishd(t, { rightsize: await freePort(), site: site.port, under: 'site' });
  await until(async () => (await proxy.get('/', {}, 'POST')).status === 200, 'the site to answer');
  const socket = connect(proxy.port, '127.0.0.1');
  t.teardown(() => socket.destroy());
  socket.write(
    'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Real-IP: 192.0.2.1\r\n\r\n',
  );
  t.match(String((await once(socket, 'data'))[0]), /^connection: close/im);
  t.equal(site.requests.at(-1)?.headers['x-real-ip'], '127.0.0.1');
});

void t.test("the WordPress recipe's nginx says who asked", needs('nginx'), async (t) => {
  const [, recipe = ''] =
    /```nginx\n([^]*?)```/.exec(readFileSync(join(ROOT, 'docs/recipes.md'), 'utf8')) ?? [];
  const rightsize = await startEcho(t, 'rightsize');
  const location = adapt(recipe, { ':8080': `:${rightsize.port}` });
  const proxy = await startNginx(t, (port) => `server { listen 127.0.0.1:${port}; ${location} }`);
  const { json } = await proxy.get('/wp-content/uploads/a.jpg', { ...FORGED, host: 'shop.test' });
  t.hasStrict(json(), {
    'x-forwarded-host': 'shop.test',
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'http',
  });
});
