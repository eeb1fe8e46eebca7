import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, request, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';

import type { Browser } from 'playwright-core';
import t, { type Test } from 'tap';
import { WebSocket, WebSocketServer } from 'ws';

import { html, needsChromium, shown, startBrowser } from '../support/browser.js';
import { ROOT } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { needs } from '../support/optional.js';
import {
  freePort,
  PROXIES,
  type Proxy,
  startCluster,
  startCompose,
  startRightsize,
} from '../support/proxies.js';
import { folderOf, send, until, WEBP } from '../support/server.js';

const image = await jpeg(1100, 200);
const IMAGE = { ...WEBP, 'sec-fetch-dest': 'image', cookie: 'screen=1,320' };
/** Far more than an answer takes on a busy machine, and less than any of the files' long time limits. */
const SECONDS = 30;

let browser: Promise<Browser> | undefined;
const chromium = () => (browser ??= startBrowser(t));

/** The site's own server. It holds any path with "held" in it, until the test answers. */
async function startOwnServer(t: Test, page: string) {
  const seen: IncomingMessage[] = [];
  const held = new EventEmitter();
  const server = createServer((incoming, response) => {
    const { url = '' } = incoming;
    seen.push(incoming);
    if (url.includes('held')) held.emit(url, response);
    else if (url === '/') response.writeHead(200, { 'content-type': 'text/html' }).end(page);
    else if (url === '/echo')
      void buffer(incoming).then(({ length }) =>
        response.setHeader('vary', 'Accept').end(JSON.stringify({ ...incoming.headers, length })),
      );
    else if (url.includes('missing')) response.writeHead(404).end();
    else response.writeHead(200, { 'content-type': 'image/jpeg', 'cache-control': 'max-age=999' }).end(image);
  });
  new WebSocketServer({ server }).on('connection', (socket) => {
    socket.on('message', (message) => {
      socket.send(message);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  const { port } = server.address() as AddressInfo;
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    seen,
    holding: async (url: string) => ((await once(held, url)) as [ServerResponse])[0],
  };
}

/** Waits until the proxy sends images from Rightsize. */
async function usesRightsize(t: Test, proxy: Proxy, path = '/img/a.jpg') {
  const began = Date.now();
  await until(async () => 'cache-status' in (await proxy.get(path, IMAGE)).headers, 'Rightsize', SECONDS);
  t.pass(`images come from Rightsize after ${Date.now() - began} ms`);
}

async function hasOriginal(t: Test, proxy: Proxy, method: string) {
  const began = Date.now();
  const { status, headers } = await proxy.get('/img/a.jpg?w=40', IMAGE, method);
  const ms = Date.now() - began;
  t.same(
    [status, 'cache-status' in headers, ms < SECONDS * 1000],
    [200, false, true],
    `a ${method} is answered from the site in ${ms} ms`,
  );
}

/**
 * Begins an outage and loads the page in the same instant, as a new visitor. Gives the width in pixels of each image
 * once the page has painted.
 */
async function paintedAfter(t: Test, proxy: Proxy, begin: () => unknown, root = '/img') {
  const page = await (await chromium()).newPage({ viewport: { width: 640, height: 800 } });
  const errors: Error[] = [];
  page.on('pageerror', (error) => errors.push(error));
  // The last that the proxy has heard of Rightsize is that it is well.
  await proxy.get('/img/a.jpg', IMAGE);
  await begin();
  const began = Date.now();
  await Promise.all([
    page.goto(proxy.origin, { timeout: SECONDS * 1000 }),
    hasOriginal(t, proxy, 'GET'),
    hasOriginal(t, proxy, 'HEAD'),
    hasEmptyScript(t, proxy, root),
  ]);
  await page.waitForFunction(() => performance.getEntriesByName('first-contentful-paint').length > 0);
  const widths: number[] = [];
  for (let index = 0; index < (await page.locator('img').count()); index++)
    widths.push(parseInt(await shown(page, `img >> nth=${index}`)));
  t.same(errors, [], `the page paints in ${Date.now() - began} ms`);
  await page.close();
  return widths;
}

async function hasEmptyScript(t: Test, proxy: Proxy, root: string) {
  const { status, headers, body } = await proxy.get(`${root}/_/client.js`);
  t.same(
    [status, headers['content-type'], headers['cache-control'], body.length],
    [200, 'text/javascript', 'no-store', 0],
    'the script is empty, and is not kept',
  );
}

const pageWith = (script: string, ...images: string[]) =>
  html(
    `<script src="${script}/_/client.js"></script>`,
    images.map((src) => `<img src="${src}" style="width:100px">`).join(''),
  );

const NOT_IMAGES = [
  '/img/notes.txt',
  '/img/notes.txt?.jpg',
  '/img/.hidden/a.jpg',
  '/img/../private/a.jpg',
  '/img/%2e%2e/private/a.jpg',
  '/img/x%2f..%2f..%2fprivate/a.jpg',
  '/img/a.jpg?f=json',
  '/img/a.jpg?w=50&exp=1',
  '/img/a.jpg?w=50&%65xpires=9999999999',
];
/** Paths that only some servers would read as another's. */
const AMBIGUOUS = [
  '/img/notes.txt#.jpg',
  '/img/notes.txt;.jpg',
  '/img/notes.txt%00.jpg',
  '/img/x\\..\\..\\private/a.jpg',
  '/img/%252e%252e/private/a.jpg',
  '/img/run.php/a.jpg',
  '/img/imgproxy/_/exp:1/plain/a.jpg',
];

async function imageRoute(t: Test, name: keyof typeof PROXIES) {
  const own = await startOwnServer(t, pageWith('/img', '/img/a.jpg', '/img/caf%C3%A9%201.jpg?w=320'));
  const rightsize = await startRightsize(t, [`${own.url}/source`]);
  // The page is served beside the route, as the file's first lines ask.
  const swaps = {
    nginx: { 'location ^~ /img/': 'location = / { proxy_pass http://rightsize_site; }\nlocation ^~ /img/' },
    caddy: { 'reverse_proxy /img/* {': `reverse_proxy / ${own.url}\nreverse_proxy /img/* {` },
    varnishd: { 'return (synth(404));': 'set req.backend_hint = site; return (pass);' },
  }[name];
  const proxy = await PROXIES[name](t, { rightsize: rightsize.port, site: own.port, swaps, fallback: true });
  await usesRightsize(t, proxy);

  const slow = Promise.all([own.holding('/source/held.jpg'), proxy.get('/img/a.jpg?w=90', WEBP)]);
  const waiting = proxy.get('/img/held.jpg?w=50', WEBP);
  const [source] = await slow;
  t.equal((await proxy.get('/img/a.jpg?w=wide')).status, 400, 'a refusal does not fall back');
  t.equal((await proxy.get('/img/missing.jpg')).problem(), '404 not_found');
  // The source's slowness is what is tested: it is longer than a health check takes to fail.
  setTimeout(() => source.end(image), 3000);
  t.equal(await (await waiting).width(), 50, 'a slow image is waited for');

  for (const state of ['frozen', 'killed'] as const) {
    t.comment(state);
    t.same(await paintedAfter(t, proxy, rightsize[state].begin), [1100, 1100]);

    const url = `/img/a.jpg?w=${state === 'frozen' ? 60 : 70}`;
    const personal = { cookie: 'a=b', authorization: 'Basic eDp5', range: 'bytes=9-', 'if-none-match': '*' };
    const { status, headers, body } = await proxy.get(url, { ...WEBP, ...personal });
    t.same([status, headers['cache-control'], body.equals(image)], [200, 'no-store', true]);
    t.match(headers['content-security-policy'], 'sandbox');
    const asked = own.seen.at(-1);
    t.same([asked?.url, asked?.headers.host], ['/img/a.jpg', `127.0.0.1:${proxy.port}`]);
    t.notOk(Object.keys(personal).some((header) => asked?.headers[header]));
    await proxy.get(url, WEBP);

    const before = own.seen.length;
    await Promise.all([
      ...[...NOT_IMAGES, ...AMBIGUOUS].map((path) => proxy.get(path)),
      proxy.get('/img/a.jpg', {}, 'POST'),
    ]);
    t.same(
      own.seen.slice(before).map(({ url }) => url),
      [],
      'the site is asked for nothing else',
    );

    await rightsize[state].end();
    await usesRightsize(t, proxy);
    t.equal((await proxy.get(url, WEBP)).headers['content-type'], 'image/webp', 'the original was not kept');
    await until(async () => (await proxy.get('/img/_/client.js')).body.length, 'the script', SECONDS);
  }
}

/** All that an app needs of whatever stands in front of it. */
async function passesEverything(t: Test, proxy: Proxy, own: Awaited<ReturnType<typeof startOwnServer>>) {
  const headers = { host: 'shop.test:81', accept: 'text/x-mine', 'x-forwarded-host': 'other.test' };
  const upload = await send(proxy.origin, '/echo', headers, 'POST', 'x'.repeat(20_000_000));
  t.match(upload.json(), {
    ...headers,
    'x-forwarded-host': /^shop.test:81$/,
    'x-forwarded-for': /^127.0.0.1/,
    'x-forwarded-proto': /^http$/,
    length: 20_000_000,
  });
  t.equal(upload.headers.vary, 'Accept');

  const socket = new WebSocket(proxy.origin.replace('http', 'ws'));
  await once(socket, 'open');
  socket.send('hello');
  t.equal(String((await once(socket, 'message'))[0]), 'hello', 'a WebSocket');
  socket.terminate();

  const answer = once(request(`${proxy.origin}/held-events`).end(), 'response');
  const events = await own.holding('/held-events');
  events.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  const [stream] = (await answer) as [IncomingMessage];
  t.equal(String((await once(stream, 'data'))[0]), 'data: 1\n\n', 'an event, before its stream ends');
  events.end();
}

async function wholeSite(t: Test, name: keyof typeof PROXIES) {
  // The page names the script, as does one that a browser has kept.
  const own = await startOwnServer(t, pageWith('/_rightsize', '/img/a.jpg', '/b.jpg'));
  const rightsize = await startRightsize(t, [own.url, '--site', '--no-learn']);
  const proxy = await PROXIES[name](t, { rightsize: rightsize.port, site: own.port, under: 'site' });
  const post = () => send(proxy.origin, '/echo', {}, 'POST', 'one');
  const count = (path: string) => own.seen.filter(({ url }) => url === path).length;
  await usesRightsize(t, proxy);

  // The site's slowness is what is tested, and the rest goes on meanwhile.
  void own.holding('/held-poll').then((response) => setTimeout(() => response.end('late'), 9000));
  const poll = proxy.get('/held-poll');
  await passesEverything(t, proxy, own);
  t.ok('cache-status' in (await proxy.get('/b.jpg', IMAGE)).headers, 'a slow answer is no outage');
  t.same([String((await poll).body), count('/held-poll')], ['late', 1], 'a slow answer is waited for');

  async function killUnderLoad() {
    const underWay = [
      ['/held-order', 'POST', 'one'],
      ['/held-empty-order', 'POST', ''],
      ['/held-page', 'GET', ''],
    ] as const;
    const arrived = Promise.all(underWay.map(([path]) => own.holding(path)));
    const answers = underWay.map(([path, method, body]) => send(proxy.origin, path, {}, method, body));
    await arrived;
    await rightsize.killed.begin();
    for (const answer of answers) t.match((await answer).status, /^50[23]$/);
    for (const [path] of underWay) t.equal(count(path), 1, `${path} was under way, and is not sent again`);
  }

  for (const state of ['frozen', 'killed'] as const) {
    t.comment(state);
    const begin = state === 'frozen' ? rightsize.frozen.begin : killUnderLoad;
    let order: ReturnType<typeof post> | undefined;
    const beginAndOrder = async () => {
      await begin();
      // Varnish leaves a POST to its probe.
      if (name !== 'varnishd') order = post();
    };
    t.same(await paintedAfter(t, proxy, beginAndOrder, '/_rightsize'), [1100, 1100]);
    if (order) t.match((await order).json(), { length: 3 }, 'a POST falls back at once too');
    else await until(async () => (await post()).status === 200, 'a POST', SECONDS);
    await passesEverything(t, proxy, own);
    for (const path of ['/_rightsize/a.jpg?w=50', '/_rightsize/admin/purge']) {
      t.match((await proxy.get(path, { authorization: 'Bearer token' })).status, /^50[23]$/);
      t.equal(count(path), 0, `the site is not asked for ${path}`);
    }

    await rightsize[state].end();
    await usesRightsize(t, proxy);
    await until(async () => (await proxy.get('/_rightsize/_/client.js')).body.length, 'the script', SECONDS);
  }
}

/** Stands in for Rightsize, and answers with the Host that it was sent. */
async function startHostEcho(t: Test, asked: string[] = []) {
  const server = createServer(({ headers }, response) => {
    asked.push(headers.host ?? '');
    response.setHeader('cache-control', 'public, max-age=60').end(headers.host);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  return (server.address() as AddressInfo).port;
}

async function keepsHostsApart(t: Test, proxy: Proxy) {
  for (const host of ['a.test', 'b.test:81', 'a.test'])
    t.equal(String((await proxy.get('/img/a.jpg?w=50', { host })).body), host);
}

// They spend their time waiting for health checks.
t.jobs = 4;

for (const name of ['nginx', 'caddy', 'varnishd'] as const) {
  // tap writes into a test's options, so each gets its own.
  const options = () => ({ ...needs(name), ...needsChromium });
  void t.test(`${name} with --site falls back to the site`, options(), (t) => wholeSite(t, name));
  void t.test(`${name} on /img/ falls back to the site's images`, options(), (t) => imageRoute(t, name));
  void t.test(`${name} passes on the Host, and caches by it`, needs(name), async (t) => {
    const asked: string[] = [];
    const proxy = await PROXIES[name](t, {
      rightsize: await startHostEcho(t, asked),
      site: await freePort(),
    });
    await keepsHostsApart(t, proxy);
    if (name === 'caddy') return;
    // Varnish's probe goes on meanwhile, and names the address.
    const requests = () => asked.filter((host) => host !== '127.0.0.1').length;
    const costsNothing = async () => {
      const before = requests();
      await proxy.get('/img/a.jpg?w=50', { host: 'a.test' });
      return requests() === before;
    };
    // The copy may have run out just then.
    t.ok((await costsNothing()) || (await costsNothing()), 'a hit costs Rightsize no request');
  });
  void t.test(`${name} sends no original until its fallback is turned on`, needs(name), async (t) => {
    const own = await startOwnServer(t, '');
    const proxy = await PROXIES[name](t, { rightsize: await freePort(), site: own.port });
    t.match((await proxy.get('/img/a.jpg', { 'rightsize-original': '1' })).status, /^50[23]$/);
    await hasEmptyScript(t, proxy, '/img');
    t.same(own.seen, []);
  });
}

void t.test(
  "the compose file's nginx falls back to the samples",
  { ...needs('nginx'), ...needsChromium },
  async (t) => {
    t.match(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'), '- cache:/srv/rightsize/cache:ro');
    const mounts = folderOf({ 'images/a.jpg': image, 'images/notes.txt': '', 'images/.hidden/a.jpg': image });
    await keepsHostsApart(t, await startCompose(t, { rightsize: await startHostEcho(t) }, mounts));
    const asShipped = await startCompose(t, { rightsize: await freePort() }, mounts);
    t.equal((await asShipped.get('/img/a.jpg')).status, 502, 'not until the fallback is turned on');

    const rightsize = await startRightsize(t, [], { RIGHTSIZE_CACHE_DIR: join(mounts, 'cache') });
    const proxy = await startCompose(t, { rightsize: rightsize.port, fallback: true }, mounts);
    for (const state of ['frozen', 'killed'] as const) {
      await usesRightsize(t, proxy, '/img/chart.png');
      t.equal((await paintedAfter(t, proxy, rightsize[state].begin)).length, 4);
      t.equal((await proxy.get('/img/a.jpg?w=50')).headers['cache-control'], 'no-store');
      for (const path of NOT_IMAGES) t.not((await proxy.get(path)).status, 200, path);
      await rightsize[state].end();
    }
    await usesRightsize(t, proxy, '/img/chart.png');
  },
);

void t.test("the cluster's nginx has a script for pages when no node has", needs('nginx'), async (t) => {
  const echoes = [await startHostEcho(t), await startHostEcho(t), await startHostEcho(t)];
  await keepsHostsApart(t, await startCluster(t, echoes));

  const node = await startRightsize(t, [folderOf({ 'a.jpg': image })]);
  const proxy = await startCluster(t, [await freePort(), node.port, await freePort()]);
  t.ok((await proxy.get('/img/_/client.js')).body.length, 'one node is enough for the real one');
  node.frozen.begin();
  await hasEmptyScript(t, proxy, '/img');
});
