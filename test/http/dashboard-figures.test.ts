import { imageUrl } from 'rightsize/markup';
import sharp from 'sharp';
import t from 'tap';

import { startLearner } from '../learning/support.js';
import { answering, AS_IMAGE, AS_PAGE, JPEG, startProxy, converted, reporter } from '../site/support.js';
import { ADMIN, metric, TOKEN } from '../support/admin.js';
import { DASHBOARD, snapshotOf } from '../support/dashboard.js';
import { corners, jpeg, quadrants, sizeOf, writeFiles } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { untilRefined } from '../support/refining.js';
import { BROWSER, folderOf, start, until, WEBP } from '../support/server.js';

const image = await jpeg(800, 400);

await t.test('its totals are those of /metrics, and its rows those of the answers', async (t) => {
  const sources = folderOf({ 'a.jpg': image, 'b.jpg': image });
  const server = await start(t, { sources, adminToken: TOKEN });
  const sizes = [];
  for (const url of ['a.jpg?w=100', ...Array<string>(4).fill('a.jpg?w=400'), 'b.jpg?w=100&q=50'])
    sizes.push((await server.get(`/img/${url}`, WEBP)).body.length);
  await server.get('/img/a.jpg?w=400', WEBP, 'HEAD');
  await server.get('/img/a.jpg?f=json');
  await server.get('/img/none.jpg');
  const [small = 0, large = 0, , , , fixed = 0] = sizes;

  const { sentBytes, sourceBytes, tiers, stages, images, history, origins } = await snapshotOf(server);
  t.equal(sentBytes, small + 4 * large + fixed);
  t.equal(sentBytes, await metric(server, 'sent_bytes_total'));
  t.equal(sourceBytes, await metric(server, 'source_bytes_total'));
  t.equal(sourceBytes - sentBytes, await metric(server, 'saved_bytes_total'));
  t.same(tiers, { memory: 4, disk: 0, shared: 0, miss: 4, collapsed: 0, none: 1 });
  for (const [tier, count] of Object.entries(tiers))
    t.equal(count, await metric(server, `requests_total{tier="${tier}"`), tier);
  t.same(stages, { draft: 5, final: 1 });
  for (const [stage, count] of Object.entries(stages))
    t.equal(count, await metric(server, `sent_images_total{stage="${stage}"`));
  t.equal(origins[0]?.health?.answered, await metric(server, 'source_fetches_total{result="answered"'));
  for (const { bytes } of Object.values(history))
    t.equal(
      bytes.reduce((sum, [, sources]) => sum + sources, 0),
      sourceBytes,
    );
  t.hasStrict(images, [
    {
      name: 'a.jpg',
      source: { width: 800, height: 400, type: 'jpeg', bytes: image.length },
      sent: { width: 400, height: 200, type: 'webp', bytes: large, stage: 'draft' },
      requests: 5,
      bytes: small + 4 * large,
      isLowerBound: false,
    },
    { name: 'b.jpg', requests: 1, bytes: fixed },
  ]);

  writeFiles(sources, { 'a.jpg': await jpeg(600, 600) });
  await server.get('/admin/cache/a.jpg', ADMIN, 'DELETE');
  await server.get('/img/a.jpg?w=100', WEBP);
  t.hasStrict((await snapshotOf(server)).images[0], {
    source: { width: 600 },
    sent: { height: 100 },
    requests: 6,
  });
});

await t.test('it has the drawn sizes that were learned', async (t) => {
  const { server, get, report } = await startLearner(t);
  await get();
  t.equal((await snapshotOf(server)).images[0]?.drawn, undefined);
  await report(300);
  await report(120, { viewport: 390 });
  t.same((await snapshotOf(server)).images[0]?.drawn, [120, 300]);
});

await t.test('each origin has its health, with no credential in it', async (t) => {
  const origin = await startOrigin(t, {
    'a.jpg': image,
    'down.jpg': (_, response) => response.writeHead(500).end(),
    'denied.jpg': (_, response) => response.writeHead(403).end(),
  });
  const sources = [
    { at: '/', from: folderOf() },
    { at: '/shop', from: origin.url.replace('//', '//me:SECRET@') },
  ];
  const server = await start(t, { sources, adminToken: TOKEN });
  const states = [];
  for (const name of ['down.jpg', 'none.jpg', 'denied.jpg', 'a.jpg']) {
    await server.get(`/img/shop/${name}`);
    const { latest, fault } = (await snapshotOf(server)).origins[1]?.health ?? {};
    states.push(`${latest ?? ''}: ${fault?.reason ?? ''}`);
  }
  t.same(states, [
    'failed: The origin failed (500)',
    'answered: The origin failed (500)',
    'refused: The source denied access',
    'answered: The source denied access',
  ]);
  origin.stop();
  server.clock.skip(600);
  t.equal((await server.get('/img/shop/a.jpg')).status, 200, 'an outage that visitors do not see');
  await until(
    async () => (await snapshotOf(server)).origins[1]?.health?.latest === 'failed',
    'the outage',
    20,
  );
  const snapshot = await snapshotOf(server);
  t.same(
    snapshot.origins.map(({ kind, health }) => [kind, health?.failed]),
    [
      ['folder', undefined],
      ['http', 2],
    ],
  );
  t.equal(await metric(server, 'source_fetches_total{result="failed"'), 2);
  t.notMatch(JSON.stringify(snapshot), 'SECRET');
});

await t.test('errors are bounded, and hold no query, signature or password', async (t) => {
  const origin = await startOrigin(t, { 'down.jpg': (_, response) => response.writeHead(500).end() });
  const dialects = { thumbor: { secret: 'key' } };
  const server = await start(t, { sources: origin.url, adminToken: TOKEN, dialects });
  await server.get('/img/down.jpg?v=SECRET');
  for (let index = 0; index < 30; index++) await server.get(`/img/${'x'.repeat(1000)}${index}.jpg`);
  for (const path of [
    '/img/a.jpg?w=SECRET',
    '/img/a.jpg?w=SECRET2',
    '/img/https://me:SECRET@other.test/a.jpg',
    `/img/${encodeURIComponent('https://other.test/a.jpg?key=SECRET&SECRET')}`,
    '/thumbor/SECRET/100x100/a.jpg',
  ])
    await server.get(path);
  const { errors } = await snapshotOf(server);
  t.equal(errors.length, 11);
  t.same(
    errors.slice(0, 4).map(({ name, count }) => [name, count]),
    [
      ['/thumbor/…', 1],
      ['https://other.test/a.jpg?key=…&…', 1],
      ['/img/https://…@other.test/a.jpg', 1],
      ['/img/a.jpg', 2],
    ],
  );
  t.hasStrict(errors.at(-1), { status: 502, name: 'down.jpg' }, 'the 404s have not pushed out the fault');
  t.ok(errors.every(({ name }) => name.length <= 240));
  t.notMatch(JSON.stringify(errors), 'SECRET');
});

await t.test(
  'sources that differ by query are shown without it, and compared and purged apart',
  async (t) => {
    const sources = folderOf({
      'a.jpg?id=SECRET1': image,
      'a.jpg?id=SECRET2': await jpeg(300, 300),
      '*': await jpeg(60, 30),
    });
    const server = await start(t, { sources, adminToken: TOKEN });
    const urls = ['a.jpg%3Fid=SECRET1', 'a.jpg%3Fid=SECRET2', '%2A'].map((name) => `/img/${name}?w=800`);
    const visit = () => Promise.all(urls.map(async (url) => (await server.get(url)).via));
    await visit();
    const { images } = await snapshotOf(server);
    t.same(
      images.map(({ name }) => name),
      ['a.jpg?id=…', 'a.jpg?id=…', '*'],
    );
    const [, second, star] = images.map(({ id }) => `${DASHBOARD}/images/${id}`);
    t.equal(await (await server.get(`${second ?? ''}/source`, ADMIN)).width(), 300);
    t.same((await server.get(second ?? '', ADMIN, 'DELETE')).json(), { purged: 'a.jpg?id=…' });
    t.same(await visit(), ['memory', 'miss', 'memory']);
    await server.get(star ?? '', ADMIN, 'DELETE');
    t.same(await visit(), ['memory', 'memory', 'miss'], 'a star is a name');
    t.notMatch(JSON.stringify([images, server.logged]), 'SECRET');
  },
);

await t.test('a signed crop of a TIFF is compared, and that counts nowhere', async (t) => {
  const sources = folderOf({ 'a.tiff': await quadrants(800, 400).tiff().toBuffer() });
  const settings = { sources, adminToken: TOKEN, signing: { keys: ['key'] }, refine: { enabled: true } };
  const server = await start(t, settings);
  const sent = await server.get(imageUrl('a.tiff', { w: 100, ar: '1:1', flip: true, key: 'key' }), WEBP);
  const figures = async () => {
    const { tiers, stages, sentBytes, refining, images } = await snapshotOf(server);
    return {
      tiers,
      stages,
      sentBytes,
      refining,
      images,
      cached: await metric(server, 'cache_bytes{cache="memory"'),
    };
  };
  const before = await figures();
  const row = `${DASHBOARD}/images/${before.images[0]?.id ?? ''}`;
  for (let time = 0; time < 3; time++) t.same((await server.get(`${row}/sent`, ADMIN)).body, sent.body);
  const source = await server.get(`${row}/source`, ADMIN);
  t.equal(source.headers['content-type'], 'image/png');
  t.equal(await sizeOf(source.body), '400x400');
  t.same(await corners(source.body), await corners(sent.body));
  t.same(await figures(), before);

  await server.get(row, ADMIN, 'DELETE');
  t.same(
    (await server.get(`${row}/sent`, ADMIN)).body,
    sent.body,
    'it is made again when it has left the cache',
  );
});

await t.test('a file that is sent as it is can be compared too', async (t) => {
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><script>alert(1)</script></svg>';
  const from = folderOf({ 'a.tiff': await sharp(image).tiff().toBuffer(), 'b.svg': svg });
  const server = await start(t, { sources: [{ at: '/', from, fileTypes: ['jpeg'] }], adminToken: TOKEN });
  t.equal((await server.get('/img/a.tiff')).headers['content-type'], 'image/tiff');
  await server.get('/img/b.svg');
  const types = [];
  for (const { id } of (await snapshotOf(server)).images)
    for (const side of ['sent', 'source']) {
      const { headers } = await server.get(`${DASHBOARD}/images/${id}/${side}`, ADMIN);
      t.match(headers['content-security-policy'], 'sandbox');
      types.push(headers['content-type']);
    }
  t.same(types, ['image/png', 'image/png', 'image/svg+xml', 'image/svg+xml']);
});

await t.test('a comparison is of the file that the row names, or says why not', async (t) => {
  const sources = folderOf({ 'a.jpg': image });
  const refine = { enabled: true, afterRequests: 1 };
  const server = await start(t, { sources, adminToken: TOKEN, refine, cache: { revalidateAfter: 0 } });
  await server.get('/img/a.jpg?w=600&q=5', WEBP);
  const draft = await server.get('/img/a.jpg?w=500', BROWSER);
  await untilRefined(async () => (await snapshotOf(server)).refining?.done === 1);
  const [row] = (await snapshotOf(server)).images;
  const side = (name: string) => server.get(`${DASHBOARD}/images/${row?.id ?? ''}/${name}`, ADMIN);
  t.equal(row?.sent.stage, 'draft');
  t.ok((await side('sent')).body.equals(draft.body));

  writeFiles(sources, { 'a.jpg': await jpeg(600, 600) });
  await until(async () => (await side('sent')).status !== 200, 'the change to be seen');
  for (const name of ['sent', 'source']) t.match((await side(name)).json(), { detail: /source has changed/ });
});

await t.test('a row says why it has its size', async (t) => {
  const names = ['url', 'cookie', 'guess', 'wider', 'small', 'excluded'];
  const sources = folderOf(Object.fromEntries(names.map((name) => [`${name}.jpg`, image])));
  const server = await start(t, { sources, adminToken: TOKEN, exclude: ['/img/excluded.jpg'] });
  for (const url of ['url.jpg?w=100', 'guess.jpg', 'wider.jpg?_w=300', 'small.jpg?w=900', 'excluded.jpg'])
    await server.get(`/img/${url}`, WEBP);
  await server.get('/img/cookie.jpg', { ...WEBP, cookie: 'screen=1,320' });
  const { images } = await snapshotOf(server);
  t.match(Object.fromEntries(images.map(({ name, why }) => [name, why])), {
    'url.jpg': /^Sized by its URL\.$/,
    'cookie.jpg': /screen, which the cookie gave/,
    'guess.jpg': /no cookie or hint came/,
    'wider.jpg': /page script asked for more/,
    'small.jpg': /no more pixels/,
    'excluded.jpg': /^Left alone, because exclude/,
  });
});

await t.test("a site's image at its own URL has the reason that fits what pages have reported", async (t) => {
  const server = await startProxy(
    t,
    { 'fake.jpg': answering('No image. '.repeat(99), JPEG) },
    answering(image, JPEG),
  );
  const names = ['unseen', 'thumbnail', 'dense', 'wide', 'listed', 'drawn'];
  for (const name of names) await converted(server.get, `/${name}.jpg`);
  await server.get('/fake.jpg', AS_IMAGE);
  await reporter(server.origin)('/', [
    ['/thumbnail.jpg', 80, { use: 'image' }],
    ['/dense.jpg', 500, { use: 'image' }],
    ['/wide.jpg', 900, { use: 'image' }],
    ['/listed.jpg', 300, { use: 'list' }],
    ['/drawn.jpg', 65_535, { use: 'whole' }],
  ]);
  const { images } = await snapshotOf(server, '/_rightsize');
  t.match(Object.fromEntries(images.map(({ name, why }) => [name, why])), {
    'unseen.jpg': /no page has reported it/,
    'thumbnail.jpg': /before its size was learned/,
    'dense.jpg': /up to 500 px wide/,
    'wide.jpg': /at its full width/,
    'listed.jpg': /own srcset/,
    'drawn.jpg': /uses the file itself/,
    'fake.jpg': /^Left alone, because the [a-z ]+ image[a-z ]*\.$/,
  });
});

await t.test('an image that went as its source, for want of time, is counted', async (t) => {
  const server = await startProxy(t, { 'large.jpg': answering(await jpeg(2400, 1800), JPEG) });
  await server.get('/large.jpg', AS_IMAGE);
  await until(async () => (await snapshotOf(server, '/_rightsize')).lateImages === 1, 'the count');
  t.match(
    (await server.get('/_rightsize/metrics', ADMIN)).body.toString(),
    '\nrightsize_site_late_images_total 1\n',
  );
});

await t.test('a dashboard that is off says so', async (t) => {
  const { get } = await start(t, { sources: folderOf() });
  t.match((await get(DASHBOARD)).json(), {
    status: 404,
    title: 'The dashboard is off',
    detail: /adminToken/,
  });
});

await t.test("a whole site's errors are listed, and so are the images that it leaves alone", async (t) => {
  const server = await startProxy(
    t,
    {
      'private.jpg': answering(image, { ...JPEG, 'cache-control': 'private' }),
      'chunked.svg': (_, response) => {
        response.writeHead(200, { 'content-type': 'image/svg+xml' }).write('<svg>');
        response.end(' '.repeat(300));
      },
      'compact.webp': answering(await sharp(image).webp().toBuffer(), { 'content-type': 'image/webp' }),
      'admin/a.jpg': answering(image, JPEG),
      'down.jpg': answering('', {}, 500),
      '': answering('', {}, 503),
    },
    undefined,
    { exclude: ['/admin/**'] },
  );
  let sent = 0;
  for (const path of [
    '/private.jpg',
    '/private.jpg?_w=00640',
    '/chunked.svg',
    '/compact.webp',
    '/admin/a.jpg',
  ])
    sent += (await server.get(path, AS_IMAGE)).body.length;
  for (const path of ['/none.jpg', '/down.jpg?key=SECRET']) await server.get(path, AS_IMAGE);
  for (const path of ['/', '/no-such-page']) await server.get(path, AS_PAGE);
  const { images, errors, tiers, ...totals } = await snapshotOf(server, '/_rightsize');
  t.hasStrict(totals, { sentBytes: sent, sourceBytes: sent, passedImages: 5 });
  t.match(Object.fromEntries(images.map(({ name, why }) => [name, why])), {
    'private.jpg': /Cache-Control: private/,
    'chunked.svg': /Content-Type/,
    'compact.webp': /keeps its pixels|no lighter file was ready/,
    'admin/a.jpg': /exclude/,
  });
  t.same(errors.map(({ status, name }) => `${status} ${name}`).sort(), [
    '404 none.jpg',
    '500 down.jpg?key=…',
    '503 /',
  ]);
  t.equal(tiers.none, 3);
});
