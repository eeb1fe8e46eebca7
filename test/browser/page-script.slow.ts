import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { type BrowserContextOptions, chromium, type Page } from 'playwright-core';
import { artworkTag, headScript, imgTag, pictureTag } from 'rightsize/markup';
import t, { type Test } from 'tap';

import {
  DEVICES,
  html,
  LAUNCH,
  needsChromium,
  type Pages,
  shown,
  startBrowser,
  startSite,
} from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { folderOf, start, until } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(2600, 1300), 'tall.jpg': await jpeg(1300, 2600) });
const fluid = imgTag('a.jpg', { priority: true });

await t.test('in Chromium', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  const { origin: upstream } = await start(t, { sources });

  async function visit(t: Test, device: BrowserContextOptions, pages: Pages, through = upstream) {
    const site = await startSite(t, through, pages);
    const context = await browser.newContext(device);
    t.teardown(() => context.close());
    const page = await context.newPage();
    page.on('pageerror', (error) => t.fail(error.message));
    await page.goto(site.origin);
    return { page, site, context };
  }
  const cookieOf = (page: Page) => page.evaluate(() => document.cookie);

  const expected = {
    phone: {
      guess: '1024 in 390x195',
      exact: '1280 in 390x195',
      half: '640 in 195x98',
      fixed: '400 in 200x100',
      srcset: '1440 in 390x195',
    },
    tablet: {
      guess: '1440 in 768x384',
      exact: '1600 in 768x384',
      half: '800 in 384x192',
      fixed: '400 in 200x100',
      srcset: '1920 in 768x384',
    },
    desktop: {
      guess: '1440 in 1280x640',
      exact: '2560 in 1280x640',
      half: '1280 in 640x320',
      fixed: '400 in 200x100',
      srcset: '2560 in 1280x640',
    },
  };
  for (const name of ['phone', 'tablet', 'desktop'] as const) {
    const [device, sizes] = [DEVICES[name], expected[name]];

    await t.test(
      `${name}: the first visit gets the guess and no reload, the second the exact width`,
      async (t) => {
        // The image comes first, as it does for a browser that looks ahead of the script.
        const { page, site, context } = await visit(t, device, {
          '/': html(
            '',
            `${fluid}<script>addEventListener('load', () => document.head.append(Object.assign(document.createElement('script'), { src: '/img/_/client.js' })))</script>`,
          ),
          '/next': html(headScript(), fluid + artworkTag('a.jpg', '720x', { class: 'half' })),
        });
        t.equal(await shown(page), sizes.guess);
        const cookie = await until(async () => (await context.cookies())[0]);
        t.hasStrict(cookie, {
          name: 'screen',
          value: `${device.deviceScaleFactor}%2C${device.viewport.width}`,
          path: '/',
          sameSite: 'Lax',
          secure: false,
        });
        await page.goto(`${site.origin}/next`);
        t.same([await shown(page, 'img:not(.half)'), await shown(page, '.half')], [sizes.exact, sizes.half]);
        t.equal(site.count('/next'), 1);
      },
    );

    await t.test(`${name}: client hints work with no cookie`, async (t) => {
      const headers = { 'accept-ch': 'Sec-CH-Width, Sec-CH-Viewport-Width, Sec-CH-DPR' };
      const body = html(
        '',
        `${imgTag('a.jpg')}<img class="half" src="/img/a.jpg?half" sizes="50vw" style="width:50vw">`,
      );
      const { page } = await visit(t, device, { '/': { headers, body } });
      t.same(
        [await shown(page, 'img:not(.half)'), await shown(page, '.half'), await cookieOf(page)],
        [sizes.exact, sizes.half, ''],
      );
    });

    await t.test(`${name}: srcset by width and by density`, async (t) => {
      const byWidth = imgTag('a.jpg', { class: 'wide', sizes: '100vw', width: 2600, height: 1300 });
      const { page } = await visit(t, device, {
        '/': html('', imgTag('a.jpg', { class: 'fixed', width: 200, height: 100 }) + byWidth),
      });
      t.same([await shown(page, '.fixed'), await shown(page, '.wide')], [sizes.fixed, sizes.srcset]);
    });

    await t.test(
      `${name}: reload mode reloads once, with the splash class, and the exact width arrives`,
      async (t) => {
        const note = `<script>addEventListener('pagehide', () => (sessionStorage.left ??= document.documentElement.className))</script>`;
        const { page, site } = await visit(t, device, {
          '/': html(note + headScript({ reload: true }), fluid),
          '/next': html(headScript({ reload: true }), ''),
        });
        await until(() =>
          shown(page).then(
            (size) => size === sizes.exact && site.count('/') - site.count('/img') === 2,
            () => false,
          ),
        );
        t.match(await page.evaluate(() => sessionStorage.left as string), 'artwork-reload-splash');
        t.equal(await page.evaluate(() => document.documentElement.className), '');
        await page.setViewportSize({ width: 360, height: 600 });
        await until(async () => (await cookieOf(page)).endsWith('%2C360'));
        await page.goto(`${site.origin}/next`);
        await delay(200);
        t.equal(site.count('/') - site.count('/img'), 3, 'neither a resize nor a current cookie reloads');
      },
    );

    await t.test(`${name}: redirect mode ends at a public URL`, async (t) => {
      const redirecting = await start(t, { sources, viewport: { delivery: 'redirect' } });
      const { page, site } = await visit(
        t,
        device,
        { '/': html(headScript(), ''), '/next': html('', fluid) },
        redirecting.origin,
      );
      await page.goto(`${site.origin}/next`);
      t.equal(await shown(page), sizes.exact);
      t.equal(site.count(`/img/a.jpg?w=${parseInt(sizes.exact)}&f=webp&q=dense`), 1);
    });
  }

  await t.test('the cookie follows resizing and zoom, and later images follow the cookie', async (t) => {
    const { page, context } = await visit(t, DEVICES.desktop, { '/': html(headScript(), '') });
    await page.setViewportSize({ width: 400, height: 700 });
    await until(async () => (await cookieOf(page)) === 'screen=2%2C400');
    await page.evaluate((tag) => (document.body.innerHTML = tag), fluid);
    t.equal(await shown(page), '800 in 400x200');
    const session = await context.newCDPSession(page);
    await session.send('Emulation.setDeviceMetricsOverride', {
      width: 320,
      height: 560,
      deviceScaleFactor: 2.5,
      mobile: false,
    });
    await until(async () => (await cookieOf(page)) === 'screen=2.5%2C320');
  });

  await t.test('the four measures, a cookie name, a nonce and data attributes', async (t) => {
    const device = { viewport: { width: 500, height: 700 }, screen: { width: 900, height: 1600 } };
    const measures = { window: 500, 'window-longer': 700, screen: 900, 'screen-longer': 1600 } as const;
    const headers = { 'content-security-policy': "script-src 'nonce-abc'" };
    const names = Object.keys(measures) as (keyof typeof measures)[];
    const pages = Object.fromEntries(
      names.map((measure) => [
        `/${measure}`,
        { headers, body: html(headScript({ measure, nonce: 'abc' }), '') },
      ]),
    );
    const { page, site } = await visit(t, device, {
      ...pages,
      '/': html('<script src="/img/_/client.js" data-cookie="view" data-measure="screen"></script>', ''),
      '/both': html(`${headScript({ measure: 'screen' })}<script src="/img/_/client.js"></script>`, ''),
    });
    t.equal(await cookieOf(page), 'view=1%2C900');
    for (const [path, width] of [...Object.entries(measures), ['both', 900]]) {
      await page.goto(`${site.origin}/${path}`);
      t.equal(await cookieOf(page), `view=1%2C900; screen=1%2C${width}`, String(path));
    }
  });

  await t.test('a domain carries the cookie to an image subdomain', async (t) => {
    const pages: Pages = { '/': '', '/set': html(headScript({ domain: 'site.test' }), '') };
    const { page, site } = await visit(t, { viewport: { width: 600, height: 400 } }, pages);
    pages['/next'] = html('', imgTag('a.jpg', { base: `http://images.site.test:${site.port}/img` }));
    await page.goto(`http://www.site.test:${site.port}/set`);
    await page.goto(`http://www.site.test:${site.port}/next`);
    t.equal(await shown(page), '640 in 600x300');
  });

  await t.test('in a frame it does nothing unless it is asked to', async (t) => {
    const inner = {
      plain: headScript(),
      flag: `<script>useArtworkInFrames = true</script>${headScript()}`,
      option: headScript({ frames: true }),
    };
    for (const [name, head] of Object.entries(inner)) {
      const { page } = await visit(t, DEVICES.desktop, {
        '/': '<iframe src="/inner" width="320"></iframe>',
        '/inner': html(head, ''),
      });
      t.equal(await cookieOf(page), name === 'plain' ? '' : 'screen=2%2C320', name);
    }
  });

  await t.test('with cookies blocked there is no reload, and the guess is shown', async (t) => {
    const preferences = JSON.stringify({ profile: { default_content_setting_values: { cookies: 2 } } });
    const profile = folderOf({ [join('Default', 'Preferences')]: preferences });
    const context = await chromium.launchPersistentContext(profile, { ...LAUNCH, ...DEVICES.desktop });
    t.teardown(() => context.close());
    const site = await startSite(t, upstream, { '/page': html(headScript({ reload: true }), fluid) });
    const page = await context.newPage();
    page.on('pageerror', (error) => t.fail(error.message));
    await page.goto(`${site.origin}/page`);
    await delay(300);
    t.same([await shown(page), await cookieOf(page), site.count('/page')], ['1440 in 1280x640', '', 1]);
  });

  await t.test('<picture> directs by media query and by type, and sizeAt changes the layout', async (t) => {
    const image = pictureTag('a.jpg', {
      sizes: '100vw',
      f: 'jpeg',
      formats: ['webp'],
      sources: [
        { media: '(max-width: 480px)', path: 'tall.jpg', width: 1300, height: 2600 },
        { media: '(max-width: 800px)', ar: '1:1' },
      ],
    });
    const artwork = artworkTag('a.jpg', '360x', {
      class: 'artwork',
      sizeAt: { 480: '320x@320', 800: '720x' },
    });
    const sizes = {
      phone: ['1300 in 390x780', '1280 in 390x195'],
      tablet: ['1300 in 768x768', '800 in 384x192'],
      desktop: ['2560 in 1280x640', '640 in 320x160'],
    };
    for (const name of ['phone', 'tablet', 'desktop'] as const) {
      const { page, site } = await visit(t, DEVICES[name], { '/': html(headScript(), image + artwork) });
      t.same([await shown(page, 'picture img'), await shown(page, '.artwork')], sizes[name], name);
      t.same([site.count('f=webp'), site.count('f=jpeg')], [1, 0]);
    }
  });

  await t.test('a lazy image keeps its place, and loads only when it is near', async (t) => {
    const tag = imgTag('a.jpg', { width: 300, height: 150, placeholder: '#336699' });
    const { page, site } = await visit(t, DEVICES.phone, {
      '/': html('', `<div style="height:20000px"></div>${tag}`),
    });
    t.hasStrict(await page.locator('img').boundingBox(), { width: 300, height: 150 });
    t.equal(site.count('a.jpg'), 0);
    await page.locator('img').scrollIntoViewIfNeeded();
    await until(() => site.count('a.jpg'));
    t.equal(await shown(page), '600 in 300x150');
  });

  await t.test('a lazy section loads the one fragment that fits, when it is near', async (t) => {
    const section =
      '<section data-fragments="/part/usual, /part/medium 800w, /part/small 480w, /part/sharp 480w 2x">Waiting</section>';
    const parts = Object.fromEntries(
      ['usual', 'medium', 'small', 'sharp'].map((name) => [`/part/${name}`, name]),
    );
    const body = html(
      '<script src="/img/_/client.js" data-lazy-sections></script>',
      `<div style="height:20000px"></div>${section}`,
    );
    const devices = {
      sharp: DEVICES.phone,
      medium: DEVICES.tablet,
      usual: DEVICES.desktop,
      small: { viewport: { width: 480, height: 600 } },
    };
    for (const [name, device] of Object.entries(devices)) {
      const { page, site } = await visit(t, device, { '/': body, ...parts });
      await delay(100);
      t.equal(site.count('/part/'), 0);
      await page.locator('section').scrollIntoViewIfNeeded();
      t.same(
        [await page.locator('[data-fragment-state=loaded]').textContent(), site.count('/part/')],
        [name, 1],
      );
    }
  });

  await t.test(
    'a lazy section takes nothing from another origin, and keeps its content when it fails',
    async (t) => {
      const other = await startSite(t, upstream, {
        '/part': { headers: { 'access-control-allow-origin': '*' }, body: 'Foreign' },
      });
      const { page } = await visit(t, DEVICES.desktop, {
        '/': html('<script src="/img/_/client.js" data-lazy-sections></script>', ''),
        '/upload': { headers: { 'content-disposition': 'attachment' }, body: 'Uploaded' },
        '/bounce': { status: 302, headers: { location: `${other.origin}/part` } },
      });
      const sections = [
        `${other.origin}/part`,
        '/bounce',
        '/upload',
        '/missing',
        'data:text/html,Inline',
      ].map((url) => `<p data-fragments="${url}">Kept</p>`);
      await page.evaluate((markup) => (document.body.innerHTML = markup), sections.join(''));
      await until(async () => (await page.locator('[data-fragment-state=failed]').count()) === 5);
      t.same([await page.locator('p').allTextContents(), other.count('/part')], [Array(5).fill('Kept'), 0]);
    },
  );

  await t.test("markup alone loads no section, since a visitor's comment can hold that too", async (t) => {
    const { page } = await visit(t, DEVICES.desktop, {
      '/': html('<script src="/img/_/client.js"></script>', '<p data-fragments="/part">Kept</p>'),
      '/part': 'Loaded',
    });
    // A section that is watched gets this attribute before the page has loaded.
    t.same(await page.locator('p').evaluate((one) => one.getAttributeNames()), ['data-fragments']);
  });
});
