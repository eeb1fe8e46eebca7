import fc from 'fast-check';
import { imageUrl } from 'rightsize/markup';
import t, { type Test } from 'tap';

import { nearestStep, neededPixels, snapUpFine, WHOLE } from '#src/drawn-size.js';
import type { Tree } from '#src/config/layers.js';
import { type LearnedSize, updated } from '#src/learning/learned-size.js';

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
    [{}, '216 from layout'],
    [{ density: 2 }, '368 from layout'],
    [{ density: 0.5 }, '216 from layout'],
    [{ density: 9 }, '608 from layout'],
    [{ viewport: 1040 }, '216 from layout'],
    [{ viewport: 1130 }, '256 from layout'],
    [{ viewport: 700 }, '1024 from cookie'],
    [{ viewport: 390, density: 2 }, '1024 from layout'],
    [{ viewport: 390, density: 3 }, '1216 from layout'],
    [{ viewport: 2000 }, '1400 from layout'],
    [{ headers: { 'sec-ch-width': '900' } }, '216 from layout'],
    [{ viewport: 0, headers: { 'sec-ch-viewport-width': '1000', 'sec-ch-dpr': '2' } }, '368 from layout'],
    [{ url: '/img/a.jpg?v=2&q=50' }, '216 from layout'],
    [{ url: '/img/a.jpg?ar=1:1' }, '800 from cookie'],
    [{ url: '/img/a.jpg?w=300' }, '300 from url'],
    [{ url: '/img/a.jpg?size=720x' }, '1024 from cookie'],
  ] as const) {
    for (const path of ['ordinary', 'fast'])
      t.equal(await sized(view), expected, `${JSON.stringify(view)}, ${path} path`);
  }
  t.hasStrict((await get()).headers, {
    'cache-control': 'private, max-age=3600',
    vary: 'Accept, Save-Data, Sec-Fetch-Dest, Referer',
    'server-timing': 'rightsize;desc="216 1600 800 1000:200"',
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
    [{ accept: 'image/webp,*/*' }, 216],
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
  t.equal(await sized({ viewport: 0 }), '256 from layout');
  t.match((await get({ viewport: 0 })).headers, {
    'cache-control': 'private, no-cache',
    'server-timing': /390:100 1440:180 1920:240"/,
  });
});

await t.test('a page gets its own size, and one that has never reported gets none', async (t) => {
  const { report, sized, get } = await startKnown(t);
  await report(76, { page: '/list.html' });
  await report(864, { page: '/item/1' });
  for (const [page, expected] of Object.entries({
    '/list.html?sort=1': '76 from layout',
    '/item/1': '864 from layout',
    '/item/2': '1024 from cookie',
    '/site.css': '864 from layout',
    '': '864 from layout',
  }))
    t.equal(await sized({ page }), expected, page);
  t.match((await get({ page: '/list.html' })).headers.vary, 'Referer');
});

await t.test('pages that ask for one variant at once are each told their own size', async (t) => {
  const { report, get } = await startKnown(t, { cache: { memory: 0 } });
  await report(200, { page: '/a' });
  await report(204, { page: '/b' });
  for (const round of ['a miss', 'a hit', 'another hit']) {
    const answers = await Promise.all(['/a', '/b'].map((page) => get({ page })));
    t.same(
      answers.map(({ headers }) => /desc="(.*?)"/.exec(headers['server-timing'] ?? '')?.[1]),
      ['216 1600 800 1000:200', '216 1600 800 1000:204'],
      round,
    );
  }
});

await t.test('an image that many pages share keeps its size on each', async (t) => {
  const { report, sized } = await startKnown(t, { layout: { reportsPerMinute: 1000 } });
  for (let page = 0; page < 300; page++) await report(page === 0 ? 76 : 216, { page: `/${page}` });
  t.same([await sized({ page: '/0' }), await sized({ page: '/299' })], ['76 from layout', '216 from layout']);
});

await t.test('the first report counts at once, and after that the majority', async (t) => {
  const { report, sized, get } = await startKnown(t);
  const state = async () => [
    await sized(),
    /1600 800 (.*)"/.exec((await get()).headers['server-timing'] ?? '')?.[1],
  ];
  await report(216);
  await report(WHOLE);
  t.same(await state(), ['216 from layout', '1000:216?'], 'the next visitor is asked');
  await report(216);
  t.same(await state(), ['216 from layout', '1000:216']);
  for (let count = 0; count < 3; count++) await report(108);
  t.same(await state(), ['108 from layout', '1000:108'], 'a redesign');
  await report(864, { details: { isCorrection: true } });
  t.equal(await sized(), '864 from layout', 'the same view has met a larger use');
});

await t.test('a use that needs the whole source is remembered for a week', async (t) => {
  const { report, sized, server } = await startKnown(t);
  const asImage = { details: { use: 'image' } };
  await report(WHOLE, { details: { use: 'whole' } });
  for (let count = 0; count < 5; count++) await report(216, asImage);
  t.same([await sized(), await sized({ viewport: 400 })], ['1600 from layout', '1600 from layout']);
  server.clock.skip(7 * 86_400);
  await report(216, asImage);
  t.equal(await sized(), '216 from layout');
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
  t.equal(await followed({ url }), 216, 'the report with no signature did not count');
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

await t.test('whatever came before, four equal reports set the size, and its step is enough', (t) => {
  const observation = fc.record({
    viewport: fc.integer({ min: 1000, max: 1090 }),
    width: fc.integer({ min: 20, max: 3000 }),
    isFixed: fc.boolean(),
    at: fc.constant(0),
  });
  const density = fc.constantFrom(1, 1.25, 2, 2.625, 3);
  fc.assert(
    fc.property(fc.array(observation), observation, density, (before, last, ratio) => {
      const size = [...before, last, last, last, last].reduce<LearnedSize | undefined>(updated, undefined);
      const [step, need] = [nearestStep(last, ratio, last.isFixed), neededPixels(last, ratio)];
      const isNear = size !== undefined && size.width >= last.width && size.width < last.width * 1.2;
      return isNear && step >= need * 0.9 && step < need * 1.22 + 4 && step === snapUpFine(step);
    }),
    { seed: 14, numRuns: 500 },
  );
  t.pass('500 histories');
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
    await report(830);
    t.same((await get({ density: 2 })).body, dense.body);
    t.same((await get({ density: 3 })).body, normal.body);
    t.notSame(dense.body, normal.body);
  },
);
