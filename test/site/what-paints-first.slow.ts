import t, { type Test } from 'tap';

import { desktop, phone, visitorsOf } from '../browser/support.js';
import { html, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { send } from '../support/server.js';
import { answering, AS_PAGE, JPEG, startProxy } from './support.js';

const photo = await jpeg(1600, 800);
/** Even as the origin sends it, it weighs less than a WebP of `photo`. */
const light = await jpeg(800, 400);
const STYLE = '<link rel="stylesheet" href="/site.css">';
const CSS =
  '.hero{height:400px;background:url(/hero.jpg) 0 0/cover} img{width:200px;display:block} .far{margin-top:5000px}';
const HERO = '<div class="hero"></div>';

await t.test('in Chromium', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  t.jobs = 4;
  const startWith = async (t: Test, body: string) => {
    const state = { body, css: CSS };
    const { origin } = await startProxy(
      t,
      {
        page: (...exchange) =>
          answering(html(STYLE, state.body), { 'content-type': 'text/html' })(...exchange),
        'site.css': (...exchange) =>
          answering(state.css, { 'content-type': 'text/css', 'cache-control': 'public' })(...exchange),
        'light.jpg': answering(light, JPEG),
      },
      answering(photo, JPEG),
    );
    const site = await startSite(t, origin, {}, '/');
    const visitor = visitorsOf(t, browser, site);
    const tags = async (pattern: RegExp, path = '/page') =>
      (await send(site.origin, path, AS_PAGE)).body
        .toString()
        .replace(/<script.*<\/script>/s, '')
        .match(pattern) ?? [];
    return {
      state,
      site,
      visit: (device = desktop, path = '/page') => visitor(device, path, { hasCookie: false }),
      preloads: (path?: string) => tags(/<link rel="preload"[^>]*>/g, path),
      images: async () =>
        (await tags(/<img[^>]*>/g)).map((tag) => tag.replace(/ (srcset|sizes)="[^"]*"/g, '')),
    };
  };

  void t.test("the largest image goes first, and the page's `loading` stays", async (t) => {
    const body = `<img src="/a.jpg" style="width:600px" loading="lazy"><img src="/b.jpg"><img class="far" src="/c.jpg"><img src="/d.jpg" loading="eager">`;
    const { visit, images, preloads } = await startWith(t, body);
    await visit();
    t.same(await images(), [
      '<img fetchpriority="high" src="/a.jpg" style="width:600px" loading="lazy">',
      '<img src="/b.jpg">',
      '<img class="far" src="/c.jpg">',
      '<img src="/d.jpg" loading="eager">',
    ]);
    const { reported, count } = await visit();
    t.same([await preloads(), reported, count('.jpg')], [[], [], 4]);
  });

  void t.test('the largest image is preloaded only if the page names heavier ones before it', async (t) => {
    const [largest, others] = [
      '<img src="/light.jpg" style="width:600px">',
      '<img src="/b.jpg"><img src="/c.jpg">',
    ];
    const [first, last] = [await startWith(t, largest + others), await startWith(t, others + largest)];
    await first.visit();
    await last.visit();
    t.same(await first.preloads(), []);
    t.match(await last.preloads(), [/imagesrcset="\/light.jpg\?_w=/]);
    const { count, reported } = await last.visit();
    t.same([count('light.jpg'), reported], [1, []]);
  });

  void t.test('a background is preloaded for those viewports and that query, until a redesign', async (t) => {
    const { state, visit, preloads } = await startWith(t, HERO);
    await visit();
    t.same(await preloads(), [
      '<link rel="preload" as="image" fetchpriority="high" media="(min-width:1207px) and (max-width:1326px)" href="/hero.jpg">',
    ]);
    t.same(await preloads('/page?other'), []);
    const { extra, count } = await visit();
    t.same([extra().reports, count('hero.jpg')], [0, 1]);
    state.body = '<h1>Only text</h1>';
    t.equal((await visit(phone)).count('hero.jpg'), 0);
    await visit();
    t.same(await preloads(), []);
  });

  void t.test('an image that a script adds is preloaded at the size that it then gets', async (t) => {
    const adding = `setTimeout(() => document.body.append(Object.assign(new Image(), { src: '/a.jpg', style: 'width:600px' })), 400)`;
    const { visit, preloads } = await startWith(t, `<script>${adding}</script>`);
    await visit();
    t.match(await preloads(), [/imagesrcset="\/a.jpg\?_w=/]);
    const { sent, reported } = await visit();
    t.same([sent.filter((url) => url.includes('_w=')).length, reported], [1, []]);
  });

  void t.test('an image that a script adds after a resize gets the size for the new window', async (t) => {
    const adding = `add = (src) => { document.body.append(Object.assign(new Image(), { src, style: 'width:25vw' })) }`;
    const { visit } = await startWith(
      t,
      `<h1 style="font-size:200px">Text</h1><script>${adding}; add('/a.jpg')</script>`,
    );
    const narrow = { ...desktop, viewport: { width: 640, height: 800 } };
    const downloadsAt = async (start: typeof desktop, { viewport }: typeof desktop) => {
      const { tab, settle, sent } = await visit(start);
      await tab.setViewportSize(viewport);
      await settle();
      await tab.evaluate(`add('/b.jpg')`);
      await settle();
      return sent.filter((url) => url.includes('b.jpg?_w=')).map((url) => new URL(url).search);
    };
    for (const device of [desktop, narrow]) await downloadsAt(device, device);
    const expected = await downloadsAt(narrow, narrow);
    t.match(expected, [/^\?_w=1\d\d$/]);
    t.same(await downloadsAt(desktop, narrow), expected);
  });

  void t.test('a visitor whose styles are blocked changes nothing for the next', async (t) => {
    const { state, visit } = await startWith(t, '<img src="/a.jpg"><img src="/b.jpg">');
    const downloads = async () => (await visit()).sent.filter((url) => url.includes('.jpg')).sort();
    await visit();
    const before = await downloads();
    for (let round = 0; round < 2; round++) {
      state.css = '';
      await visit();
      state.css = CSS;
      t.same(await downloads(), before);
    }
    t.match(before, [/_w=184$/, /_w=184$/]);
  });
  await Promise.resolve();
});
