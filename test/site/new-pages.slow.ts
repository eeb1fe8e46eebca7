// Pages that nobody has opened, in Chromium, after another page of their template has had a visitor.
import type { Page } from 'playwright-core';
import t, { type Test } from 'tap';

import { desktop, phone, visitorsOf } from '../browser/support.js';
import { html, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { forward, held, startOrigin } from '../support/origin.js';
import { until } from '../support/server.js';
import { FILES } from './page-cases.js';
import { answering, JPEG, startProxy, tagged } from './support.js';

const SHAPES: Record<string, Buffer> = {
  usual: await jpeg(1800, 1200),
  wide: await jpeg(2000, 600),
  tall: await jpeg(1200, 1800),
  small: await jpeg(240, 160),
  mid: await jpeg(700, 500),
};

const SHIFTS = `<script>shift = 0; new PerformanceObserver((list) => list.getEntries().forEach(({ value }) => (shift += value))).observe({ type: 'layout-shift' })</script>`;

const PRIVATE = { ...JPEG, 'cache-control': 'private' };

/** A page's body, given a way to name that page's own image of some shape. */
type Template = (image: (name?: string) => string) => string;

function imagesOn(tab: Page) {
  return tab.evaluate(() =>
    Promise.all(
      [...document.images].map(async (image) => {
        const { width, height } = image.getBoundingClientRect();
        const { naturalWidth, naturalHeight } = image;
        const fit = getComputedStyle(image).objectFit === 'cover' ? Math.max : Math.min;
        const drawn = fit(width, (height * naturalWidth) / naturalHeight);
        const needed = Math.min(drawn * devicePixelRatio, naturalWidth);
        const share = (await createImageBitmap(image)).width / needed;
        return { box: [width, height], natural: [naturalWidth, naturalHeight], share };
      }),
    ),
  );
}

await t.test('in Chromium', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  t.jobs = 3;

  /** `/wide` is the template with wide images, and so on. */
  const startWith = async (t: Test, head: string, template: Template, addedHeaders = {}) => {
    const { app, origin } = await startProxy(t, {}, (request, response) => {
      const [, page = '', file] = /^\/([^/?]*)(?:\/([^?]*))?/.exec(request.url ?? '') ?? [];
      const body = template((name = 'a') => `/${page}/${name}.jpg`);
      const shape = SHAPES[page.replace(/\d/g, '')] ?? '';
      if (file) tagged(shape, '"1"', file.startsWith('private') ? PRIVATE : JPEG)(request, response);
      else if (FILES[page])
        answering(FILES[page], { 'content-type': page.endsWith('.css') ? 'text/css' : 'text/javascript' })(
          request,
          response,
        );
      else answering(html(SHIFTS + head, body), { 'content-type': 'text/html' })(request, response);
    });
    const front = await startOrigin(t, {}, (request, response) => {
      for (const [name, value] of Object.entries<string>(addedHeaders)) response.setHeader(name, value);
      forward(origin, request, response);
    });
    const [plainSite, site] = [await startSite(t, app.url, {}, '/'), await startSite(t, front.url, {}, '/')];
    const [plain, through] = [visitorsOf(t, browser, plainSite), visitorsOf(t, browser, site)];
    const visit = (path: string, device = desktop, host = '127.0.0.1') =>
      through(device, path, { hasCookie: false, origin: site.origin.replace('127.0.0.1', host) });
    /** Compares a first visit with one to the plain site. `most` bounds the pixels, as a share of those needed. */
    const compare = async (path: string, { device = desktop, host = '127.0.0.1', most = 1.35 } = {}) => {
      const [wanted, found] = await Promise.all([plain(device, path), visit(path, device, host)]);
      const [expected, images] = [await imagesOn(wanted.tab), await imagesOn(found.tab)];
      const isSame = (a: number[], b: number[] = []) =>
        a.every((side, at) => Math.abs(side - (b[at] ?? NaN)) <= 1);
      const wrong = images.filter(
        ({ box, natural }, at) => !isSame(box, expected[at]?.box) || !isSame(natural, expected[at]?.natural),
      );
      t.same(wrong, [], `${path}: boxes and natural sizes`, { expected });
      // On a busy machine the source may stand in for a late draft, so what was asked for is judged too.
      const asked = found.sent.filter((url) => url.includes('.jpg') && !url.endsWith('_w=0'));
      t.same(
        images.filter(({ share }) => share < 0.89),
        [],
        `${path}: sharp`,
      );
      t.same(
        images.filter(({ share }) => share > most),
        [],
        `${path}: light`,
        { asked },
      );
      const shifts = await Promise.all([wanted, found].map(({ tab }) => tab.evaluate<number>('shift')));
      await Promise.all([wanted, found].map(({ context }) => context.close()));
      return { asked, reported: found.reported, addedShift: (shifts[1] ?? 0) - (shifts[0] ?? 0) };
    };
    return { visit, compare };
  };

  const SLOTS = {
    'a column': 'max-width:100%',
    'a box that is covered': 'width:200px;height:150px;object-fit:cover',
    'a box that contains it': 'width:300px;height:120px;object-fit:contain',
    'a fixed height': 'height:100px',
    'a limit both ways': 'max-width:100%;max-height:200px',
  };
  for (const [name, css] of Object.entries(SLOTS))
    void t.test(`${name} gives each shape of image its size`, async (t) => {
      const { visit, compare } = await startWith(
        t,
        `<style>main{width:500px} img{display:block;${css}}</style>`,
        (image) => `<main><figure style="margin:0"><img src="${image()}"></figure></main>`,
      );
      await visit('/small1');
      for (const path of ['/usual', '/wide', '/tall', '/small']) {
        const { asked, reported } = await compare(path);
        t.match(asked, [/_w=/], 'a size is asked for');
        t.same([asked.length, reported], [1, []], 'once, and nothing is news');
      }
    });

  for (const host of ['127.0.0.1', 'plain.test'])
    void t.test(`a source that is narrower than its candidate keeps its box, at ${host}`, async (t) => {
      const { visit, compare } = await startWith(
        t,
        '<style>img{max-width:100%;display:block}</style>',
        (image) =>
          `<main><p><img src="${image()}"></p>${'<p>Some words that a jump would move.</p>'.repeat(20)}</main>`,
      );
      await visit('/usual1', phone, host);
      for (const path of ['/small', '/mid', '/tall']) await compare(path, { device: phone, host });
    });

  void t.test('a private image is asked for once, and gets no size from then on', async (t) => {
    const { visit, compare } = await startWith(
      t,
      '<style>img{width:600px}</style>',
      (image) => `<p><img src="${image('private')}"></p>`,
    );
    await visit('/usual1');
    t.equal((await visit('/mid')).count('private.jpg'), 1);
    t.match((await compare('/mid')).asked, [/private.jpg$/]);
  });

  void t.test('a thumbnail of an image that the page also shows large is no news', async (t) => {
    const { visit } = await startWith(
      t,
      '',
      (image) => `<p><img src="${image()}" width="600"></p><ul><li><img src="${image()}" width="60"></ul>`,
    );
    await visit('/usual');
    const { count, reported } = await visit('/usual');
    t.same([count('a.jpg'), reported], [1, []]);
  });

  void t.test('nothing is measured until a slow style sheet has come', async (t) => {
    const sheet = held(Buffer.from('img{width:200px}'));
    const { origin } = await startProxy(t, {
      page: answering(html('', '<p><img src="/a.jpg"></p><link rel="stylesheet" href="/slow.css">'), {
        'content-type': 'text/html',
      }),
      'a.jpg': answering(SHAPES.usual ?? '', JPEG),
      'slow.css': (request, response) =>
        sheet.handler(request, response.setHeader('content-type', 'text/css')),
    });
    const tab = await browser.newPage();
    await tab.clock.install();
    const report = tab.waitForRequest('**/_/layout');
    await tab.goto(`${origin}/page`, { waitUntil: 'commit' });
    await until(() =>
      tab.evaluate(`!!self[Symbol.for('rightsize')] && document.images[0]?.naturalWidth > 0`),
    );
    await tab.clock.runFor(5000);
    sheet.release();
    t.match((await report).postDataJSON(), { images: [['/a.jpg', 200]] });
  });

  void t.test('a stated width counts', async (t) => {
    const { visit, compare } = await startWith(
      t,
      '<style>main{width:900px} img{max-width:100%;height:auto}</style>',
      (image) => {
        const width = image().includes('1') ? 120 : image().includes('wide') ? 2000 : 400;
        return `<main><p><img src="${image()}" width="${width}" height="${width}"></p></main>`;
      },
    );
    await visit('/usual1');
    for (const path of ['/usual', '/wide']) t.equal((await compare(path)).asked.length, 1);
  });

  void t.test("a slider's wrapping does not change a slot's name", async (t) => {
    const wrap = `for (const image of document.images) { const box = document.createElement('div'); image.replaceWith(box); box.append(image) }`;
    const { visit, compare } = await startWith(
      t,
      '<style>img{width:200px}</style>',
      (image) => `<ul><li><img src="${image()}"></ul><script>${wrap}</script>`,
    );
    for (const path of ['/usual1', '/usual2']) await visit(path);
    t.same((await compare('/tall')).reported, []);
  });

  void t.test('a redesign costs one more download, and leaves nothing blurred', async (t) => {
    const { visit, compare } = await startWith(t, '', (image) => {
      const column = image().includes('1') ? 150 : 900;
      return `<main style="width:${column}px"><p><img src="${image()}" style="max-width:100%"></p></main>`;
    });
    await visit('/usual1');
    t.equal((await compare('/usual')).asked.length, 2);
  });

  void t.test('a canvas that needs all the pixels marks the slot', async (t) => {
    const draw = `photo.decode().then(() => stage.getContext('2d').drawImage(photo, 0, 0))`;
    const { visit, compare } = await startWith(
      t,
      '',
      (image) =>
        `<p><img id="photo" src="${image()}" style="width:200px"></p><canvas id="stage"></canvas><script>${draw}</script>`,
    );
    await visit('/usual1');
    t.notMatch((await compare('/tall', { most: Infinity })).asked.join(), '_w=');
  });

  void t.test("a page's own list gets its slot's sizes", async (t) => {
    const { visit } = await startWith(
      t,
      '<style>img{width:200px}</style>',
      (image) => `<p><img src="${image()}" srcset="${image('b')} 300w, ${image()} 1800w" sizes="100vw"></p>`,
    );
    await visit('/usual1');
    const { count, reported } = await visit('/usual');
    t.same([count('a.jpg'), count('b.jpg'), reported], [0, 1, []]);
  });

  void t.test(
    'a listed file with pixels to spare stays, though its image is wider than was expected',
    async (t) => {
      const { visit } = await startWith(
        t,
        '<style>img{width:200px;height:130px;object-fit:cover}</style>',
        (image) =>
          `<p><img src="${image()}" srcset="${image('b')} 600w, ${image()} 1800w" sizes="100vw"></p>`,
      );
      await visit('/usual1');
      const { count } = await visit('/wide');
      t.same([count('a.jpg'), count('b.jpg')], [0, 1]);
    },
  );

  void t.test("a policy that a proxy in front adds, with only 'self', blocks nothing of ours", async (t) => {
    const policy = { 'content-security-policy': "script-src 'self'" };
    const { visit } = await startWith(t, '', (image) => `<p><img src="${image()}" width="200"></p>`, policy);
    await visit('/usual1');
    const { tab } = await visit('/tall');
    t.match(await tab.evaluate('[document.images[0].naturalWidth, document.images[0].currentSrc]'), [
      1200,
      /_w=/,
    ]);
  });

  void t.test('after five visits by Turbo, one copy of the script reports', async (t) => {
    const { visit } = await startWith(
      t,
      '<script src="/turbo.js"></script>',
      (image) => `<p><img src="${image()}" width="200"></p>`,
    );
    await visit('/usual9');
    const { tab, settle, reported } = await visit('/usual');
    for (let page = 1; page <= 5; page++) {
      reported.length = 0;
      await tab.evaluate(
        `new Promise((resolve) => { addEventListener('turbo:load', () => resolve()); Turbo.visit('/usual${page}') })`,
      );
      await settle();
    }
    t.ok(reported.length <= 1, 'at most one report', { reported });
    t.ok((await tab.locator('script[src*="client.js"]').count()) <= 1);
  });

  void t.test('a class that is toggled again has no image measured again', async (t) => {
    const { visit } = await startWith(
      t,
      '',
      (image) => `<p>${`<img src="${image()}" width="20">`.repeat(50)}</p>`,
    );
    const { tab, settle } = await visit('/usual');
    const toggle = async () => {
      await tab.evaluate(`document.body.classList.toggle('night')`);
      await settle();
    };
    await toggle();
    await toggle();
    await tab.evaluate(
      `reads = 0; { const read = getComputedStyle; getComputedStyle = (...given) => (reads++, read(...given)) }`,
    );
    await toggle();
    t.ok((await tab.evaluate<number>('reads')) < 10);
  });
  await Promise.resolve();
});
