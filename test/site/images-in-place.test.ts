import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, request, type ServerResponse } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';

import sharp from 'sharp';
import t from 'tap';

import { ADMIN } from '../support/admin.js';
import { jpeg, writeFiles } from '../support/images.js';
import { filesIn, until } from '../support/server.js';
import {
  answering,
  AS_IMAGE,
  AS_PAGE,
  converted,
  JPEG,
  PAGE,
  reporter,
  startProxy,
  tagged,
} from './support.js';

const BY_COOKIE = { layout: { learn: false } };
const [wide, tall] = [await jpeg(1200, 600), await jpeg(600, 1200)];

await t.test('an image keeps its URL, and its query is the origin’s', async (t) => {
  const { get, logged, askedDuring } = await startProxy(
    t,
    {},
    (request, response) => answering(request.url?.includes('tall') ? tall : wide, JPEG)(request, response),
    { log: { level: 'debug' } },
  );
  const shape = async (path: string) => {
    const { width, height } = await sharp((await converted(get, path)).body).metadata();
    return `${width}x${height}`;
  };
  const shapes = {
    '/any/where.jpg': '1200x600',
    '/any/where.jpg?w=50': '1200x600',
    '/any/where.jpg?shape=tall&token=secret': '600x1200',
    '/thumb?id=1': '1200x600',
    '/thumb?id=tall': '600x1200',
    '/caf%C3%A9%20a+b.JPG?a=%2F&b=+': '1200x600',
  };
  const paths = Object.keys(shapes);
  t.same(await Promise.all(paths.map(shape)), Object.values(shapes));
  const asked = await askedDuring(() => Promise.all(paths.map((path) => get(path, AS_IMAGE))));
  t.same(asked.map(({ url }) => url).sort(), paths.toSorted(), 'each request reaches the origin once');
  t.equal(await shape('/thumb?id=1&_w=640'), '640x320');
  t.equal(
    await (await get('/_rightsize/any/where.jpg?w=100')).width(),
    100,
    'parameters work under the prefix',
  );
  t.notMatch(JSON.stringify(logged), 'secret');
});

await t.test(
  'equal bytes under many queries cost one encode, one copy and one learned entry, and one purge covers them',
  async (t) => {
    const { get, cacheDir, close, origin } = await startProxy(t, { 'a.jpg': wide, 'b.jpg': wide });
    const learnedSources = async () =>
      /^rightsize_layout_sources (\d+)/m.exec((await get('/_rightsize/metrics', ADMIN)).body.toString())?.[1];
    await converted(get, '/a.jpg?t=0');
    await converted(get, '/b.jpg');
    const tiers = new Set();
    for (let time = 1; time < 50; time++) tiers.add((await converted(get, `/a.jpg?t=${time}`)).via);
    t.same([...tiers], ['memory']);
    for (let time = 0; time < 50; time++) await reporter(origin)('/', [[`/a.jpg?t=${time}`, 200]]);
    t.equal(await learnedSources(), '1');
    const stored = () =>
      filesIn(`${cacheDir}/v1`).filter(({ path }) => !path.includes('/tmp/', cacheDir.length));
    await until(() => stored().length >= 6, 'the entries to be written', 30);
    t.equal(stored().length, 6, 'facts, a copy and a variant of each');
    await get('/a.jpg?t=7', AS_IMAGE);
    await reporter(origin)('/', [['/a.jpg?t=7', 200]]);
    t.equal(await learnedSources(), '2', 'a query that comes again is learned');
    await get('/_rightsize/admin/cache/a.jpg', ADMIN, 'DELETE');
    await close();
    t.equal(stored().length, 3);
  },
);

await t.test('purging one image does not read the others', async (t) => {
  const { get, cacheDir } = await startProxy(t, { 'a.jpg': wide });
  await converted(get, '/a.jpg?v=1');
  // A pass over the whole folder deletes any entry whose source cannot be told.
  const other = writeFiles(cacheDir, { [`v1/ff/${'f'.repeat(32)}-source`]: 'unreadable' });
  t.equal((await get('/_rightsize/admin/cache/a.jpg', ADMIN, 'DELETE')).status, 200);
  t.equal(filesIn(`${other}/v1/ff`).filter(({ path }) => path.includes('ffff')).length, 1);
  t.not((await get('/a.jpg?v=1', AS_IMAGE)).via, 'memory');
});

await t.test(
  'the dashboard and the metrics are under the prefix, and tell of what was passed through',
  async (t) => {
    const { get, askedDuring } = await startProxy(t, {
      'a.jpg': wide,
      'cut.jpg': wide.subarray(0, 300),
      page: answering(PAGE, { 'content-type': 'text/html' }),
    });
    for (const path of ['/cut.jpg', '/none.jpg']) await get(path, AS_IMAGE);
    await get('/page', AS_PAGE);
    t.match(
      (await get('/_rightsize/metrics', ADMIN)).body.toString(),
      /site_answers_total{kind="page"} 1\n.*{kind="image"} 2\n/,
    );
    await converted(get, '/a.jpg?v=1');
    const data = await get('/_rightsize/admin/dashboard/data', ADMIN);
    t.same(
      ['a.jpg', 'cut.jpg', 'none.jpg'].map((name) => data.body.includes(name)),
      [true, true, true],
    );
    const [{ id = '' } = {}] = data.json().images as { id?: string }[];
    const asked = await askedDuring(async () => {
      t.equal(await (await get(`/_rightsize/admin/dashboard/images/${id}/source`, ADMIN)).width(), 1200);
    });
    t.same(asked, [], 'a comparison works from the stored copy');
  },
);

await t.test('whoever needs the file itself gets it, and a cache is told so', async (t) => {
  const { get } = await startProxy(t, { 'a.jpg': answering(wide, { ...JPEG, vary: 'Origin' }) });
  await converted(get, '/a.jpg');
  const clients = {
    'a tab': AS_PAGE,
    'a tab that sends the Accept of an image': { ...AS_IMAGE, 'sec-fetch-dest': 'document' },
    curl: { accept: '*/*' },
    'a download over plain HTTP': {
      accept: 'text/html,image/avif,image/webp,*/*',
      cookie: 'rightsize-screen=1,320',
    },
    'a client with no lighter format': { accept: 'image/png,image/*' },
    'a script': { accept: '*/*', 'sec-fetch-dest': 'empty', cookie: 'rightsize-screen=1,320' },
    'no Accept': {},
  };
  for (const [name, headers] of Object.entries(clients))
    t.hasStrict(
      await get('/a.jpg', headers),
      { body: wide, headers: { vary: 'Origin, Accept, Sec-Fetch-Dest' } },
      name,
    );
  t.hasStrict(await get('/a.jpg', { ...AS_IMAGE, 'cache-control': 'max-age=0, no-transform' }), {
    body: wide,
    headers: { vary: 'Origin, Accept, Sec-Fetch-Dest, Cache-Control' },
  });
  const drawing = {
    'a service worker': { 'sec-fetch-dest': 'empty', 'sec-fetch-mode': 'no-cors' },
    'another origin': { origin: 'https://other.test', 'sec-fetch-site': 'cross-site' },
  };
  for (const [name, headers] of Object.entries(drawing))
    t.equal(await (await converted(get, '/a.jpg', { ...AS_IMAGE, ...headers })).width(), 1200, name);
});

await t.test("a lighter image keeps the origin's headers, on a 304 from the origin too", async (t) => {
  const kept = {
    'access-control-allow-origin': '*',
    'cross-origin-resource-policy': 'cross-origin',
    'x-robots-tag': 'noindex',
    link: '</a>; rel=canonical',
    'strict-transport-security': 'max-age=1',
    'content-disposition': 'inline; filename="a.jpg"',
  };
  const dropped = {
    'last-modified': 'Thu, 01 Jan 2026 00:00:00 GMT',
    'accept-ranges': 'bytes',
    'repr-digest': 'sha-256=:a:',
  };
  const headers = {
    ...JPEG,
    ...kept,
    ...dropped,
    'cache-control': 'public, max-age=31536000, immutable',
    'surrogate-control': 'max-age=60',
    'set-cookie': 'first=1',
  };
  const { app, get } = await startProxy(t, { 'a.jpg': tagged(wide, '"1"', headers) }, undefined, BY_COOKIE);
  t.same((await get('/a.jpg', AS_IMAGE)).headers['set-cookie'], ['first=1']);
  await converted(get, '/a.jpg');
  for (const path of ['/a.jpg', '/_rightsize/a.jpg']) {
    const answer = await get(path, AS_IMAGE);
    t.equal(app.requests.at(-1)?.headers['if-none-match'], '"1"');
    t.hasStrict(
      answer.headers,
      { ...kept, 'content-type': 'image/webp', 'cache-control': 'private, max-age=31536000, immutable' },
      path,
    );
    t.same(
      ['last-modified', 'repr-digest', 'surrogate-control', 'set-cookie'].filter(
        (name) => name in answer.headers,
      ),
      [],
    );
  }
  t.hasStrict((await get('/a.jpg', AS_IMAGE)).headers, {
    'cdn-cache-control': 'no-store',
    'accept-ranges': undefined,
  });
});

await t.test('a lifetime may be shortened, and sharing is never widened', async (t) => {
  const date = 'Thu, 01 Jan 2026 00:00:00 GMT';
  const cases: [OutgoingHttpHeaders, personal: string, shared: string, request?: Record<string, string>][] = [
    [
      { 'cache-control': 'public, max-age=600, s-maxage=900' },
      'private, max-age=600',
      'public, max-age=600, s-maxage=60',
    ],
    [{ 'cache-control': 'max-age=10' }, 'private, max-age=10', 'max-age=10, s-maxage=10'],
    [{ date, expires: 'Thu, 01 Jan 2026 00:00:30 GMT' }, 'private', 's-maxage=30'],
    [{ 'cache-control': 'no-cache', 'last-modified': date }, 'private, no-cache', 'no-cache, s-maxage=0'],
    [
      { date, 'last-modified': 'Wed, 31 Dec 2025 23:00:00 GMT' },
      'private, max-age=360',
      'max-age=360, s-maxage=0',
    ],
    [
      { 'cache-control': 'max-age=600' },
      'private, max-age=600',
      'private, max-age=600',
      { authorization: 'Basic eA==' },
    ],
  ];
  const serve: Parameters<typeof startProxy>[2] = (request, response) =>
    answering(wide, { ...JPEG, ...cases[Number(request.url?.split('?')[1])]?.[0] })(request, response);
  const refine = { enabled: true, afterRequests: 1000 };
  const personal = await startProxy(t, {}, serve, { refine, ...BY_COOKIE });
  const shared = await startProxy(t, {}, serve, {
    refine,
    viewport: { delivery: 'off' },
  });
  for (const [index, [headers, ifPersonal, ifShared, request]] of cases.entries()) {
    const ask = async ({ get }: typeof shared) => {
      const answer = await converted(get, `/a.jpg?${index}`, { ...AS_IMAGE, ...request });
      return [answer.headers['cache-control'], answer.headers['cdn-cache-control']];
    };
    t.same(
      [await ask(personal), await ask(shared)],
      [
        [ifPersonal, 'no-store'],
        [ifShared, undefined],
      ],
      JSON.stringify(headers),
    );
  }
});

await t.test('conditions are translated', async (t) => {
  let [body, etag] = [wide, '"1"'];
  const { app, get } = await startProxy(
    t,
    {
      'a.jpg': (request, response) => tagged(body, etag)(request, response),
    },
    undefined,
    BY_COOKIE,
  );
  const ask = async (headers: Record<string, string>, method?: string) => {
    const { status } = await get('/a.jpg', { ...AS_IMAGE, ...headers }, method);
    const seen = app.requests.at(-1)?.headers;
    return [status, seen?.['if-none-match'] ?? seen?.['if-match'], seen?.range];
  };
  const member = { cookie: 'rightsize-screen=1,320; user=ann' };
  const ours = (await converted(get, '/a.jpg', { ...AS_IMAGE, ...member })).headers.etag ?? '';
  t.not(ours, etag);
  t.same(await ask({ ...member, 'if-none-match': ours }), [304, etag, undefined], 'with nothing stored');
  await converted(get, '/a.jpg');
  t.same(await ask({ 'if-none-match': ours }), [304, etag, undefined]);
  t.same(await ask({ 'if-none-match': `W/${ours}` }, 'HEAD'), [304, etag, undefined]);
  t.same(
    await ask({ 'if-none-match': ours, cookie: 'rightsize-screen=1,640' }),
    [200, undefined, undefined],
    'another width',
  );
  t.same(await ask({ 'if-none-match': etag }), [304, etag, undefined], 'whoever has the source keeps it');
  t.same(await ask({ 'if-none-match': ours, accept: '*/*' }), [200, undefined, undefined], 'a download');
  t.same(
    await ask({ 'if-range': ours, range: 'bytes=10-' }),
    [200, etag, undefined],
    'no part of the source',
  );
  t.same(await ask({ 'if-match': ours }, 'PUT'), [200, etag, undefined]);
  [body, etag] = [tall, '"2"'];
  t.same(await ask({ 'if-none-match': ours }), [200, '"1"', undefined], 'a new image');
});

await t.test('an image that cannot be converted is passed through', async (t) => {
  const bodies: Record<string, Buffer> = {
    'cut.jpg': wide.subarray(0, 300),
    'text.png': Buffer.from('Not an image. '.repeat(50)),
    'empty.gif': Buffer.alloc(0),
    'huge.jpg': await jpeg(2000, 2000),
    'odd%2Fname.jpg': wide,
  };
  const { get } = await startProxy(
    t,
    {},
    (request, response) =>
      answering(bodies[request.url?.slice(1) ?? ''] ?? 'Another URL', { 'x-own': '1' })(request, response),
    { limits: { sourcePixels: 1_000_000 } },
  );
  for (const [name, body] of Object.entries(bodies))
    for (const query of ['', '?_w=640'])
      t.hasStrict(
        await get(`/${name}${query}`, AS_IMAGE),
        { status: 200, body, headers: { 'x-own': '1' } },
        name + query,
      );
});

await t.test('an image that the origin compresses or sends in chunks is converted', async (t) => {
  const { get } = await startProxy(t, {
    'zipped.jpg': answering(gzipSync(Buffer.concat([wide, randomBytes(500)])), {
      ...JPEG,
      'content-encoding': 'gzip',
    }),
    'chunked.jpg': (_, response) => response.writeHead(200, JPEG).write(wide, () => response.end()),
  });
  for (const path of ['/zipped.jpg', '/chunked.jpg']) {
    const answer = await converted(get, path);
    t.same([await answer.width(), answer.headers['content-encoding']], [1200, undefined], path);
  }
});

await t.test('a stream, or a slow body, reaches the visitor as it arrives', async (t) => {
  const open: ServerResponse[] = [];
  const starting = (type: string) => (_: unknown, response: ServerResponse) => {
    open.push(response);
    response
      .writeHead(200, { 'content-type': type, 'cache-control': 'max-age=600' })
      .write(wide.subarray(0, 1000));
  };
  const files = {
    'camera.jpg': starting('multipart/x-mixed-replace; boundary=a'),
    'slow.jpg': starting('image/jpeg'),
  };
  const { app, origin, get } = await startProxy(t, files);
  for (const [path, caching] of [
    ['/camera.jpg', 'max-age=600'],
    ['/slow.jpg', 'max-age=600, s-maxage=60'],
  ]) {
    const [answer] = (await once(request(origin, { path, headers: AS_IMAGE }).end(), 'response')) as [
      IncomingMessage,
    ];
    open.pop()?.end(wide.subarray(1000));
    t.same([(await buffer(answer)).equals(wide), answer.headers['cache-control']], [true, caching], path);
  }
  app.files['slow.jpg'] = answering(wide, JPEG);
  t.equal(await (await converted(get, '/slow.jpg')).width(), 1200);
});

await t.test(
  'with the encoders busy, visitors get the source, and the work goes on for the next',
  async (t) => {
    const photo = await sharp(randomBytes(1600 * 1200 * 3), {
      raw: { width: 1600, height: 1200, channels: 3 },
    })
      .jpeg({ quality: 20 })
      .toBuffer();
    const { get } = await startProxy(t, {}, tagged(photo, '"1"'), BY_COOKIE);
    const headers = { ...AS_IMAGE, cookie: 'rightsize-screen=1,800' };
    const answers = await Promise.all(
      Array.from({ length: 40 }, (_, index) => get(`/${index}.jpg`, headers)),
    );
    const standIn = answers.findIndex(({ body }) => body.equals(photo));
    t.hasStrict(answers[standIn]?.headers, { etag: '"1"', 'cache-control': 'private' });
    const isIdle = async () =>
      (await get('/_rightsize/metrics', ADMIN)).body.includes('\nrightsize_queue_jobs 0\n');
    await until(isIdle, 'the drafts', 120);
    t.equal((await get(`/${standIn}.jpg`, headers)).via, 'memory');
  },
);
