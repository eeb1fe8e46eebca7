import { once } from 'node:events';
import { type AddressInfo, connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';

import t, { type Test } from 'tap';

import { FastPathServer } from '#src/http/fast-path/fast-path-server.js';

import { metric, TOKEN } from '../support/admin.js';
import { serveCommand, serving } from '../support/command.js';
import { jpeg, photo } from '../support/images.js';
import { held, startOrigin } from '../support/origin.js';
import { folderOf, start, until } from '../support/server.js';

const image = await jpeg(400, 200);
const large = await photo(2500, 2000).tiff({ compression: 'none' }).toBuffer();
const HIT = '/img/a.jpg?w=100';

const ask = (path: string, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const CLOSE = 'Connection: close\r\n';

function open(t: Test, origin: string) {
  const socket = connect(Number(new URL(origin).port), '127.0.0.1');
  t.teardown(() => socket.destroy());
  return socket;
}

/** Splits all that a connection received into its answers. */
function answersIn(bytes: Buffer) {
  const answers = [];
  for (let at = 0; at < bytes.length;) {
    const end = bytes.indexOf('\r\n\r\n', at) + 4;
    const head = bytes.toString('latin1', at, end);
    const length = /^HTTP\/1.1 (100|304)/.test(head)
      ? 0
      : Number(/content-length: (\d+)/i.exec(head)?.[1] ?? Infinity);
    answers.push({ status: Number(head.slice(9, 12)), head, body: bytes.subarray(end, end + length) });
    at = end + length;
  }
  return answers;
}

async function startWithHit(t: Test) {
  const slow = held(image);
  const origin = await startOrigin(t, { 'a.jpg': image, 'slow.jpg': slow.handler, 'large.tiff': large });
  const server = await start(t, { sources: [{ from: origin.url, fileTypes: ['jpeg'] }], adminToken: TOKEN });
  const exchange = async (text: string) => {
    const socket = open(t, server.origin);
    socket.write(text);
    return answersIn(await buffer(socket));
  };
  return { ...server, slow, exchange, hit: await server.get(HIT) };
}

await t.test('pipelined hits keep their place behind a miss', async (t) => {
  const { exchange, slow, hit } = await startWithHit(t);
  const unchanged = `If-None-Match: ${hit.headers.etag ?? ''}\r\n`;
  const answering = exchange(
    ask(HIT) + ask('/img/slow.jpg?w=50') + ask(HIT) + ask(HIT, unchanged) + ask(HIT, CLOSE),
  );
  await delay(100);
  slow.release();
  t.same(
    (await answering).map(({ status, body }) => `${status} ${body.equals(hit.body)}`),
    ['200 true', '200 false', '200 true', '304 false', '200 true'],
  );
});

await t.test('a hit that is not an ordinary request is answered as Node would', async (t) => {
  const { exchange } = await startWithHit(t);
  const statuses = async (text: string) => (await exchange(text)).map(({ status }) => status).join();
  const last = ask(HIT, CLOSE);
  t.equal(await statuses(`GET ${HIT} HTTP/1.0\r\n\r\n`), '200', 'HTTP/1.0 closes');
  t.equal(await statuses(`GET ${HIT} HTTP/1.1\r\n\r\n`), '400', 'no Host');
  t.equal(
    await statuses(ask(HIT, 'Content-Length: 200000\r\n') + 'x'.repeat(200_000) + last),
    '200,200',
    'a body',
  );
  t.equal(
    await statuses(`${ask(HIT, 'Transfer-Encoding: chunked\r\n')}1\r\nx\r\n0\r\n\r\n${last}`),
    '200,200',
  );
  t.equal(await statuses(ask(HIT, 'Expect: 100-continue\r\n') + last), '100,200,200');
  t.equal(await statuses(ask(HIT, 'Connection: upgrade, close\r\nUpgrade: h2c\r\n')), '200');
});

await t.test('a client that does not read stops being answered, and then gets every answer', async (t) => {
  const server = await startWithHit(t);
  const count = 30_000;
  const socket = open(t, server.origin);
  socket.write(ask(HIT).repeat(count - 1) + ask(HIT, CLOSE));
  let answered = -1;
  await until(async () => {
    const before = answered;
    await delay(100);
    answered = await metric(server, 'requests_total{tier="memory"');
    return answered > 0 && answered === before;
  });
  t.ok(answered < count / 2, `${answered} were answered`);
  t.equal(answersIn(await buffer(socket)).filter(({ body }) => body.equals(server.hit.body)).length, count);
});

await t.test('a large hit is sent whole although the server closes', async (t) => {
  const server = await startWithHit(t);
  await server.get('/img/large.tiff');
  const socket = open(t, server.origin);
  socket.write(ask('/img/large.tiff'));
  await once(socket, 'readable');
  const closed = server.close();
  await delay(200);
  t.same(
    answersIn(await buffer(socket)).map(({ body }) => body.length),
    [large.length],
  );
  await closed;
});

await t.test('after an early answer, an idle connection is closed and a slow request is not', async (t) => {
  const listener = new FastPathServer(
    ({ url }) =>
      url === '/early'
        ? { head: 'HTTP/1.1 200 OK\r\ncontent-length: 5\r\n', body: Buffer.from('early') }
        : undefined,
    (_, response) => setTimeout(() => response.end('late'), 400),
    0.2,
  );
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  const bodies = async (text: string) => {
    const socket = open(t, `http://127.0.0.1:${(listener.address() as AddressInfo).port}`);
    socket.write(text);
    return answersIn(await buffer(socket)).map(({ body }) => body.toString());
  };
  t.same(await bodies(ask('/early')), ['early'], "and this Node's parser has the hook");
  t.same(await bodies(ask('/early') + ask('/late', CLOSE)), ['early', 'late']);
});

/** Node's own responses have a Keep-Alive header, and those from the hook have none. */
const isFromHook = ({ headers }: { headers: Record<string, unknown> }) => headers['keep-alive'] === undefined;

await t.test('http.parserHook turns the hook off', async (t) => {
  for (const parserHook of [true, false]) {
    const { get, logged } = await start(t, { sources: folderOf({ 'a.jpg': image }), http: { parserHook } });
    await get(HIT);
    const hit = await get(HIT);
    t.same(
      [hit.via, isFromHook(hit), logged.filter(({ level }) => level === 40)],
      ['memory', parserHook, []],
    );
  }
});

/** Each stands for another Node. `show` changes what a connection's field is to all but Node's own code. */
const CHANGES = {
  'no onIncoming': `show('parser', () => ({}))`,
  'onIncoming read only': `show('parser', ({ onIncoming }) => Object.freeze({ onIncoming }))`,
  'another second argument': `show('parser', (parser) => ({
    get onIncoming() { return parser.onIncoming; },
    set onIncoming(hook) { parser.onIncoming = (request, keepsAlive) => hook(request, { keepsAlive }); },
  }))`,
  'no _httpMessage': `show('_httpMessage', () => undefined)`,
};

for (const [name, change] of Object.entries(CHANGES)) {
  await t.test(`on a Node with ${name}, hits take the ordinary path and keep their order`, async (t) => {
    const folder = folderOf({
      'a.jpg': image,
      'change.cjs': `const { Server } = require('node:http');
        const { emit } = Server.prototype;
        Server.prototype.emit = function (event, socket, ...rest) {
          const show = (field, as) => {
            let value;
            const isNode = () => new Error().stack.split('\\n')[3].includes('node:');
            Object.defineProperty(socket, field, { set: (to) => (value = to), get: () => (isNode() ? value : as(value)) });
          };
          if (event === 'connection') ${change};
          return emit.call(this, event, socket, ...rest);
        };`,
    });
    const server = await serving(t, serveCommand(folder), {
      env: { NODE_OPTIONS: `--require ${folder}/change.cjs` },
    });
    t.match(server.output.stdout, "The hook in Node's HTTP parser does not work here");
    const { body } = await server.get(HIT);
    const socket = open(t, server.origin);
    socket.write(ask('/img/a.jpg?w=50') + ask(HIT) + ask(HIT, CLOSE));
    t.same(
      answersIn(await buffer(socket)).map((answer) => answer.body.equals(body)),
      [false, true, true],
    );
  });
}

await t.test('http.keepAlive is the idle time, after a miss and after a hit', async (t) => {
  const sources = folderOf({ 'a.jpg': image });
  const patient = await start(t, { sources, http: { keepAlive: '620s' } });
  t.equal((await patient.get(HIT)).headers['keep-alive'], 'timeout=620');
  const unused = new FastPathServer(undefined, () => undefined, 620);
  t.same([unused.headersTimeout, unused.requestTimeout], [620_000, 620_000], 'and before a first request');

  const { origin } = await start(t, { sources, http: { keepAlive: '200ms' } });
  for (const when of ['a miss', 'a hit']) {
    const socket = open(t, origin).resume();
    socket.write(ask(HIT));
    t.ok(await until(() => socket.closed, 'the close', 30), when);
  }
});
