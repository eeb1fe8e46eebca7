// The shipped nginx file for --site, in front of three real nodes that share Redis and a bucket.
import { EventEmitter, once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';

import t, { type Test } from 'tap';
import { WebSocket, WebSocketServer } from 'ws';

import { loadSettings } from '#src/config/load.js';

import { answering, AS_PAGE, converted, JPEG, tagged } from '../site/support.js';
import { chosen, HTML, pageOf, seen, tagsIn } from '../site/templates.js';
import { ADMIN, TOKEN } from '../support/admin.js';
import { jpeg, sizeOf } from '../support/images.js';
import { needs } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { startRightsize, startSiteCluster } from '../support/proxies.js';
import { finalOf, untilRefined } from '../support/refining.js';
import { folderOf, send, until, WEBP } from '../support/server.js';
import { startRedis, startS3 } from '../support/services.js';

type Headers = Record<string, string>;
type Answer = Awaited<ReturnType<typeof send>>;

const HOST = { host: 'shop.test' };
const IMAGE = { ...WEBP, 'sec-fetch-dest': 'image' };
const MEMBER = { ...IMAGE, cookie: 'session=ann' };
/** Finds a home with no variant made, which would keep the refiners from the images that are waited for. */
const AS_FILE = { accept: '*/*' };
const HERO = 'body.single > main > figure.hero > img.main';
const PAGE = pageOf([HERO, 'src=/hero.jpg']);
const [photo, square] = await Promise.all([jpeg(400, 200), jpeg(400, 400)]);

/** The site. It keeps the first request for each path under /held/ unanswered. */
async function startSite(t: Test) {
  const requests: IncomingMessage[] = [];
  const held = new EventEmitter();
  // Its ETag stays the same, so only a purge can bring a new file.
  const edited = { file: photo };
  const timesAsked = (path: string) => requests.filter(({ url }) => url === path).length;
  const answer = async (request: IncomingMessage, response: ServerResponse) => {
    const { url = '', method, headers } = request;
    requests.push(request);
    const { length } = await buffer(request);
    if (/^\/held\/\w+$/.test(url) && timesAsked(url) === 1) return held.emit(url, response);
    if (method !== 'GET') return response.end(String(length));
    if (url.startsWith('/members/') && headers.cookie !== MEMBER.cookie) return response.writeHead(403).end();
    const file = url === '/edited.jpg' ? edited.file : photo;
    return (url.includes('.jpg') ? tagged(file, '"one"') : answering(PAGE, HTML))(request, response);
  };
  const server = createServer((request, response) => {
    answer(request, response).catch(() => response.destroy());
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
  return { port: (server.address() as AddressInfo).port, requests, held, edited, timesAsked };
}

function clientOf(port: number) {
  const ask = (path: string, headers: Headers = {}, method = 'GET', body?: string) =>
    send(`http://127.0.0.1:${port}`, path, { ...HOST, ...headers }, method, body);
  const report = (slots: object[]) =>
    ask(
      '/_rightsize/_/layout',
      {},
      'POST',
      JSON.stringify({ page: '/visited', viewport: 1280, density: 1, images: [], slots }),
    );
  return { ask, report };
}

/** The ports that nginx tried for the request itself. The last one answered. */
const triedFor = ({ headers }: Answer) => (headers['x-node']?.match(/(?<=:)\d+/g) ?? []).map(Number);

await t.test('a whole site on three nodes', { ...needs('nginx'), ...needs('redis-server') }, async (t) => {
  const [site, remote, s3, redis] = await Promise.all([
    startSite(t),
    startOrigin(t, {}, answering(photo, JPEG)),
    startS3(t),
    startRedis(t),
  ]);
  const env = {
    RIGHTSIZE_ADMIN_TOKEN: TOKEN,
    RIGHTSIZE_REMOTE_ALLOW: `127.0.0.1:${remote.port}`,
    RIGHTSIZE_CACHE_SHARED: 's3://media/rightsize',
    RIGHTSIZE_CACHE_SHARED_ENDPOINT: s3.endpoint,
    RIGHTSIZE_CLUSTER_REDIS: redis.url,
    RIGHTSIZE_REFINE_ENABLED: 'true',
    // A final must stay the same bytes.
    RIGHTSIZE_REFINE_AGAIN_AFTER_REQUESTS: '1000000',
    RIGHTSIZE_SHUTDOWN_DELAY: String(loadSettings({}).shutdown.delay),
  };
  const nodes = await Promise.all(
    ['a', 'b', 'c'].map(async (name) => {
      // The header tells the site which node is asking.
      const sources = [{ from: `http://127.0.0.1:${site.port}`, headers: { 'x-node': name } }];
      const file = join(folderOf({ 'node.json': JSON.stringify({ site: true, sources }) }), 'node.json');
      const node = await startRightsize(t, ['--config', file, '--cache-dir', folderOf()], env);
      return { name, ...node, ...clientOf(node.port) };
    }),
  );
  const ports = nodes.map(({ port }) => port);
  const nginx = await startSiteCluster(t, ports, site.port, {
    inside: 'add_header X-Node $upstream_addr always; set_real_ip_from 127.0.0.1; real_ip_header X-From;',
  });
  const front = clientOf(nginx.port);

  const nodeOf = (answer: Answer) => nodes.find(({ port }) => port === triedFor(answer).at(-1));
  /**
   * On a busy machine a home can be too slow for its health check, and the next node rightly answers. So one answer
   * does not show a home, and five in a row from one node do.
   */
  const homeOf = async (path: string, headers: Headers = AS_FILE) => {
    const home = await until(async () => {
      const answered = new Set<ReturnType<typeof nodeOf>>();
      for (let count = 0; count < 5; count++) answered.add(nodeOf(await front.ask(path, headers)));
      return answered.size === 1 && [...answered][0];
    }, `one node to answer ${path}`);
    if (!home) throw new Error(`${path} has no home`);
    return home;
  };
  const untilShared = (path: string) =>
    untilRefined(async () => (await s3.keys(`rightsize/v1${path}/`)).length > 0, `${path} in the bucket`);

  await t.test('a slot that one node was told of sizes a new page on all', async (t) => {
    let pages = 0;
    const urlOn = async ({ ask }: typeof front) =>
      chosen(tagsIn(String((await ask(`/new-${++pages}`, AS_PAGE)).body), 'img')[0]).url;
    for (const node of nodes) t.equal(await urlOn(node), '/hero.jpg');
    t.equal((await front.report([seen(HERO, 600)])).status, 204);
    for (const node of nodes) {
      await until(async () => (await urlOn(node)) !== '/hero.jpg', 'the report to arrive');
      t.equal(await urlOn(node), '/hero.jpg?_w=608');
    }
  });

  await t.test('one page is spread over all nodes', async (t) => {
    const used = new Set<unknown>();
    let visitors = 0;
    await until(async () => {
      used.add(nodeOf(await front.ask('/', { ...AS_PAGE, 'x-from': `192.0.2.${++visitors % 256}` })));
      return nodes.every((node) => used.has(node));
    }, 'every node to send the page');
    t.pass(`after ${visitors} visitors`);
  });

  await t.test('all widths of an image have one home', async (t) => {
    const homes = new Set<unknown>();
    for (let index = 0; index < 6 || homes.size < 2; index++) {
      const path = `/photos/${index}.jpg`;
      const home = await homeOf(path);
      homes.add(home);
      for (const [visitor, query] of ['?_w=92', '?v=2&_w=184'].entries())
        t.equal((await homeOf(path + query, { ...AS_FILE, 'x-from': `192.0.2.${visitor}` })).port, home.port);
      if (index === 0) t.equal((await homeOf(`${path}?_w=92`, IMAGE)).port, home.port, 'as a browser asks');
    }
  });

  await t.test('so have those of a remote image, whose URL arrives as it was written', async (t) => {
    const path = `/_rightsize/${encodeURIComponent(`${remote.url}/far/a.jpg`)}`;
    const home = await homeOf(`${path}?_w=92`);
    t.equal((await homeOf(`${path}?_w=184`)).port, home.port);
    t.equal(await (await front.ask(`${path}?_w=92`, IMAGE)).width(), 92);
    t.same([...new Set(remote.requests.map(({ url }) => url))], ['/far/a.jpg']);
    // A node passes the site's own URLs on as it got them, so the site shows what nginx does to one.
    for (const method of ['GET', 'POST']) {
      await front.ask('/a%2F%2Fb//c?d=%2F', {}, method);
      t.equal(site.requests.at(-1)?.url, '/a%2F%2Fb//c?d=%2F', method);
    }
  });

  await t.test('uploads and WebSockets pass, and a visitor cannot say who they are', async (t) => {
    const forged = { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-host': 'other.test' };
    t.equal(String((await front.ask('/upload', forged, 'POST', 'x'.repeat(3e6))).body), '3000000');
    t.notMatch(site.requests.at(-1)?.rawHeaders.join(), /192\.0\.2\.1|other\.test/);
    const socket = new WebSocket(nginx.origin.replace('http', 'ws'));
    await once(socket, 'open');
    socket.send('hello');
    t.equal(String((await once(socket, 'message'))[0]), 'hello');
    socket.terminate();
  });

  await t.test('when its home stops, another node sends the final from the bucket', async (t) => {
    const url = '/moved.jpg?_w=92';
    const home = await homeOf(url);
    const final = await finalOf(home.ask, url, IMAGE);
    await untilShared('/moved.jpg');
    await home.stopped.begin();
    const answer = await converted(front.ask, url, IMAGE);
    t.not(nodeOf(answer), home);
    t.same(answer.body, final.body);
    t.match(answer.headers['rightsize-variant'], 'score=', 'its first lighter answer is no draft');
    // On a busy machine the first visitor may not wait for the read, and the second finds it done.
    t.match(answer.via, /^(shared|memory)$/, `from ${answer.via ?? ''}`);
    await home.stopped.end();
    t.equal((await homeOf(url)).port, home.port, 'and the image goes home again');
  });

  await t.test('a purge that is sent to one node holds on all', async (t) => {
    const url = '/edited.jpg?_w=92';
    const sizeOn = async ({ ask }: typeof front) => sizeOf((await converted(ask, url, IMAGE)).body);
    await finalOf(front.ask, url, IMAGE);
    await untilShared('/edited.jpg');
    const oldKeys = await s3.keys('rightsize/v1/edited.jpg/');
    for (const node of nodes) await sizeOn(node);
    site.edited.file = square;
    for (const node of nodes) t.equal(await sizeOn(node), '92x46', 'nothing shows the change');

    await until(
      async () => (await front.ask('/_rightsize/admin/cache/edited.jpg', ADMIN, 'DELETE')).status === 200,
      'the purge to be whole',
    );
    for (const node of nodes) await until(async () => (await sizeOn(node)) === '92x92', 'the new image');
    t.notOk((await s3.keys()).some((key) => oldKeys.includes(key)));
  });

  await t.test("no node gives a member's image to a stranger", async (t) => {
    const url = '/members/a.jpg?_w=92';
    const statuses = (headers: Headers) =>
      Promise.all([front, ...nodes].map(async ({ ask }) => (await ask(url, headers)).status));
    const { headers } = await finalOf(front.ask, url, MEMBER);
    await untilShared('/members/a.jpg');
    t.same(await statuses(IMAGE), [403, 403, 403, 403], 'while it is in the bucket');
    for (const { ask } of nodes) await converted(ask, url, MEMBER);
    t.same(await statuses(IMAGE), [403, 403, 403, 403], 'once every node has it');
    t.same(await statuses({ ...IMAGE, 'if-none-match': headers.etag ?? '' }), [403, 403, 403, 403]);
    for (const { ask } of nodes) t.equal((await ask('/_rightsize/members/a.jpg?w=92', IMAGE)).status, 404);
  });

  await t.test('a rolling restart fails no request, and repeats no order', async (t) => {
    let [turn, isOver] = [0, false];
    const orders: string[] = [];
    const failures: string[] = [];
    const visits: Record<string, () => Promise<Answer>> = {
      page: () => front.ask(`/page-${turn++}`, AS_PAGE),
      image: () => front.ask(`/photos/${turn++ % 6}.jpg?_w=92`, IMAGE),
      script: () => front.ask('/_rightsize/_/client.js'),
      order: () => front.ask(`/order-${orders.push(`/order-${orders.length + 1}`)}`, {}, 'POST', 'one'),
    };
    const visitors = Object.entries(visits).map(async ([what, visit]) => {
      while (!isOver) {
        const outcome = await visit().then(({ status }) => String(status), String);
        if (outcome !== '200') failures.push(`${what}: ${outcome}`);
      }
    });
    try {
      for (const node of nodes) {
        await node.stopped.begin();
        await node.stopped.end();
      }
    } finally {
      isOver = true;
    }
    await Promise.all(visitors);
    t.same(failures, []);
    const arrived = site.requests.map(({ url = '' }) => url).filter((url) => url.startsWith('/order-'));
    t.same(arrived, orders, `each of ${orders.length} orders arrived once`);
  });

  await t.test('a frozen node is passed by', async (t) => {
    const home = await homeOf('/frozen');
    home.frozen.begin();
    for (const method of ['GET', 'POST']) t.equal((await front.ask('/frozen', {}, method)).status, 200);
    home.frozen.end();
  });

  /** Leaves a request in its home's hands. One that a busy home has let pass to the next node is tried anew. */
  const heldAtHome = async (method: string) => {
    for (let attempt = 0; ; attempt++) {
      const path = `/held/${method}${attempt}`;
      const home = await homeOf(`${path}?not-held`);
      const arrival = once(site.held, path);
      const answer = front.ask(path, {}, method);
      const [response] = (await arrival) as [ServerResponse];
      if (response.req.headers['x-node'] === home.name) return { path, home, answer };
      response.end();
      await answer;
    }
  };

  await t.test('after a crash a read is sent again, and a write is not', async (t) => {
    for (const [method, status, times] of [
      ['GET', 200, 2],
      ['POST', 502, 1],
      ['DELETE', 502, 1],
    ] as const) {
      const { path, home, answer } = await heldAtHome(method);
      await home.killed.begin();
      t.same([(await answer).status, site.timesAsked(path)], [status, times], method);
      t.equal((await front.ask(path, {}, 'POST')).status, 200, 'the next request goes to another node');
      await home.killed.end();
    }
  });

  await t.test('with every node down, visitors get the site itself', async (t) => {
    for (const node of nodes) await node.killed.begin();
    t.equal(String((await front.ask('/', AS_PAGE)).body), PAGE);
    t.same((await front.ask('/moved.jpg?_w=92', IMAGE)).body, photo);
    t.equal((await front.ask('/members/a.jpg', IMAGE)).status, 403);
    t.equal(String((await front.ask('/order', {}, 'POST', 'one')).body), '3');
    const script = await front.ask('/_rightsize/_/client.js');
    t.same([script.status, script.body.length], [200, 0]);
    t.equal((await front.report([])).status, 502);
    t.notOk(site.requests.some(({ url }) => url?.startsWith('/_rightsize')));
  });
});
