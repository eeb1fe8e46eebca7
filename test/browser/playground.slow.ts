import type { Page } from 'playwright-core';
import sharp from 'sharp';
import t from 'tap';

import { fileSize } from '#src/file-size.js';
import { SAMPLES } from '#src/imaging/demo/samples.js';

import { TOKEN } from '../support/admin.js';
import { DEVICES, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { snapshotOf } from '../support/dashboard.js';
import { jpeg } from '../support/images.js';
import { forward, held, startOrigin } from '../support/origin.js';
import { REFINING_SECONDS } from '../support/refining.js';
import { folderOf, start, until } from '../support/server.js';

const NARROW = { ...DEVICES.phone, viewport: { width: 320, height: 640 } };
const NAME = '<b>a; "b".jpg';
const sources = folderOf({ [NAME]: await jpeg(1600, 400), 'z.jpg': await jpeg(300, 200) });

await t.test('it is off for a real source unless it is asked for', async (t) => {
  const { get } = await start(t, { sources });
  for (const path of ['/', '/img/_/playground', '/img/_/playground.json'])
    t.equal((await get(path)).status, 404, path);
});

await t.test('it shows the draft turn into the final, however long that takes', needsChromium, async (t) => {
  const afterRequests = 150;
  const { origin } = await start(t, {
    sources: folderOf({ 'a.jpg': await jpeg(300, 200) }),
    playground: true,
    refine: { enabled: true, afterRequests },
  });
  const page = await (await startBrowser(t)).newPage(DEVICES.desktop);
  let asked = 0;
  page.on('response', (response) => void (asked += Number(response.url().endsWith('/img/a.jpg'))));
  await page.clock.install();
  await page.goto(origin);
  await page.locator('#stage', { hasText: 'draft' }).waitFor();
  await until(async () => {
    await page.clock.fastForward(60_000);
    return asked >= afterRequests;
  }, 'the page to keep asking');
  const stage = await page.locator('#stage.final').textContent({ timeout: REFINING_SECONDS * 1000 });
  t.match(stage, /^final · score 7\d\.\d$/);
  t.match(await page.locator('#journey').textContent(), /^was a [\d.]+ KB WebP draft$/);
  t.equal(await page.locator('#format').textContent(), 'AVIF');
});

await t.test('it shows what the server sends to the chosen screen', needsChromium, async (t) => {
  const { origin } = await start(t, { sources, playground: true, adminToken: TOKEN });
  const page = await (await startBrowser(t)).newPage(NARROW);
  page.on('pageerror', (error) => t.fail(error.message));
  const reads = (id: string, text: string) =>
    t.resolves(page.locator(`#${id}`, { hasText: text }).waitFor(), `${id}: ${text}`);
  const answers = ['wröng ✓', TOKEN];
  page.on('dialog', (dialog) => void dialog.accept(answers.shift()));
  await page.goto(origin);
  await reads('width', '1366 px');
  t.same(answers, [], 'it asks for the token until it has the right one');
  await reads('format', 'WebP');
  await page.getByText('Phone').click();
  await reads('why-width', '390 px at 3× needs 1170 pixels. The next step of the ladder is 1280.');
  await page.getByText('Neither').click();
  await reads('format', 'JPEG');
  await page.locator('#viewport').fill('260');
  await reads('width', '800 px');
  await page.getByText('srcset', { exact: true }).click();
  await reads('markup', '/img/%3Cb%3Ea%3B%20%22b%22.jpg?w=320 320w');
  const cutOff = await page.evaluate(() =>
    [...document.querySelectorAll('main *')]
      .filter((one) => one.getBoundingClientRect().right > 309)
      .map(({ id }) => id),
  );
  t.same(cutOff, [], 'it fits a narrow phone');
  await page.getByAltText('z.jpg').click();
  await reads('why-width', 'nothing is enlarged');
  await page.locator('#path').fill('missing.jpg');
  await page.locator('#path').blur();
  await reads('error', 'There is no such image');
  t.same(await page.locator('dd').allTextContents(), ['–', '–', '–', '–']);
  t.ok(await page.locator('#copy').isDisabled(), 'there is nothing to copy');
  t.same(await page.context().cookies(), []);
  const { sentBytes, images, errors, tiers } = await snapshotOf({ origin });
  t.same([sentBytes, images, errors, Math.max(...Object.values(tiers))], [0, [], [], 0], 'it is no visitor');
  await page.getByRole('link', { name: 'Dashboard' }).click();
  await page.getByRole('link', { name: 'Playground' }).click();
  await reads('width', '1366 px');
});

/** The bytes of the file that the playground shows, once it is the answer to what has been chosen. */
async function shownAfter(page: Page, choose: () => Promise<unknown>) {
  const before = await page.locator('#after').getAttribute('src');
  await choose();
  await page.locator(`#compare:not(.loading) #after[src]:not([src="${before ?? ''}"])`).waitFor();
  return Buffer.from(
    await page.evaluate(async () => {
      const { src } = document.querySelector<HTMLImageElement>('#after') ?? { src: '' };
      return [...new Uint8Array(await (await fetch(src)).arrayBuffer())];
    }),
  );
}

await t.test(
  'each form of markup, pasted into an empty page, gives the file shown',
  needsChromium,
  async (t) => {
    const { origin } = await start(t, { sources, playground: true });
    const pages = { '/': '' };
    const site = await startSite(t, origin, pages, '/nothing/');
    const browser = await startBrowser(t);
    const page = await browser.newPage({ bypassCSP: true });
    await page.goto(origin);
    await page.locator('#compare:not(.loading)').waitFor();
    for (const [choice, width, deviceScaleFactor, accept, names] of [
      ['Phone', 390, 3, undefined, ['Cookie', 'srcset', 'URL']],
      ['Laptop', 1366, 1, undefined, ['Cookie', 'srcset', 'URL']],
      ['Tablet', 820, 2, undefined, ['Cookie', 'srcset', 'URL']],
      ['Neither', 820, 2, '*/*', ['Cookie', 'srcset', 'URL']],
      ['Data saver is on', 820, 2, '*/*', ['Cookie', 'URL']],
    ] as const) {
      const shown = await shownAfter(page, () => page.getByText(choice, { exact: true }).click());
      t.same(await page.locator('#forms label').allTextContents(), names);
      for (const name of names) {
        await page.locator('#forms').getByText(name, { exact: true }).click();
        const text = (await page.locator('#markup').textContent()) ?? '';
        pages['/'] = name === 'URL' ? `<img src="${text}">` : text;
        const headers = { ...(accept && { accept }), ...(choice.includes('saver') && { 'save-data': 'on' }) };
        // The URL is for any screen, and names the format where the browser's choice would differ.
        const tab = await browser.newPage(
          name === 'URL'
            ? {}
            : {
                viewport: { width, height: 700 },
                deviceScaleFactor,
                isMobile: width < 1000,
                extraHTTPHeaders: headers,
              },
        );
        const [answer] = await Promise.all([tab.waitForResponse(/\.jpg/), tab.goto(site.origin)]);
        t.ok((await answer.body()).equals(shown), `${choice}: ${name}`);
        await tab.close();
      }
    }
  },
);

await t.test(
  "a drawing's URL gives the file shown, and its page follows it to the final",
  needsChromium,
  async (t) => {
    const drawn = async (name: string) => (await SAMPLES.get(name)?.()) ?? '';
    const sources = folderOf({ 'logo.png': await drawn('logo.png'), 'chart.png': await drawn('chart.png') });
    const { origin } = await start(t, {
      sources,
      playground: true,
      refine: { enabled: true, afterRequests: 3 },
    });
    const page = await (await startBrowser(t)).newPage({ ...DEVICES.desktop, bypassCSP: true });
    await page.route('**/playground.json', async (route) => {
      const json = (await (await route.fetch()).json()) as object;
      await route.fulfill({ json: { ...json, images: ['logo.png', 'chart.png'] } });
    });
    await page.goto(origin);
    // As a PNG, the logo's draft is no lighter than its source.
    await page.getByText('Neither').click();
    await page.locator('#stage.original').waitFor();
    await page.locator('#stage.final').waitFor({ timeout: REFINING_SECONDS * 1000 });
    await page.getByAltText('chart.png').click();
    await page.locator('#forms').getByText('URL', { exact: true }).click();
    await page.locator('#markup-note', { hasText: 'neither AVIF nor WebP' }).waitFor();
    const url = (await page.locator('#markup').textContent()) ?? '';
    const isShown = async () => {
      const { byteLength } = await (await fetch(url)).arrayBuffer();
      return (await page.locator('#bytes').textContent()) === fileSize(byteLength);
    };
    t.ok(await until(isShown, 'the URL to give the file that is shown'));
  },
);

await t.test('it waits, recovers, and shows any source as it is', needsChromium, async (t) => {
  const slow = held(await jpeg(500, 250));
  const frames = await Promise.all([1, 2].map((seed) => jpeg(60, 40, seed)));
  const app = await startOrigin(t, {
    'slow.jpg': slow.handler,
    'a.svg': Buffer.from(
      '<svg xmlns="http://www.w3.org/2000/svg" width="24" height="24"><circle r="9"/></svg>',
    ),
    'a.gif': await sharp(frames, { join: { animated: true } })
      .gif()
      .toBuffer(),
    'a.tiff': await sharp(await jpeg(300, 200))
      .tiff({ quality: 5 })
      .toBuffer(),
    'flat.avif': await sharp({ create: { width: 900, height: 600, channels: 3, background: 'teal' } })
      .avif({ effort: 0 })
      .toBuffer(),
  });
  const server = await start(t, { sources: app.url, playground: true });
  let isDown = false;
  const front = await startOrigin(t, {}, (request, response) => {
    if (isDown) response.writeHead(502).end('Bad gateway');
    else forward(server.origin, request, response);
  });
  const page = await (await startBrowser(t)).newPage();
  const type = async (path: string) => {
    await page.locator('#path').fill(path);
    await page.keyboard.press('Enter');
  };
  const reads = (selector: string, hasText: string) =>
    t.resolves(page.locator(selector, { hasText }).waitFor(), `${selector}: ${hasText}`);
  await page.goto(`${front.url}/img/_/playground`);
  await reads('#error', 'Type the path');
  for (const [name, wanted] of [
    ['a.svg', 'f=original'],
    ['a.gif', 'f=original'],
    ['a.tiff', 'f=png'],
  ] as const) {
    await type(name);
    await page.locator(`#compare:not(.loading) #before[src*="${name}"]`).waitFor();
    t.match(await page.locator('#before').getAttribute('src'), wanted, name);
  }
  await type('slow.jpg');
  await reads('#compare-status', 'Loading');
  t.same(await page.locator('dd').allTextContents(), ['–', '–', '–', '–']);
  slow.release();
  await reads('#width', '500 px');

  isDown = true;
  await type('flat.avif');
  await page.getByText('Neither').click();
  await reads('#error', 'Trying again');
  isDown = false;
  await reads('#saved.bad', '−');
  t.equal(await page.locator('#error').textContent(), '');
});
