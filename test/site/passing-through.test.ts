import { once } from 'node:events';
import { type IncomingMessage, request, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';

import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';

import { ADMIN } from '../support/admin.js';
import { startOrigin } from '../support/origin.js';
import { send, start, until } from '../support/server.js';
import { answering, startProxy } from './support.js';

async function echo(incoming: IncomingMessage, response: ServerResponse) {
  const { method, url, headers } = incoming;
  response.end(JSON.stringify({ method, url, headers, body: await text(incoming) }));
}

await t.test('every method, target and body reaches the origin as it was sent', async (t) => {
  const { app, origin, get } = await startProxy(t, {}, echo);
  const bodies = {
    'application/json': '{ "a" :1 ,not json',
    'text/plain': 'é',
    'application/x-www-form-urlencoded': 'a=%zz',
    'no type at all': 'x',
  };
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND', 'PURGE'])
    for (const [type, body] of Object.entries(bodies)) {
      const headers = { 'content-type': type, 'content-length': String(Buffer.byteLength(body)) };
      t.hasStrict(
        (await send(origin, '/a.jpg?w=1', headers, method, body)).json(),
        { method, url: '/a.jpg?w=1', body, headers },
        `${method} ${type}`,
      );
    }
  const large = 'x'.repeat(3 * 1024 ** 2);
  t.equal(
    (await send(origin, '/', { 'transfer-encoding': 'chunked' }, 'POST', large)).json().body === large,
    true,
    'a large chunked body',
  );
  t.hasStrict((await send(origin, '/', {}, 'POST')).json(), { method: 'POST', body: '' });
  for (const url of [
    '/healthz',
    '/metrics',
    '/admin/cache/a',
    '/img/a',
    '/_rightsizes',
    '/a%2Fb;c',
    '/a/../b',
    '/a//b?',
    '/?a=1&a=2&%zz',
    `/${'a'.repeat(4000)}`,
  ])
    t.equal((await get(url)).json().url, url, url.slice(0, 30));
  t.equal(app.requests.filter(({ url }) => url === '/healthz').length, 1);
  t.same(
    [
      (await get('/_rightsize/healthz')).status,
      (await get('/_rightsize/metrics', ADMIN)).status,
      (await get('/_rightsize/metrics')).status,
    ],
    [200, 200, 401],
  );
});

await t.test("a visitor's forwarding headers count only from a trusted proxy", async (t) => {
  const others = {
    forwarded: 'for=203.0.113.9',
    'x-real-ip': '203.0.113.9',
    'x-forwarded-port': '444',
    'x-forwarded-prefix': '/other',
    'x-forwarded-user': 'admin',
    x_forwarded_for: '203.0.113.9',
    x_real_ip: '203.0.113.9',
  };
  const claims = {
    ...others,
    host: 'shop.test',
    cookie: 'a=1; b=2',
    authorization: 'Basic eA==',
    connection: 'x-hop',
    'x-hop': '1',
    'x-forwarded-for': '203.0.113.9',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'other.test',
  };
  const seen = async (trustedProxies: string[]) =>
    (await (await startProxy(t, {}, echo, { trustedProxies })).get('/', claims)).json().headers as Record<
      string,
      string
    >;
  const [direct, proxied] = [await seen([]), await seen(['127.0.0.1'])];
  t.hasStrict(direct, {
    host: 'shop.test',
    cookie: 'a=1; b=2',
    authorization: 'Basic eA==',
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'http',
    'x-forwarded-host': 'shop.test',
  });
  t.same(
    ['x-hop', ...Object.keys(others)].filter((name) => name in direct),
    [],
  );
  t.hasStrict(proxied, {
    ...others,
    'x-forwarded-for': '203.0.113.9, 127.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'other.test',
  });
});

await t.test("the origin's statuses and headers come back as they are", async (t) => {
  const name = Buffer.from('attachment; filename="résumé.pdf"').toString('latin1');
  const headers = {
    'set-cookie': ['a=1; HttpOnly', 'b=2'],
    location: 'http://other.test/x',
    'content-type': 'application/pdf',
    'x-name': name,
  };
  const statuses = [200, 206, 301, 303, 401, 404, 418, 500, 503];
  const { app, get } = await startProxy(t, {
    ...Object.fromEntries(statuses.map((status) => [status, answering('body', headers, status)])),
    download: (_, { socket }) =>
      socket?.end(
        `HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\nContent-Disposition: ${name}\r\n\r\nx`,
        'latin1',
      ),
    stream: (_, { socket }) =>
      socket?.end(`HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Disposition: ${name}\r\n\r\n`, 'latin1'),
    empty: (_, response) => response.writeHead(204).end(),
    same: (_, response) => response.writeHead(304, { etag: '"a"', 'content-length': 99 }).end(),
  });
  for (const status of statuses) {
    const [direct, answer] = [await send(app.url, `/${status}`), await get(`/${status}`)];
    t.same(
      [answer.status, answer.body.toString(), { ...answer.headers, date: '', 'keep-alive': '' }],
      [status, 'body', { ...direct.headers, date: '', 'keep-alive': '' }],
    );
  }
  t.equal(app.requests.length, statuses.length * 2, 'none is asked for again');
  for (const path of ['/download', '/stream'])
    t.equal((await get(path)).headers['content-disposition'], name, path);
  t.same(
    [
      (await get('/empty')).status,
      (await get('/same')).status,
      (await get('/200', {}, 'HEAD')).headers['content-length'],
    ],
    [204, 304, '4'],
  );
});

await t.test('events stream, and either end can leave', async (t) => {
  const open: ServerResponse[] = [];
  const { origin, warnings } = await startProxy(t, {}, (_, response) => {
    open.push(response);
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
  });
  const listen = async () => ((await once(request(origin).end(), 'response')) as [IncomingMessage])[0];
  const first = await listen();
  open[0]?.write('data: 1\n\n');
  t.equal(String(await once(first, 'data')), 'data: 1\n\n');
  first.destroy();
  await until(() => open[0]?.destroyed, "the origin's connection to close", 10);
  const second = await listen();
  open[1]?.destroy();
  await t.rejects(text(second), { code: 'ECONNRESET' }, 'a cut answer looks cut');
  t.same(warnings(), []);
});

await t.test('an origin that is down gives a 502, and one warning', async (t) => {
  const { app, get, warnings } = await startProxy(t, {});
  app.stop();
  for (const path of ['/', '/a'])
    t.hasStrict(await get(path), { status: 502, headers: { 'cache-control': 'no-store' } });
  t.same(warnings(), ['The site cannot be reached']);
});

await t.test("no path leaves an origin's own", async (t) => {
  const app = await startOrigin(t, {}, echo);
  const { get } = await start(t, { site: true, sources: `${app.url}/public/` });
  t.equal((await get('/a..b?x=/../')).json().url, '/public/a..b?x=/../');
  for (const path of ['/../a', '/%2e%2E/a', '/a/..%2f..%2fb', '/..;/a', '/../a.jpg'])
    t.equal((await get(path)).status, 400, path);
  t.equal(app.requests.length, 1);
});

await t.test('an offer of HTTP/2 is declined, and the request is still answered', async (t) => {
  const { origin } = await startProxy(t, {}, echo);
  const socket = connect(Number(new URL(origin).port), '127.0.0.1');
  socket.write(
    'POST /a HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, close\r\nUpgrade: h2c\r\nContent-Length: 4\r\n\r\nbody',
  );
  t.match(await text(socket), /^HTTP\/1.1 200 .*"url":"\/a".*"body":"body"/s);
});

await t.test(
  'the origin accepts or refuses a WebSocket, and an open one does not hold up a stop',
  async (t) => {
    const app = new WebSocketServer({
      host: '127.0.0.1',
      port: 0,
      perMessageDeflate: true,
      verifyClient: ({ req }: { req: IncomingMessage }) => req.headers.cookie === 'user=1',
    });
    t.teardown(() => {
      app.close();
    });
    app.on('connection', (socket, { url }) =>
      socket.on('message', (message: Buffer) => {
        socket.send(`${url ?? ''} ${message.toString()}`);
      }),
    );
    await once(app, 'listening');
    const { origin, close } = await start(t, {
      site: true,
      sources: `http://127.0.0.1:${(app.address() as { port: number }).port}`,
      shutdown: { timeout: '1h' },
    });
    const url = `${origin.replace('http', 'ws')}/live?room=1`;
    await t.rejects(once(new WebSocket(url), 'open'), /401/);
    const socket = new WebSocket(url, ['chat'], { headers: { cookie: 'user=1' } });
    await once(socket, 'open');
    socket.send('hello');
    t.same(
      [String((await once(socket, 'message'))[0]), socket.protocol, socket.extensions],
      ['/live?room=1 hello', 'chat', 'permessage-deflate'],
    );
    await Promise.all([close(), once(socket, 'close')]);
  },
);
