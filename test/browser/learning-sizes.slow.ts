import t from 'tap';

import { headScript } from 'rightsize/markup';

import { html, needsChromium, startBrowser } from '../support/browser.js';
import { send, start } from '../support/server.js';
import { desktop, page, phone, QUIET, SCRIPT, shows, startLearning } from './support.js';

await t.test('in Chromium', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  // These mostly wait, for the script to report or to stay quiet.
  t.jobs = 4;

  void t.test('each kind of box is learned, and the next visitor gets its size at once', async (t) => {
    const cases = {
      thumbnail: ['<img src="/img/a.jpg" width="70">', '64 in 70x35', '216 in 70x35'],
      'max-width': [
        '<p style="width:300px"><img src="/img/a.jpg" style="max-width:100%">',
        '304 in 300x150',
        '864 in 300x150',
      ],
      'no CSS width': [
        '<div style="overflow:hidden"><img src="/img/a.jpg"></div>',
        '2400 in 2400x1200',
        '2400 in 2400x1200',
      ],
      'height alone': ['<img src="/img/logo.jpg" style="height:31px">', '310 in 310x31', '870 in 310x31'],
      'cover hero': [
        '<img src="/img/a.jpg" style="display:block;width:100%;height:100vh;object-fit:cover">',
        '1472 in 1280x800',
        '2400 in 390x844',
      ],
      contained: [
        '<img src="/img/a.jpg" style="width:300px;height:50px;object-fit:contain">',
        '92 in 300x50',
        '304 in 300x50',
      ],
      'beside text in a flex row': [
        `<div style="display:flex;width:380px"><div><img src="/img/a.jpg" style="max-width:100%"></div><p style="flex:0 1 2400px"></p></div>`,
        '2400 in 190x95',
        '2400 in 190x95',
      ],
      'a source that is too small': [
        '<img src="/img/small.jpg" width="350">',
        '300 in 350x175',
        '300 in 350x175',
      ],
      'a crop': ['<img src="/img/a.jpg?ar=1:1" width="100">', '92 in 100x100', '304 in 100x100'],
      'a size of its own': ['<img src="/img/a.jpg?w=50" width="100">', '50 in 100x50', '50 in 100x50'],
    };
    t.jobs = 2;
    for (const [name, [body = '', onDesktop, onPhone]] of Object.entries(cases)) {
      void t.test(name, async (t) => {
        const { visit } = await startLearning(t, browser, { '/': page(body) });
        const both = (hasCookie: boolean) =>
          Promise.all([desktop, phone].map((device) => visit(device, '/', { hasCookie })));
        await both(false);
        const next = await both(true);
        t.same(
          next.map(({ extra }) => extra()),
          [QUIET, QUIET],
        );
        t.same(await Promise.all(next.map(({ tab }) => shows(tab))), [onDesktop, onPhone]);
      });
    }
    await Promise.resolve();
  });

  void t.test('backgrounds: a cover, a sprite, a sized layer and a pseudo-element', async (t) => {
    const css = `div{width:200px;height:200px} #cover{background:url(/img/a.jpg) center/cover} #sprite{background:url(/img/logo.jpg) -900px 0}
      #layer{background:linear-gradient(rgba(0,0,0,.5),#0000),url(/img/b.jpg) 0 0/50% auto} #pseudo::after{content:'';display:block;width:60px;height:60px;background:url(/img/c.jpg) 0 0/contain}`;
    const { visit } = await startLearning(t, browser, {
      '/': html(
        `${SCRIPT}<link rel="stylesheet" href="/site.css">`,
        '<div id="cover"></div><div id="sprite"></div><div id="layer"></div><div id="pseudo"></div>',
      ),
      '/site.css': { headers: { 'content-type': 'text/css' }, body: css },
    });
    const first = await visit(desktop);
    t.equal(
      await shows(first.tab, '#sprite'),
      '1500 in 200x200',
      'a sprite that arrived scaled is put right',
    );
    const { tab, extra } = await visit(desktop);
    t.same(extra(), QUIET);
    t.same(
      await Promise.all([
        shows(tab, '#cover'),
        shows(tab, '#sprite'),
        shows(tab, '#layer'),
        shows(tab, '#pseudo', '::after'),
      ]),
      ['368', '1500', '92', '64'].map((pixels) => `${pixels} in 200x200`),
    );
  });

  void t.test('tabs, sliders, lazy images and images that are added later', async (t) => {
    const body = `<div id="tab" hidden><img src="/img/a.jpg" width="200"></div>
      <div style="display:flex;width:300px;overflow:hidden"><p style="flex:0 0 300px"></p><img id="slide" src="/img/b.jpg" style="width:300px;visibility:hidden"></div>
      <div style="height:9000px"></div><img id="lazy" src="/img/c.jpg" loading="lazy" width="120" height="60">`;
    const { visit } = await startLearning(t, browser, { '/': page(body) });
    const browse = async () => {
      const visitor = await visit(desktop);
      await visitor.tab.evaluate(`tab.hidden = false; lazy.scrollIntoView();
        document.body.insertAdjacentHTML('beforeend', '<p><img id="later" src="/img/logo.jpg" width="400">')`);
      await visitor.settle();
      return visitor;
    };
    await browse();
    const { tab, extra } = await browse();
    t.same(extra(), QUIET);
    t.same(await Promise.all(['#tab img', '#slide', '#lazy', '#later'].map((name) => shows(tab, name))), [
      '184 in 200x100',
      '304 in 300x150',
      '128 in 120x60',
      '370 in 400x40',
    ]);
  });

  void t.test('one URL as a thumbnail and as a large image, on one page and on two', async (t) => {
    const [small, large] = [
      '<img id="small" src="/img/a.jpg" width="80">',
      '<img id="large" src="/img/a.jpg" width="800">',
    ];
    const { visit, site } = await startLearning(t, browser, {
      '/both': page(small + large),
      '/list': page(small),
      '/item/1': page(large),
      '/item/2': page(large),
    });
    for (const path of ['/list', '/item/1', '/both']) await visit(desktop, path);
    const both = await visit(desktop, '/both');
    t.same([both.extra(), await shows(both.tab, '#small')], [QUIET, '736 in 80x40']);

    const { tab, extra, settle } = await visit(desktop, '/list');
    t.equal(await shows(tab), '76 in 80x40');
    await tab.goto(`${site.origin}/item/2`);
    await settle();
    t.match(
      [extra().reports, await shows(tab)],
      [1, /^(736|1280) in 800x400$/],
      'the cached thumbnail is not left on the next page',
    );
    await tab.goto(`${site.origin}/img/a.jpg`);
    t.equal(
      await tab.evaluate('document.images[0].naturalWidth'),
      1280,
      'opened by itself, it follows the cookie',
    );
  });

  void t.test('a first visit gets what was learned for the usual screen, after a restart too', async (t) => {
    const { visit, server, site, settings } = await startLearning(t, browser, {
      '/': html('', `<img src="/img/a.jpg" width="100">${SCRIPT}`),
    });
    await visit(phone);
    await server.close();
    site.upstream = (await start(t, settings)).origin;
    const { tab, extra } = await visit(phone, '/', { hasCookie: false });
    t.same([extra(), await shows(tab)], [QUIET, '304 in 100x50']);
  });

  void t.test(
    'after a redesign nobody sees too few pixels, and a few reports set the new size',
    async (t) => {
      const pages = { '/': page('<img src="/img/a.jpg" width="200">') };
      const { visit } = await startLearning(t, browser, pages);
      await visit(desktop);
      for (const [width, replacements, expected] of [
        [800, 1, '736 in 800x400'],
        [100, 0, '736 in 100x50'],
      ] as const) {
        pages['/'] = page(`<img src="/img/a.jpg" width="${width}">`);
        for (let count = 0; count < 2; count++) {
          const { tab, extra } = await visit(desktop);
          t.same([extra(), await shows(tab)], [{ ...QUIET, reports: 1, replacements }, expected]);
        }
      }
      const last = await visit(desktop);
      t.same([last.extra(), await shows(last.tab)], [QUIET, '92 in 100x50']);
    },
  );

  void t.test(
    'an element has its natural size at its one load event, and an editor is left alone',
    async (t) => {
      const body = `<script>seen = []</script><img id="photo" src="/img/a.jpg" width="100" onload="seen.push(this.naturalWidth)">
      <p id="editor" contenteditable><img src="/img/b.jpg" width="100"></p>`;
      const { visit } = await startLearning(t, browser, { '/': page(body) });
      for (const expected of [
        ['1280', '1280'],
        ['92', '2400'],
      ]) {
        const { tab } = await visit(desktop);
        t.same(await tab.evaluate('[seen, editor.getHTML()]'), [
          [2400],
          '<img src="/img/b.jpg" width="100">',
        ]);
        t.same(
          [await shows(tab, '#photo'), await shows(tab, '#editor img')],
          expected.map((pixels) => `${pixels} in 100x50`),
        );
      }
    },
  );

  void t.test("a link's target, a poster, a mask, a border and a texture get the whole source", async (t) => {
    const uses = {
      link: '<a href="/img/a.jpg">Open</a>',
      poster: '<video poster="/img/a.jpg"></video>',
      mask: '<p style="mask:url(/img/a.jpg)">Text</p>',
      border: '<p style="border:9px solid;border-image:url(/img/a.jpg) 99">Text</p>',
    };
    const pages = Object.fromEntries(
      Object.entries(uses).map(([name, use]) => [
        `/${name}`,
        page(`<img src="/img/a.jpg" width="100">${use}`),
      ]),
    );
    pages['/texture'] = page('<script>new Image().src = "/img/a.jpg"</script>');
    const { visit } = await startLearning(t, browser, pages);
    const widths = Object.keys(pages).map(async (path) => {
      await visit(desktop, path);
      const { tab, extra } = await visit(desktop, path);
      const pixels =
        'async () => { const image = Object.assign(new Image(), { src: "/img/a.jpg" }); await image.decode(); return image.naturalWidth }';
      return [path, await tab.evaluate(`(${pixels})()`), extra().reports];
    });
    t.same(
      await Promise.all(widths),
      Object.keys(pages).map((path) => [path, 2400, 0]),
    );
  });

  void t.test("a liar's size costs one download, moves no box for good, and is corrected", async (t) => {
    const { visit, server, site } = await startLearning(t, browser, {
      '/': page('<p style="width:600px"><img src="/img/a.jpg" style="max-width:100%">'),
    });
    await server.get('/img/a.jpg');
    const lie = JSON.stringify({ viewport: 1280, density: 1, images: [['/img/a.jpg', 8]] });
    await send(server.origin, '/img/_/layout', { referer: `${site.origin}/` }, 'POST', lie);
    const { tab, extra } = await visit(desktop);
    t.same([extra(), await shows(tab)], [{ ...QUIET, reports: 1, replacements: 1 }, '608 in 600x300']);
    await visit(desktop);
    t.same((await visit(desktop)).extra(), QUIET);
  });

  void t.test('a visitor whose copy is from before anything was learned reports only once', async (t) => {
    const { visit } = await startLearning(t, browser, { '/': page('<img src="/img/a.jpg" width="100">') });
    const { tab, extra, settle } = await visit(desktop);
    await tab.reload();
    await settle();
    t.hasStrict(extra(), { reports: 1, replacements: 0 });
  });

  for (const [name, settings, script] of [
    ['with redirects', { viewport: { delivery: 'redirect' }, width: { allowed: [640] } }, SCRIPT],
    ['beside the inline script', {}, headScript() + SCRIPT],
  ] as const) {
    void t.test(name, async (t) => {
      const { visit } = await startLearning(
        t,
        browser,
        { '/': html(script, '<img src="/img/a.jpg" width="100">') },
        settings,
      );
      await visit(phone);
      const { tab, extra } = await visit(phone);
      t.hasStrict(extra(), { reports: 0, replacements: 0 });
      t.equal(await shows(tab), '304 in 100x50');
    });
  }

  void t.test('on another host name, over plain HTTP', async (t) => {
    const pages = { '/': '' };
    const { visit, site } = await startLearning(t, browser, pages);
    const images = `http://img.shop.test:${site.port}/img`;
    pages['/'] = html(
      `<script src="${images}/_/client.js" data-domain="shop.test"></script>`,
      `<img src="${images}/a.jpg" width="100">`,
    );
    const options = { origin: `http://www.shop.test:${site.port}`, hasCookie: false };
    await visit(phone, '/', options);
    const { tab, extra } = await visit(phone, '/', options);
    t.hasStrict(extra(), { reports: 0, replacements: 0 });
    t.equal(await shows(tab), '304 in 100x50');
  });

  void t.test('a page whose reports and questions are blocked works as without them', async (t) => {
    const headers = { 'content-security-policy': "connect-src 'none'" };
    const { visit, site } = await startLearning(t, browser, {
      '/': { headers, body: page('<img src="/img/a.jpg" width="100">') },
    });
    await visit(desktop);
    t.same([await shows((await visit(desktop)).tab), site.count('/_/layout')], ['1280 in 100x50', 0]);
  });
});
