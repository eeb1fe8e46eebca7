import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { jpeg, sizeOf } from '../support/images.js';
import { CORPUS, needsCorpus } from '../support/optional.js';
import { folderOf, start, WEBP } from '../support/server.js';

const IPHONE =
  'Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/17.5 Mobile/15E148 Safari/604.1';
const IPAD = IPHONE.replace('iPhone; CPU iPhone', 'iPad; CPU');

const sources = folderOf({ 'a.jpg': await jpeg(1920, 480) });

await t.test('the cookie picks a step of the ladder', async (t) => {
  const { get } = await start(t, { sources });
  const cases = {
    'screen=1,1280': 1280,
    'screen=1,780': 800,
    'screen=1.5,320': 480,
    'screen=1,1920': 1920,
    'screen=2,1440': 1920,
    'screen=2.625,412': 1280,
    'screen=5,320': 1024,
    'screen=1.5%2C320': 480,
    'screen="1,780"': 800,
    '_ga=GA1.2; fullscreen=1,100; screen=1,780; x=screen=1,100': 800,
    '_width=1280': 1280,
    '_width=400; _retina=1': 800,
    '_width=400; _retina=0': 480,
    'screen=1,600; _width=1280': 640,
    'screen=nonsense; _width=1280': 1280,
  };
  for (const [cookie, width] of Object.entries(cases)) {
    const answer = await get('/img/a.jpg', { ...WEBP, cookie });
    t.equal(await answer.width(), width, cookie);
    t.match(answer.headers['rightsize-variant'], 'from=cookie');
  }
});

await t.test('with no usable cookie the width is guessed', async (t) => {
  const { get } = await start(t, { sources });
  for (const cookie of [
    '',
    'screen=',
    'screen=1',
    'screen=0,800',
    'screen=1,-5',
    'screen=1,1e9',
    'screen=1,2,3',
    '_width=0',
  ]) {
    const answer = await get('/img/a.jpg', { cookie });
    t.same(
      [await answer.width(), answer.headers['rightsize-variant']],
      [1440, 'stage=draft, from=guess'],
      cookie,
    );
  }
  t.equal(await (await get('/img/a.jpg', { 'user-agent': IPHONE })).width(), 1024);
  t.equal(await (await get('/img/a.jpg', { 'user-agent': IPAD })).width(), 1440);
  for (const [fallback, width] of [
    ['original', 1920],
    [700, 700],
  ]) {
    const other = await start(t, { sources, viewport: { fallback } });
    t.equal(
      await (await other.get('/img/a.jpg', { 'user-agent': IPHONE })).width(),
      width,
      `fallback: ${fallback}`,
    );
  }
});

await t.test('a size in the URL wins over the cookie', async (t) => {
  const { get } = await start(t, { sources });
  const cases = {
    'w=200': '200x50',
    'w=199.5': '200x50',
    'w=200&dpr=2': '400x100',
    'h=100': '400x100',
    'h=50&dpr=1.5': '300x75',
    'w=400&h=50': '200x50',
    'w=5000': '1920x480',
    'w=1': '1x1',
    'w=200&h=&unknown=1': '200x50',
    'w=': '640x160',
  };
  for (const [query, size] of Object.entries(cases)) {
    t.equal(await sizeOf((await get(`/img/a.jpg?${query}`, { cookie: 'screen=2,320' })).body), size, query);
  }
});

await t.test('requests with the same result share one variant', async (t) => {
  const { get } = await start(t, { sources });
  t.equal((await get('/img/a.jpg?w=1920', WEBP)).via, 'miss');
  for (const query of ['w=1921', 'w=8000', 'h=480', 'w=1920&utm_source=mail', 'w=1000&dpr=3']) {
    t.equal((await get(`/img/a.jpg?${query}`, WEBP)).via, 'memory', query);
  }
  t.equal((await get('/img/a.jpg', { ...WEBP, cookie: 'screen=2,1440' })).via, 'memory');
});

await t.test('viewport settings', async (t) => {
  const exact = await start(t, { sources, viewport: { scaleBy: 'viewport', cookie: 'view' } });
  t.equal(await (await exact.get('/img/a.jpg', { cookie: 'view=1.5,333' })).width(), 500);
  t.equal(await (await exact.get('/img/a.jpg', { cookie: 'screen=1.5,333' })).width(), 1440);

  const { get } = await start(t, { sources, viewport: { breakpoints: [900, 300], maxDensity: 1 } });
  t.equal(await (await get('/img/a.jpg', { cookie: 'screen=3,290' })).width(), 300);
  t.equal(await (await get('/img/a.jpg', { cookie: 'screen=1,1600' })).width(), 900);
});

await t.test('width.param, width.allowed and parameters.allowed', async (t) => {
  const cookie = { cookie: 'screen=1,320' };
  const renamed = await start(t, { sources, width: { param: 'px', allowed: [180, 260] } });
  for (const [query, size] of Object.entries({
    'px=100': '180x45',
    'px=100&dpr=2': '260x65',
    'px=99999': '260x65',
    'w=100': '320x80',
  })) {
    t.equal(await sizeOf((await renamed.get(`/img/a.jpg?${query}`, cookie)).body), size, query);
  }
  const off = await start(t, { sources, width: { param: false } });
  t.equal(await (await off.get('/img/a.jpg?w=100', cookie)).width(), 320);

  const bounded = await start(t, { sources, parameters: { allowed: ['w'] } });
  const answer = await bounded.get('/img/a.jpg?w=100&h=5&f=png&dpr=nonsense');
  t.same([await sizeOf(answer.body), answer.headers['content-type']], ['100x25', 'image/jpeg']);
});

await t.test('resizeIn and fileTypes', async (t) => {
  const image = await jpeg(200, 100);
  const folders = ['', 'images/', 'images/a/', 'images/a/b/', 'img/', 'img-user/', 'img-user/a/'];
  const from = folderOf(Object.fromEntries(folders.map((folder) => [`${folder}p.jpg`, image])));
  const resizedWith = async (mount: object) => {
    const { get } = await start(t, { sources: [{ at: '/m', from, ...mount }] });
    const answers = await Promise.all(folders.map((folder) => get(`/img/m/${folder}p.jpg?w=50`, WEBP)));
    return folders.filter((_, index) => !answers[index]?.body.equals(image));
  };
  t.same(await resizedWith({ resizeIn: ['/images'] }), ['images/']);
  t.same(await resizedWith({ resizeIn: ['/img*'] }), ['img-user/']);
  t.same(await resizedWith({ resizeIn: ['/images/*'] }), ['images/a/', 'images/a/b/']);
  t.same(await resizedWith({ resizeIn: ['/', 'images/'] }), ['', 'images/']);
  t.same(await resizedWith({ resizeIn: ['/*', '!/images'] }), ['img/', 'img-user/', 'img-user/a/']);
  t.same(await resizedWith({ resizeIn: ['!/images', '/images/a', '!/img*'] }), ['', 'images/a/', 'img/']);
  t.same(await resizedWith({ fileTypes: ['png'] }), []);
  t.same(await resizedWith({ fileTypes: ['JPG'] }), folders);
});

await t.test('the debug log explains each answer in a line, and by default a hit logs nothing', async (t) => {
  for (const [level, lines] of [
    ['debug', 2],
    ['info', 0],
  ] as const) {
    const { get, logged } = await start(t, { sources, log: { level } });
    logged.length = 0;
    await get('/img/a.jpg', { ...WEBP, cookie: 'screen=1,780' });
    await get('/img/a.jpg', { ...WEBP, cookie: 'screen=1,780' });
    t.equal(logged.length, lines);
    if (lines > 0)
      t.match(
        logged[1]?.msg,
        /"a.jpg" \(jpeg, 1920x480\): width 800 from cookie gives 800x200; accepts webp.*memory/,
      );
  }
});

await t.test('every photo of the corpus is served', needsCorpus, async (t) => {
  const { get } = await start(t, { sources: join(CORPUS, 'photos') });
  for (const name of readdirSync(join(CORPUS, 'photos'))) {
    const answer = await get(`/img/${name}`, { ...WEBP, cookie: 'screen=1.5,320' });
    t.same([answer.headers['content-type'], await answer.width()], ['image/webp', 480], name);
  }
});

await t.test("a redirect leads to the chosen width, whatever a preset's dpr", async (t) => {
  for (const parameters of [{}, { allowed: ['preset'] }]) {
    const { get } = await start(t, {
      sources: folderOf({ 'a.jpg': await jpeg(800, 400) }),
      viewport: { delivery: 'redirect' },
      presets: { dense: { dpr: 2 } },
      parameters,
    });
    const { location = '' } = (await get('/img/a.jpg?preset=dense', { cookie: 'screen=1,320' })).headers;
    t.equal(await (await get(location)).width(), 320, location);
  }
});
