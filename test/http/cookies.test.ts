import fc from 'fast-check';
import { pino } from 'pino';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { buildServer } from '#src/app/server.js';
import { readCookie } from '#src/visitor/cookies.js';

import { jpeg } from '../support/images.js';
import { folderOf, send } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(1100, 100) });
const settings = loadSettings({ overrides: { sources, cache: { disk: 0 }, refine: { enabled: false } } });
const { app } = await buildServer(settings, pino({ level: 'silent' }));
app.addHook('preHandler', (request, _, done) => {
  if (request.headers['x-screen']) request.cookies.screen = String(request.headers['x-screen']);
  done();
});
const origin = await app.listen({ host: '127.0.0.1', port: 0 });

await t.test('the fast path reads any header as @fastify/cookie does', (t) => {
  const names = ['screen', '_width', 'e'];
  const pieces = fc.constantFrom(
    ...names,
    ...names,
    '=',
    '=',
    ';',
    '; ',
    ' ',
    '\t',
    '\xa0',
    '"',
    '%22',
    '%2C',
    '%3B',
    '%',
    '%E9',
    ',',
    '2',
  );
  const noise = fc
    .array(fc.oneof({ arbitrary: pieces, weight: 9 }, fc.string({ maxLength: 2 })), { maxLength: 6 })
    .map((parts) => parts.join(''));
  const blank = fc.constantFrom('', ' ', '\t', ' \t ');
  const pair = fc
    .tuple(blank, fc.constantFrom(...names), blank, fc.constant('='), noise)
    .map((parts) => parts.join(''));
  const holds = fc.property(fc.array(fc.oneof(pair, noise), { maxLength: 5 }), (parts) => {
    const header = parts.join(';');
    const parsed = app.parseCookie(header);
    return names.every((name) => readCookie(header, name) === parsed[name]);
  });
  t.doesNotThrow(() => {
    fc.assert(holds, { seed: 1, numRuns: 20_000 });
  });
  t.end();
});

await t.test('a miss and a hit get the same width from a cookie', async (t) => {
  const cookies = [
    'screen="1,300"',
    'screen=1%2C300',
    'screen=%221%2C300%22',
    'a=%;\tscreen = 1,300',
    'screen=1,300; screen=1,900',
  ];
  for (const [index, cookie] of cookies.entries()) {
    const ask = () => send(origin, `/img/a.jpg?q=${50 + index}`, { cookie });
    const [miss, hit] = [await ask(), await ask()];
    t.same(
      [await miss.width(), await hit.width(), hit.headers['x-request-id']],
      [320, 320, undefined],
      cookie,
    );
  }
});

await t.test("the ordinary path goes by Fastify's cookies", async (t) => {
  t.equal(
    await (await send(origin, '/img/a.jpg', { cookie: 'screen=1,300', 'x-screen': '1,600' })).width(),
    640,
  );
});

await app.close();
