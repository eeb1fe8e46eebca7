import t from 'tap';

import { DEVICES, needsChromium, startBrowser } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { REFINING_SECONDS } from '../support/refining.js';
import { folderOf, start, until } from '../support/server.js';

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
  const { origin } = await start(t, { sources, playground: true });
  const page = await (await startBrowser(t)).newPage(DEVICES.phone);
  page.on('pageerror', (error) => t.fail(error.message));
  const reads = (id: string, text: string) =>
    t.resolves(page.locator(`#${id}`, { hasText: text }).waitFor(), `${id}: ${text}`);
  await page.goto(origin);
  await reads('width', '1366 px');
  await reads('format', 'WebP');
  await page.getByText('Phone').click();
  await reads('why-width', '390 px at 3× needs 1170 pixels. The next step of the ladder is 1280.');
  await page.getByText('Neither').click();
  await reads('format', 'JPEG');
  await page.locator('#viewport').fill('260');
  await reads('width', '800 px');
  await page.getByText('srcset', { exact: true }).click();
  await reads('markup', '/img/%3Cb%3Ea%3B%20%22b%22.jpg?w=320 320w');
  await page.getByAltText('z.jpg').click();
  await reads('why-width', 'nothing is enlarged');
  await page.locator('#path').fill('missing.jpg');
  await page.locator('#path').blur();
  await reads('error', 'There is no such image');
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, 'it fits a phone');
  t.same(await page.context().cookies(), []);
});
