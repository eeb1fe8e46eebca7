import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';

import t from 'tap';

import { jpeg } from '../support/images.js';
import { folderOf, start, until, WEBP } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(900, 600) });
const { get, origin } = await start(t, { sources });

await t.test('a miss and a hit carry the same image and headers', async (t) => {
  const miss = await get('/img/a.jpg?w=200', WEBP);
  const hit = await get('/img/a.jpg?w=200', WEBP);
  t.equal(miss.headers['cache-status'], 'rightsize; fwd=miss');
  t.equal(hit.headers['cache-status'], 'rightsize; hit; detail=memory');
  t.match(miss.headers['server-timing'], /^source;dur=[\d.]+, render;dur=[\d.]+$/);
  t.equal(hit.headers['server-timing'], undefined);
  t.same(hit.body, miss.body);
  t.match(miss.headers.etag, /^"\w+"$/);
  for (const { headers } of [miss, hit]) {
    t.hasStrict(headers, {
      'content-type': 'image/webp',
      'content-length': String(miss.body.length),
      'cache-control': 'public, max-age=86400',
      'x-content-type-options': 'nosniff',
      'accept-ranges': 'bytes',
      'rightsize-variant': 'stage=draft, from=url',
      'last-modified': miss.headers['last-modified'],
      etag: miss.headers.etag,
      vary: 'Accept',
    });
    t.ok(Math.abs(Date.parse(headers.date ?? '') - Date.now()) < 60_000);
  }
  t.not((await get('/img/a.jpg?w=201', WEBP)).headers.etag, miss.headers.etag);
});

await t.test('an answer that depends on the screen is private, and never varies by cookie', async (t) => {
  const byCookie = await get('/img/a.jpg', { ...WEBP, cookie: 'screen=1,320' });
  t.equal(byCookie.headers['cache-control'], 'private, max-age=3600');
  t.equal(byCookie.headers.vary, 'Accept, Sec-CH-Width, Save-Data');
  const guessed = await get('/img/a.jpg', WEBP);
  t.equal(guessed.headers['cache-control'], 'private, no-cache');
  t.match(guessed.headers.vary, 'User-Agent');
  t.equal(
    (await get('/img/a.jpg?w=320', { ...WEBP, cookie: 'screen=1,320' })).headers['cache-control'],
    'public, max-age=86400',
  );
});

await t.test('with delivery off, every answer is public and the same for all', async (t) => {
  const off = await start(t, { sources, viewport: { delivery: 'off', baseResolution: 600 } });
  const answer = await off.get('/img/a.jpg', {
    cookie: 'screen=1,320',
    'sec-ch-width': '100',
    'sec-ch-ua-mobile': '?1',
  });
  t.same(
    [await answer.width(), answer.headers['cache-control'], answer.headers.vary],
    [600, 'public, max-age=86400', 'Accept'],
  );
});

await t.test('conditional requests', async (t) => {
  const asked = { ...WEBP, cookie: 'screen=1,480' };
  const { headers } = await get('/img/a.jpg', asked);
  const { etag = '', 'last-modified': date = '' } = headers;
  for (const tags of [etag, `W/${etag}`, `"other", ${etag}`, '*']) {
    const answer = await get('/img/a.jpg', { ...asked, 'if-none-match': tags });
    t.same([answer.status, answer.body.length], [304, 0], tags);
    t.hasStrict(answer.headers, { etag, vary: headers.vary, 'cache-control': headers['cache-control'] });
  }
  const later = new Date(Date.parse(date) + 1000).toUTCString();
  await until(() => Date.now() >= Date.parse(later), 'that date to come');
  t.equal((await get('/img/a.jpg', { ...asked, 'if-modified-since': date })).status, 304);
  t.equal(
    (await get('/img/a.jpg', { ...asked, 'if-modified-since': date, 'if-none-match': '"other"' })).status,
    200,
  );
  t.equal(
    (await get('/img/a.jpg', { ...asked, 'if-modified-since': later })).status,
    200,
    "another width's date",
  );
  t.equal((await get('/img/a.jpg?w=480', { ...WEBP, 'if-modified-since': later })).status, 304);
  t.equal((await get('/img/a.jpg?w=480', { ...WEBP, 'if-modified-since': 'soon' })).status, 200);
});

await t.test('HEAD and ranges', async (t) => {
  const head = await get('/img/a.jpg?w=150', {}, 'HEAD');
  const { body, headers } = await get('/img/a.jpg?w=150');
  const { length } = body;
  t.same([head.body.length, head.headers['content-length']], [0, String(length)]);
  t.equal((await get('/img/a.jpg?w=150', {}, 'HEAD')).body.length, 0);

  const ranges = {
    '0-9': [0, 9],
    '10-': [10, length - 1],
    '-5': [length - 5, length - 1],
    '5-9999999': [5, length - 1],
  } as const;
  for (const [range, [first, last]] of Object.entries(ranges)) {
    const part = await get('/img/a.jpg?w=150', { range: `bytes=${range}`, 'if-range': headers.etag ?? '' });
    t.same(
      [part.status, part.headers['content-range'], part.body],
      [206, `bytes ${first}-${last}/${length}`, body.subarray(first, last + 1)],
    );
  }
  for (const range of ['bytes=9-2', 'bytes=0-1,5-6', 'lines=0-1', 'bytes=-']) {
    t.same((await get('/img/a.jpg?w=150', { range })).body, body, range);
  }
  t.equal((await get('/img/a.jpg?w=150', { range: 'bytes=0-9', 'if-range': '"old"' })).status, 200);
  const outside = await get('/img/a.jpg?w=150', { range: `bytes=${length}-` });
  t.same(
    [outside.problem(), outside.headers['content-range']],
    ['416 range_not_satisfiable', `bytes */${length}`],
  );
  for (const when of ['a miss', 'a hit']) {
    const { status, headers } = await get('/img/a.jpg?w=151', {
      range: 'bytes=999999-',
      'x-request-id': 'mine',
    });
    t.same([status, headers['x-request-id']], [416, 'mine'], when);
  }
});

await t.test(
  'hits and misses on one connection are answered in order, and it closes when asked',
  async (t) => {
    const hit = await get('/img/a.jpg?w=60');
    const request = (width: number, version = '1.1', extra = '') =>
      `GET /img/a.jpg?w=${width} HTTP/${version}\r\nHost: a\r\n${extra}\r\n`;
    const exchange = async (text: string) => {
      const socket = connect(Number(new URL(origin).port), '127.0.0.1');
      await once(socket, 'connect');
      socket.write(text);
      return buffer(socket);
    };
    const replies = await exchange(
      request(60) + request(60) + request(61) + request(60) + request(60, '1.1', 'Connection: close\r\n'),
    );
    const tags = [...replies.toString('latin1').matchAll(/^etag: (.*)\r$/gm)].map(
      ([, etag]) => etag === hit.headers.etag,
    );
    t.same(tags, [true, true, false, true, true]);
    for (const last of [request(60, '1.0'), request(60, '1.1', 'Connection: close\r\n')]) {
      t.same((await exchange(last)).subarray(-hit.body.length), hit.body);
    }
  },
);

await t.test('CORS', async (t) => {
  const from = { origin: 'https://site.example' };
  t.equal((await get('/img/a.jpg?w=50', from)).headers['access-control-allow-origin'], undefined);
  const open = await start(t, { sources, cors: { origins: '*' } });
  t.hasStrict((await open.get('/img/a.jpg?w=50', from)).headers, {
    'access-control-allow-origin': '*',
    vary: 'Accept',
  });

  const listed = await start(t, { sources, cors: { origins: [from.origin] } });
  for (const [asker, allowed] of [
    [from.origin, from.origin],
    ['https://other.example'],
    [from.origin, from.origin],
  ]) {
    const { headers } = await listed.get('/img/a.jpg?w=50', { origin: asker ?? '' });
    t.same([headers['access-control-allow-origin'], headers.vary], [allowed, 'Accept, Origin']);
  }
  const preflight = await listed.get('/img/a.jpg', from, 'OPTIONS');
  t.same([preflight.status, preflight.headers['access-control-allow-origin']], [204, from.origin]);
});

await t.test('the prefix, and the health routes outside it', async (t) => {
  t.equal((await get('/a.jpg')).problem(), '404 not_found');
  t.equal((await get('/imgx/a.jpg')).problem(), '404 not_found');
  for (const prefix of ['/', '/media/images/']) {
    const moved = await start(t, { sources, prefix });
    t.equal(await (await moved.get(`${prefix}a.jpg?w=40`)).width(), 40);
    t.same([(await moved.get('/healthz')).status, (await moved.get('/readyz')).status], [200, 200]);
  }
});
