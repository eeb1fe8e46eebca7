import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import sharp from 'sharp';
import t from 'tap';

import { ADMIN } from '../support/admin.js';
import { ROOT } from '../support/command.js';
import { jpeg, painted, photo, sizeOf } from '../support/images.js';
import { until } from '../support/server.js';
import { answering, AS_IMAGE, AS_STYLE, converted, JPEG, reporter, startProxy } from './support.js';

const wide = await jpeg(1200, 600);
const PUBLIC = { ...JPEG, 'cache-control': 'public, max-age=600' };
const pixelsOf = (file: Buffer) => sharp(file).raw().toBuffer();

await t.test(
  'an image keeps its pixels at its own URL, and has fewer at another, for everyone',
  async (t) => {
    const { get, app } = await startProxy(t, { 'a.jpg': answering(wide, PUBLIC) });
    for (const [path, size] of Object.entries({
      '/a.jpg': '1200x600',
      '/a.jpg?_w=304': '304x152',
      '/a.jpg?_w=9000': '1200x600',
    })) {
      const [one, other] = [
        await converted(get, path),
        await converted(get, path, { ...AS_IMAGE, cookie: 'rightsize-screen=3,2000' }),
      ];
      t.same([await sizeOf(one.body), one.body.equals(other.body)], [size, true], path);
      t.hasStrict(one.headers, { 'cache-control': PUBLIC['cache-control'], vary: 'Accept, Sec-Fetch-Dest' });
    }
    t.same([...new Set(app.requests.map(({ url }) => url))], ['/a.jpg']);
    const [plain, dense] = [await converted(get, '/a.jpg?_w=608'), await converted(get, '/a.jpg?_w=0608')];
    t.same([await dense.width(), dense.body.length < plain.body.length], [608, true], 'for a dense screen');
  },
);

await t.test('a lossless image stays lossless, under its transparent parts too', async (t) => {
  const data = await painted(300, 200, (x, y) => [x % 256, (x * y) % 256, y, x % 3 === 0 ? 0 : 128])
    .png({ compressionLevel: 1 })
    .toBuffer();
  const heights = readFileSync(join(ROOT, 'test/fixtures/reports/terrain.png'));
  const { get } = await startProxy(t, { 'data.png': data, 'heights.png': heights });
  t.equal((await converted(get, '/data.png')).headers['content-type'], 'image/webp');
  for (const [path, file] of [
    ['/data.png', data],
    ['/heights.png', heights],
  ] as const)
    t.ok((await pixelsOf((await get(path, AS_IMAGE)).body)).equals(await pixelsOf(file)), path);
});

await t.test('what another format would lose is sent as it is', async (t) => {
  const withGainMap =
    '<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/"/>';
  const files = {
    'dense.jpg': readFileSync(join(ROOT, 'test/fixtures/reports/dense.jpg')),
    'hdr.jpg': await photo(600, 400).withXmp(withGainMap).jpeg({ quality: 98 }).toBuffer(),
    'deep.png': await photo(200, 100).toColourspace('rgb16').png().toBuffer(),
    'tagged.png': await photo(200, 100).withIccProfile('p3').png().toBuffer(),
    'exact.webp': await photo(200, 100).webp({ lossless: true }).toBuffer(),
  };
  const { get } = await startProxy(t, files);
  for (const [name, file] of Object.entries(files)) {
    await converted(get, `/_rightsize/${name}?w=50`);
    t.ok((await get(`/${name}`, AS_IMAGE)).body.equals(file), name);
  }
  t.ok(
    (await get('/dense.jpg?_w=200', AS_IMAGE)).body.equals(files['dense.jpg']),
    'a density is never scaled',
  );
});

await t.test('a large image is converted at its own size only on repeated demand', async (t) => {
  const large = await jpeg(2600, 1700);
  const { get } = await startProxy(t, { 'a.jpg': large });
  const misses = async () =>
    /^rightsize_queue_jobs (\d+)/m.exec((await get('/_rightsize/metrics', ADMIN)).body.toString())?.[1];
  await converted(get, '/a.jpg?_w=100');
  for (let count = 0; count < 2; count++)
    t.same([(await get('/a.jpg', AS_IMAGE)).body.equals(large), await misses()], [true, '0']);
  t.ok((await get('/a.jpg', AS_IMAGE)).body.equals(large), 'nobody waits for it');
  await until(async () => (await misses()) === '0');
  t.equal(await (await converted(get, '/a.jpg')).width(), 2600);
});

await t.test('a background is scaled in place while it is only ever that', async (t) => {
  const { get, origin } = await startProxy(t, {
    'a.jpg': answering(wide, PUBLIC),
    'site.css': answering('p { background: URL( "a.jpg" ) }', { 'content-type': 'text/css' }),
    'other.css': answering('/* url(a.jpg) */', { 'content-type': 'text/css' }),
  });
  const report = reporter(origin);
  const from = async (page: string) => {
    const answer = await converted(get, '/a.jpg', {
      ...AS_IMAGE,
      cookie: 'rightsize-screen=1,1280',
      referer: origin + page,
    });
    return `${await answer.width()} ${answer.headers['cache-control']?.split(',')[0] ?? ''}`;
  };
  t.equal(await from('/site.css'), '1200 public');
  await report('/', [['/a.jpg', 330, { use: 'background', isFixed: true }]]);
  await get('/other.css', AS_STYLE);
  t.equal(await from('/'), '1200 public', 'a report alone does not make it one');
  await get('/site.css', AS_STYLE);
  t.same(
    [await from('/site.css'), await from('/'), await from('/new')],
    ['304 private', '304 private', '1200 public'],
  );
  await report('/other', [['/a.jpg', 100, { use: 'image' }]]);
  t.same([await from('/site.css'), await from('/')], ['1200 public', '1200 public']);
});

await t.test('a background that any style sheet also uses as a mask keeps its pixels', async (t) => {
  const { get, origin } = await startProxy(t, {
    'a.jpg': answering(wide, PUBLIC),
    'site.css': answering('p { justify-content: end; background: url(a.jpg) }', {
      'content-type': 'text/css',
    }),
    'other.css': answering('b { -webkit-mask-image: url(a.jpg) }', { 'content-type': 'text/css' }),
  });
  const width = async () =>
    (await converted(get, '/a.jpg', { ...AS_IMAGE, cookie: 'rightsize-screen=1,1280' })).width();
  await width();
  await reporter(origin)('/', [['/a.jpg', 330, { use: 'background', isFixed: true }]]);
  await get('/site.css', AS_STYLE);
  t.equal(await width(), 304);
  for (const sheet of ['/other.css', '/site.css']) await get(sheet, AS_STYLE);
  t.equal(await width(), 1200);
});

await t.test(
  'with delivery off nothing reads or sets a cookie, and a CDN may keep every image',
  async (t) => {
    const { get, origin } = await startProxy(t, { 'a.jpg': answering(wide, PUBLIC) }, undefined, {
      viewport: { delivery: 'off' },
    });
    await converted(get, '/a.jpg');
    await reporter(origin)('/', [['/a.jpg', 330, { use: 'background' }]]);
    for (const [path, width] of [
      ['/a.jpg', 1200],
      ['/a.jpg?_w=304', 304],
    ] as const) {
      const answer = await converted(get, path, {
        ...AS_IMAGE,
        cookie: 'rightsize-screen=1,1280',
        referer: `${origin}/`,
      });
      t.equal(await answer.width(), width);
      t.hasStrict(answer.headers, {
        'cache-control': PUBLIC['cache-control'],
        'cdn-cache-control': undefined,
      });
    }
  },
);

await t.test(
  'an image that loses its Last-Modified keeps the lifetime that a browser would have guessed',
  async (t) => {
    const dates = { date: 'Thu, 01 Jan 2026 00:00:00 GMT', 'last-modified': 'Wed, 31 Dec 2025 23:00:00 GMT' };
    const { get } = await startProxy(t, { 'a.jpg': answering(wide, { ...JPEG, ...dates }) });
    t.equal((await converted(get, '/a.jpg')).headers['cache-control'], 'max-age=360, s-maxage=0');
  },
);
