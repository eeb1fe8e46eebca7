import fc from 'fast-check';
import { imageUrl } from 'rightsize/markup';
import t, { type Test } from 'tap';

import { neededPixels, snapUpFine, viewportClass, widthAt } from '#src/drawn-size.js';
import type { Tree } from '#src/config/layers.js';
import { type LearnedSize, MAX_SIZES, sizeFor, withObservation } from '#src/learning/learned-size.js';
import { pageOf } from '#src/learning/page.js';

import { DEVICES } from '../support/browser.js';
import { jpeg, sizeOf, writeFiles } from '../support/images.js';
import { startLearner } from './support.js';

async function startKnown(t: Test, overrides?: Tree) {
  const learner = await startLearner(t, overrides);
  await learner.get();
  return learner;
}

await t.test('the need is the drawn width times the density, within the source and the ladder', async (t) => {
  const { report, sized, get } = await startKnown(t, { viewport: { breakpoints: [320, 1024, 1400] } });
  t.equal(await sized(), '1024 from cookie');
  await report(200);
  await report(700, { viewport: 390 });
  await report(5000, { viewport: 2000 });
  for (const [view, expected] of [
    [{}, '200 from layout'],
    [{ density: 2 }, '400 from layout'],
    [{ density: 0.5 }, '200 from layout'],
    [{ density: 9 }, '608 from layout'],
    [{ viewport: 1040 }, '208 from layout'],
    [{ viewport: 1130 }, '232 from layout'],
    [{ viewport: 700 }, '1024 from cookie'],
    [{ viewport: 390, density: 2 }, '1088 from layout'],
    [{ viewport: 390, density: 3 }, '1216 from layout'],
    [{ viewport: 2000 }, '1400 from layout'],
    [{ headers: { 'sec-ch-width': '900' } }, '200 from layout'],
    [{ viewport: 0, headers: { 'sec-ch-viewport-width': '1000', 'sec-ch-dpr': '2' } }, '400 from layout'],
    [{ url: '/img/a.jpg?v=2&q=50' }, '200 from layout'],
    [{ url: '/img/a.jpg?ar=1:1' }, '800 from cookie'],
    [{ url: '/img/a.jpg?w=300' }, '300 from url'],
    [{ url: '/img/a.jpg?size=720x' }, '1024 from cookie'],
  ] as const) {
    for (const path of ['ordinary', 'fast'])
      t.equal(await sized(view), expected, `${JSON.stringify(view)}, ${path} path`);
  }
  t.hasStrict((await get()).headers, {
    'cache-control': 'private, max-age=3600',
    vary: 'Accept, Save-Data, Sec-Fetch-Dest',
    'server-timing': 'rightsize;desc="200 1600 800 1000:200"',
  });
});

await t.test("what no page will draw gets the screen's width", async (t) => {
  const { report, sized, server } = await startKnown(t);
  await report(200);
  for (const destination of ['document', 'empty'])
    t.equal(await sized({ headers: { 'sec-fetch-dest': destination } }), '1024 from cookie');
  t.equal(await sized({ viewport: 0, headers: { 'user-agent': 'Googlebot-Image/1.0' } }), '1440 from guess');
  t.equal(await sized({ page: 'https://elsewhere.test/' }), '1024 from cookie');
  for (const [headers, width] of [
    [{ accept: 'image/webp,*/*' }, 200],
    [{ accept: '*/*' }, 1024],
    [{ accept: 'image/webp,*/*', 'upgrade-insecure-requests': '1' }, 1024],
  ] as const)
    t.equal(
      await (await server.get('/img/a.jpg', { ...headers, cookie: 'screen=1,1000' })).width(),
      width,
      'over plain HTTP',
    );
});

await t.test('with no cookie, the usual screen of that kind of device stands in', async (t) => {
  const { report, sized, get } = await startKnown(t);
  const phone = { 'user-agent': DEVICES.phone.userAgent };
  await report(100, { viewport: 390, density: 3, headers: phone });
  t.same(
    [await sized({ viewport: 0, headers: phone }), await sized({ viewport: 0 })],
    ['304 from layout', '1440 from guess'],
  );
  for (const [viewport, density] of [
    [1920, 1],
    [1440, 2],
    [1920, 1],
  ] as const)
    await report(viewport / 8, { viewport, density });
  t.equal(await sized({ viewport: 0 }), '240 from layout');
  t.match((await get({ viewport: 0 })).headers, {
    'cache-control': 'private, no-cache',
    'server-timing': /390:100 1440:180 1920:240"/,
  });
});

await t.test(
  'pages get their own size where Referer tells them apart, and otherwise the larger',
  async (t) => {
    const { report, sized, get } = await startKnown(t);
    await report(80, { page: '/list.html' });
    t.notMatch((await get({ page: '/list.html' })).headers.vary, 'Referer');
    await report(800, { page: '/item/1' });
    await report(400, { page: '/item/1/reviews' });
    for (const [page, width] of Object.entries({
      '/list.html?sort=1': 80,
      '/item/1': 800,
      '/item/2': 800,
      '/item/2/reviews': 400,
      '/news/1': 800,
      '/site.css': 800,
      '': 800,
    }))
      t.equal(await sized({ page }), `${width} from layout`, page);
    t.match((await get({ page: '/list.html' })).headers.vary, 'Referer');
  },
);

await t.test('a size grows at once, and shrinks after 16 reports or a day', async (t) => {
  const { report, sized, get, server } = await startKnown(t);
  const summary = async () => /1600 800(.*)"/.exec((await get()).headers['server-timing'] ?? '')?.[1];
  await report(200);
  await report(800);
  for (let count = 0; count < 15; count++) await report(count === 3 ? 400 : 100);
  t.same(
    [await sized(), await summary()],
    ['800 from layout', ''],
    'in dispute, every view is asked to report',
  );
  await report(100);
  t.equal(await sized(), '400 from layout');

  await report(100);
  await report(400);
  t.equal(await summary(), ' 1000:400+', 'both uses are known, so the smaller is no longer news');
  server.clock.skip(86_400);
  t.same([await sized(), await summary()], ['400 from layout', ' 1000:400']);
  await report(100);
  t.equal(await sized(), '100 from layout');
});

await t.test('a changed source keeps its size, at its own exact shape', async (t) => {
  const { report, get, settings, server } = await startKnown(t);
  await report(300);
  writeFiles(String(settings.sources), { 'a.jpg': await jpeg(1000, 100) });
  server.clock.skip(1);
  t.equal(await sizeOf((await get()).body), '310x31');
});

await t.test('a redirect leads to the learned width, signed, whatever width.allowed says', async (t) => {
  const url = imageUrl('a.jpg', { key: 'k' });
  const { report, get, server } = await startLearner(t, {
    viewport: { delivery: 'redirect' },
    width: { allowed: [640] },
    signing: { keys: ['k'] },
  });
  const followed = async (view: object) =>
    (await server.get((await get(view)).headers.location ?? '')).width();
  await get({ url });
  await report(900, { url: '/img/a.jpg' });
  await report(200, { url });
  t.equal(await followed({ url }), 200, 'the report with no signature did not count');
  t.equal(await followed({ url: `${url}&_w=500` }), 512);
  t.equal((await get({ url: '/img/a.jpg?_w=500' })).problem(), '403 signature_missing');
});

await t.test(
  'with learning off, nothing is added to an answer, and the script gets only what a cookie could',
  async (t) => {
    const { report, get, sized, server } = await startLearner(t, { layout: { learn: false } });
    await get();
    t.equal((await report(200)).problem(), '405 method_not_allowed');
    const { headers } = await get();
    t.same(
      [headers['server-timing'], headers['timing-allow-origin'], headers.vary],
      [undefined, undefined, 'Accept, Sec-CH-Width, Save-Data'],
    );
    t.equal(await sized({ url: '/img/a.jpg?_w=500' }), '640 from layout');
    t.equal(await sized({ url: '/img/a.jpg?w=100&_w=500' }), '100 from url');
    const images = ['/img/a.jpg', '/img/a.jpg?ar=1:1', '/img/a.jpg?w=9', '/img/none.jpg', '/other'].map(
      (url) => ['image', url],
    );
    t.same((await server.get(`/img/_/sizes?${new URLSearchParams(images).toString()}`)).json(), [
      '0 1600 800',
      '0 800 800',
      null,
      null,
      null,
    ]);
    t.equal((await server.get(`/img/_/sizes?${'image=a&'.repeat(21)}`)).problem(), '400 bad_parameter');
  },
);

await t.test('whatever came before, the size after a report is enough for that report', (t) => {
  const pages = ['', '/a', '/b', '/c/1', '/c/2'].map((path) => pageOf(path && `https://h${path}`));
  const observation = fc.record({
    viewport: fc.oneof(fc.integer({ min: 980, max: 1100 }), fc.integer({ min: 300, max: 4000 })),
    width: fc.integer({ min: 1, max: 3000 }),
    page: fc.constantFrom(...pages),
    at: fc.nat(3000),
  });
  fc.assert(
    fc.property(fc.array(observation, { maxLength: 150, size: 'max' }), (reports) => {
      let sizes: LearnedSize[] = [];
      return reports.every(({ page, ...seen }) => {
        sizes = withObservation(sizes, { ...seen, ...page, shape: 0 });
        const size = sizeFor(sizes, 0, viewportClass(seen.viewport), page);
        const sent = size && snapUpFine(neededPixels({ ...seen, width: widthAt(size, seen.viewport) }, 1));
        return sizes.length <= MAX_SIZES && (sent ?? 0) >= seen.width;
      });
    }),
    { seed: 14, numRuns: 200 },
  );
  t.pass('200 histories');
  t.end();
});

await t.test(
  'a dense screen gets the dense target if the source has the pixels, even when the need snaps past them',
  async (t) => {
    const { report, get } = await startKnown(t);
    const [dense, normal] = [
      await get({ url: '/img/a.jpg?w=1600&q=dense' }),
      await get({ url: '/img/a.jpg?w=1600' }),
    ];
    await report(790);
    t.same((await get({ density: 2 })).body, dense.body);
    t.same((await get({ density: 3 })).body, normal.body);
    t.notSame(dense.body, normal.body);
  },
);
