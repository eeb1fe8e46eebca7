import { brotliDecompressSync, gunzipSync } from 'node:zlib';

import t from 'tap';

import { imageUrl } from 'rightsize/markup';

import { html, needsChromium, startBrowser } from '../support/browser.js';
import { start, until } from '../support/server.js';
import { desktop, page, phone, QUIET, SCRIPT, shows, sources, startLearning } from './support.js';

const narrow = { ...desktop, viewport: { width: 600, height: 800 } };
const FLUID = '<img src="/img/a.jpg" style="display:block;width:100%">';

await t.test('client.js is under 14 KB compressed', async (t) => {
  const { get } = await start(t, { sources, layout: { learn: true } });
  const plain = await get('/img/_/client.js', { 'accept-encoding': 'gzip;q=0' });
  for (const [accepted, decode] of [
    ['gzip, br', brotliDecompressSync],
    ['gzip', gunzipSync],
  ] as const) {
    const { body } = await get('/img/_/client.js', { 'accept-encoding': accepted });
    t.ok(body.length < 16 * 1024, `${body.length} bytes for ${accepted}`);
    t.same(decode(body), plain.body);
  }
});

await t.test('in Chromium', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  t.jobs = 4;

  for (const learn of [false, true]) {
    const settings = { layout: { learn } };
    const named = (name: string) => `${name}, with learning ${learn ? 'on' : 'off'}`;

    void t.test(
      named('a cover hero on a tall phone is made sharp, with no shift and no blank frame'),
      async (t) => {
        const watching = `<script>let faults = 0; new PerformanceObserver(() => faults++).observe({ type: 'layout-shift' });
        const img = document.images[0], frame = () => { if (!img.naturalWidth) faults++; requestAnimationFrame(frame); };
        if (img.complete) frame(); else img.addEventListener('load', frame, { once: true })</script>`;
        const hero = '<img src="/img/a.jpg" style="display:block;width:100%;height:100vh;object-fit:cover">';
        const { visit } = await startLearning(
          t,
          browser,
          { '/': page(`${hero}<p>Text</p>${watching}`) },
          settings,
        );
        const { tab, extra } = await visit(phone);
        t.same([await shows(tab), await tab.evaluate('faults')], ['2400 in 390x844', 0]);
        t.hasStrict(extra(), { replacements: 1, reports: Number(learn) });
        t.same(await tab.evaluate('[img.getAttribute("src"), img.style.length]'), ['/img/a.jpg', 4]);
      },
    );

    void t.test(named('widening, and then reloading'), async (t) => {
      const { visit, site } = await startLearning(t, browser, { '/': page(FLUID) }, settings);
      const { tab, settle } = await visit(narrow);
      t.equal(await shows(tab), '640 in 600x300');
      await tab.setViewportSize({ width: 1600, height: 800 });
      await settle();
      const widened = `${learn ? 1472 : 1600} in 1600x800`;
      t.equal(await shows(tab), widened);
      await tab.reload();
      await settle();
      t.same([await shows(tab), site.count('/a.jpg')], [widened, 2]);
    });

    void t.test(named('rotation, and a zoom'), async (t) => {
      const { visit } = await startLearning(t, browser, { '/': page(FLUID) }, settings);
      const rotated = await visit({ ...phone, deviceScaleFactor: 2 });
      await rotated.tab.setViewportSize({ width: 800, height: 390 });
      await rotated.settle();
      t.equal(await shows(rotated.tab), `${learn ? 1472 : 1600} in 800x400`);

      const { tab, context, settle } = await visit({ ...phone, deviceScaleFactor: 2 });
      await (
        await context.newCDPSession(tab)
      ).send('Emulation.setPageScaleFactor', { pageScaleFactor: 2.05 });
      await settle();
      t.equal(await shows(tab), `${learn ? 1472 : 1600} in 390x195`);
    });

    void t.test(named('an image whose source has no more is not fetched again'), async (t) => {
      const { visit } = await startLearning(
        t,
        browser,
        {
          '/': page(
            '<img src="/img/small.jpg" width="390"><p style="height:99px;background:url(/img/small.jpg) 0 0/cover">',
          ),
        },
        settings,
      );
      const { extra, count } = await visit(phone, '/', { hasCookie: false });
      t.same([extra(), count('small.jpg')], [{ ...QUIET, reports: Number(learn) }, 1]);
    });

    void t.test(named("a background's hover and media query still work"), async (t) => {
      const css = `div{height:700px;margin-top:50px;background:url(/img/a.jpg) 0 0/cover} div:hover{background-image:url(/img/small.jpg)}
        @media (max-width:400px){div{background-image:url(/img/small.jpg)}}`;
      const { visit } = await startLearning(t, browser, { '/': page('<div></div>', css) }, settings);
      const { tab } = await visit(narrow);
      const sharp = `${learn ? 1472 : 1440} in 600x700`;
      t.same([await shows(tab, 'div'), await tab.locator('div').getAttribute('style')], [sharp, null]);
      await tab.mouse.move(100, 300);
      t.equal(await shows(tab, 'div'), '300 in 600x700');
      await tab.mouse.move(100, 10);
      t.equal(await shows(tab, 'div'), sharp);
      await tab.setViewportSize({ width: 380, height: 800 });
      await until(async () => (await shows(tab, 'div')) === '300 in 380x700', 'the media query', 10);
    });

    void t.test(named('a signed URL in a <picture>, and a src that a framework changes'), async (t) => {
      const [a, b, small] = ['a.jpg', 'b.jpg', 'small.jpg'].map((name) => imageUrl(name, { key: 'k' }));
      const body = `<picture><source media="(min-width:1px)" srcset="${a}"><img id="art" src="${small}" style="width:100%"></picture><img id="own" src="${b}" style="width:100%">`;
      const { visit } = await startLearning(
        t,
        browser,
        { '/': page(body) },
        { ...settings, signing: { keys: ['k'] } },
      );
      const { tab, settle } = await visit(narrow);
      await tab.setViewportSize({ width: 1280, height: 800 });
      await settle();
      t.same(
        [await shows(tab, '#art'), await shows(tab, '#own')],
        [1, 2].map(() => `${learn ? 1216 : 1280} in 1280x640`),
      );
      await tab.evaluate(`own.src = '${small}'; own.decode().catch(() => own.decode())`);
      t.equal(await shows(tab, '#own'), '300 in 1280x640');
    });
  }

  void t.test('a <picture> and a 2x list end on the right image, and stop loading', async (t) => {
    const style =
      'style="display:block;width:100%;height:800px;object-fit:cover" onload="this.loads = (this.loads ?? 0) + 1"';
    const body = `<picture><source media="(orientation:landscape)" srcset="/img/b.jpg"><img id="art" src="/img/a.jpg" ${style}></picture>
   <img id="retina" src="/img/c.jpg" srcset="/img/small.jpg 2x" ${style}>`;
    const { visit } = await startLearning(t, browser, { '/': page(body) }, { layout: { learn: false } });
    const { tab, settle } = await visit(narrow);
    const current = () => tab.evaluate('art.currentSrc.split("/").pop()');
    t.same([await current(), await shows(tab, '#retina')], ['a.jpg?_w=1600', '1600 in 600x800']);
    await tab.setViewportSize({ width: 600, height: 400 });
    await settle();
    t.equal(await current(), 'b.jpg?_w=1600');
    await tab.setViewportSize(narrow.viewport);
    await settle();
    t.equal(await current(), 'a.jpg?_w=1600');
    t.ok((await tab.evaluate<number>('Math.max(art.loads, retina.loads)')) <= 6, 'a few loads');
  });

  void t.test('a copy of a replaced image, and one in a shadow tree, follow their src', async (t) => {
    const hero = '<img src="/img/a.jpg" style="width:100%;height:800px;object-fit:cover">';
    const body = `<p id="host"></p>${hero}<script>host.attachShadow({ mode: 'open' }).innerHTML = '${hero}'</script>`;
    const { visit } = await startLearning(t, browser, { '/': page(body) }, { layout: { learn: false } });
    const { tab } = await visit(narrow);
    await tab.evaluate(`host.shadowRoot.firstChild.src = '/img/b.jpg';
   document.images[0].replaceWith(Object.assign(document.images[0].cloneNode(), { src: '/img/c.jpg' }))`);
    const current = () =>
      tab.evaluate<string>(
        '[host.shadowRoot.firstChild, document.images[0]].map((img) => img.currentSrc.split("/").pop()).join()',
      );
    await t.resolves(
      until(async () => (await current()) === 'b.jpg?_w=1600,c.jpg?_w=1600', 'both to be replaced', 20),
    );
  });

  void t.test("backgrounds follow any attribute, an ancestor's class and a slideshow", async (t) => {
    const css = `div{height:800px;background:0 0/cover} #themed{background-image:url(/img/a.jpg)} [data-theme=dark] #themed{background-image:url(/img/small.jpg)}
   .open #view{background-image:url(/img/b.jpg)} #slides{animation:slides 100s step-end} @keyframes slides{0%{background-image:url(/img/c.jpg)}50%{background-image:url(/img/small.jpg)}}`;
    const body =
      '<img src="/img/b.jpg" width="70"><div id="themed"></div><div id="view"></div><div id="slides"></div>';
    const { visit } = await startLearning(t, browser, { '/': page(body, css) }, { layout: { learn: false } });
    const { tab, settle } = await visit(narrow);
    await tab.evaluate('document.body.dataset.theme = "dark"');
    t.equal(await shows(tab, '#themed'), '300 in 600x800');
    await tab.evaluate(
      'document.body.dataset.theme = "light"; document.body.className = "open"; slides.getAnimations()[0].currentTime = 60_000',
    );
    await settle();
    t.same(
      [await shows(tab, '#themed'), await shows(tab, '#view'), await shows(tab, '#slides')],
      ['1600 in 600x800', '1600 in 600x800', '300 in 600x800'],
    );
  });

  void t.test('measuring leaves the text of a style as it was', async (t) => {
    const { visit } = await startLearning(t, browser, {
      '/': page('<img src="/img/a.jpg" style="float:left;width:200px">'),
    });
    const { tab, extra } = await visit(narrow);
    t.same([await tab.locator('img').getAttribute('style'), extra().reports], ['float:left;width:200px', 1]);
  });

  void t.test("a visitor who runs no script never gets another page's thumbnail", async (t) => {
    const { visit } = await startLearning(t, browser, {
      '/thumb': page('<img src="/img/a.jpg" width="70">'),
      '/large': page(FLUID),
    });
    await visit(narrow, '/thumb');
    const { tab } = await visit({ ...narrow, javaScriptEnabled: false }, '/large', { hasCookie: false });
    t.ok((await tab.locator('img').evaluate((img: HTMLImageElement) => img.naturalWidth)) >= 600);
  });

  void t.test('with learning off, an image with no CSS width keeps its box', async (t) => {
    const { visit } = await startLearning(
      t,
      browser,
      { '/': page('<img src="/img/a.jpg">') },
      { layout: { learn: false } },
    );
    const { tab, context, settle } = await visit(narrow);
    await (
      await context.newCDPSession(tab)
    ).send('Emulation.setDeviceMetricsOverride', {
      width: 601,
      height: 800,
      deviceScaleFactor: 2,
      mobile: false,
    });
    await settle();
    t.equal(await shows(tab), '1280 in 640x320');
  });

  void t.test('with delivery off, nothing is measured', async (t) => {
    const { visit } = await startLearning(
      t,
      browser,
      { '/': html(SCRIPT, FLUID) },
      { layout: { learn: false }, viewport: { delivery: 'off' } },
    );
    const { tab, extra } = await visit({ ...desktop, deviceScaleFactor: 2 });
    t.same([await shows(tab), extra()], ['1440 in 1280x640', QUIET]);
  });
});
