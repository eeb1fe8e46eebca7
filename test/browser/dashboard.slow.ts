import type { Page, Route } from 'playwright-core';
import t, { type Test } from 'tap';

import { fileSize } from '#src/file-size.js';

import { metric, TOKEN } from '../support/admin.js';
import { DEVICES, html, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { DASHBOARD } from '../support/dashboard.js';
import { jpeg } from '../support/images.js';
import { folderOf, start, until, WEBP } from '../support/server.js';

const NAME = '<img src=x onerror=alert(1)>.jpg';
const HOSTILE = `/img/${encodeURIComponent(NAME)}?w=400`;
const sources = folderOf({ [NAME]: await jpeg(1200, 600), 'z.jpg': await jpeg(300, 200) });

function watch(t: Test, page: Page) {
  page.on('pageerror', (error) => t.fail(error.message));
  page.on('dialog', () => t.fail('A name ran as a script'));
  page.on('console', (message) => {
    if (message.text().includes('Content Security Policy')) t.fail(message.text());
  });
  return (selector: string, hasText: string) =>
    t.resolves(page.locator(selector, { hasText }).first().waitFor(), `${selector}: ${hasText}`);
}

await t.test('it asks for the token, and keeps it for the tab only', needsChromium, async (t) => {
  const { origin, close } = await start(t, { sources, adminToken: TOKEN });
  const context = await (await startBrowser(t)).newContext(DEVICES.desktop);
  const page = await context.newPage();
  const reads = watch(t, page);
  const urls: string[] = [];
  page.on('request', (request) => urls.push(request.url()));
  const enter = async (token: string) => {
    await page.getByLabel('Admin token').fill(token);
    await page.keyboard.press('Enter');
  };
  await page.goto(`${origin}/admin`);
  for (const wrong of ['hunter3', 'пароль']) {
    await enter(wrong);
    await reads('#token-error', 'That is not the admin token.');
  }
  await page.route('**/data', (route) => route.abort(), { times: 1 });
  await enter(TOKEN);
  await reads('#offline', 'The server does not answer');
  t.equal(
    await page.locator('#token-error').textContent(),
    '',
    'an outage does not make the right token wrong',
  );
  await reads('#images-empty', 'No images have been sent yet');
  await page.reload();
  await reads('#origins', 'Not asked yet');
  t.same(
    urls.filter((url) => url.includes(TOKEN) || !url.startsWith(origin)),
    [],
  );
  t.same(await context.storageState(), { cookies: [], origins: [] });

  await page.getByText('Sign out').click();
  await reads('#sign-in', 'Admin token');
  t.equal(await page.evaluate(() => sessionStorage.length), 0);
  await enter(TOKEN);
  await reads('#errors-empty', 'No request has failed');
  await close();
  await reads('#offline', 'The server does not answer');
});

await t.test('it shows the figures, and compares and purges by keyboard', needsChromium, async (t) => {
  const server = await start(t, { sources, adminToken: TOKEN, playground: true });
  for (const url of [HOSTILE, HOSTILE, HOSTILE, '/img/z.jpg?w=50', HOSTILE.replace('.jpg', '.png')])
    await server.get(url, WEBP);
  const page = await (await startBrowser(t)).newPage(DEVICES.phone);
  const reads = watch(t, page);
  await page.goto(server.origin + DASHBOARD);
  await page.getByLabel('Admin token').fill(TOKEN);
  await page.keyboard.press('Enter');
  const weight = fileSize(await metric(server, 'source_bytes_total'));
  await reads('#sources', weight);
  await reads('#sent', fileSize(await metric(server, 'sent_bytes_total')));
  await reads('#hits', '50.0%');
  const isDrawn = await page
    .locator('#bars i')
    .evaluateAll((bars) =>
      bars
        .map((bar) => getComputedStyle(bar, '::before'))
        .some(({ height, backgroundColor }) => parseFloat(height) > 0 && !backgroundColor.endsWith(', 0)')),
    );
  t.ok(isDrawn, "the chart has a bar for the sources' weight");
  await reads('#rows tr:first-child .source', '1200 × 600');
  await reads('#rows tr:first-child .sent', '400 × 200');
  await reads('#errors', NAME.replace('.jpg', '.png'));
  t.same(await page.locator('#rows th').allTextContents(), [NAME, 'z.jpg']);
  await reads('#rows tr:first-child .reason', 'Sized by its URL.');
  t.equal(await page.locator('main img').count(), 0);
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, 'it fits a phone');

  await page.getByRole('button', { name: 'Sign out' }).focus();
  await page.keyboard.press('Tab');
  await page.keyboard.press('ArrowRight');
  await page.getByRole('img', { name: new RegExp(`sources of ${weight}, in the last hour$`) }).waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await reads('#after-label', 'Sent · 400 px WebP');
  await reads('#compare-name', NAME);
  t.equal(await page.locator('#before').evaluate((image: HTMLImageElement) => image.naturalWidth), 1200);
  await page.keyboard.press('ArrowRight');
  t.match(await page.locator('#compare').getAttribute('style'), '--split: 51%');
  await page.keyboard.press('Escape');

  for (let time = 0; time < 5; time++) await server.get('/img/z.jpg?w=300&f=png');
  await reads('#rows tr:first-child', 'z.jpg');
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await reads('#purge-name', NAME);
  t.equal((await server.get(HOSTILE, WEBP)).via, 'memory', 'nothing goes before it is confirmed');
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await reads('#notice', `Purged ${NAME}`);
  t.equal((await server.get(HOSTILE, WEBP)).via, 'miss');

  await page.setViewportSize({ width: 1280, height: 800 });
  await page.getByRole('button', { name: 'Compare z.jpg' }).click();
  await reads('#before-label', 'Source · 300 px');
  await page.keyboard.press('Escape');

  const purges: Route[] = [];
  await page.route('**/images/*', (route) => purges.push(route));
  await page.getByRole('button', { name: 'Purge z.jpg' }).click();
  await reads('#purge-dialog', 'Browsers and CDNs keep');
  await page.locator('#purge-confirm').dblclick();
  await reads('#purge-confirm', 'Purging…');
  await (await until(() => purges[0], 'the purge')).continue();
  await reads('#notice', 'Purged z.jpg');
  t.equal(purges.length, 1);
});

await t.test('a long list opens on request', needsChromium, async (t) => {
  const image = await jpeg(40, 20);
  const names = Array.from({ length: 12 }, (_, index) => `${'long-name'.repeat(20)}${index}.jpg`);
  const sources = folderOf(Object.fromEntries(names.map((name) => [name, image])));
  const { origin, get } = await start(t, { sources, playground: true });
  for (const name of names) await get(`/img/${name}`);
  const page = await (await startBrowser(t)).newPage(DEVICES.phone);
  await page.goto(origin + DASHBOARD);
  await page.getByText('Show all 12').waitFor();
  t.equal(await page.locator('#rows tr').count(), 8);
  await page.getByText('Show all 12').click();
  t.equal(await page.locator('#rows tr').count(), 12);
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, 'long names wrap');
});

await t.test('when it is open, a page of another site can read nothing', needsChromium, async (t) => {
  // Under the prefix, the images' own preflight answers for these routes too.
  const { origin } = await start(t, { sources, playground: true, prefix: '/', cors: { origins: ['*'] } });
  const site = await startSite(t, origin, { '/': html('', '') });
  const page = await (await startBrowser(t)).newPage();
  const read = (url: string) =>
    page.evaluate(async (url) => (await fetch(url, { headers: { 'rightsize-dashboard': '1' } })).status, url);
  await page.goto(site.origin);
  t.equal(await read(`${origin}${DASHBOARD}/data`), 401);
  await page.goto(origin.replace('127.0.0.1', 'rebound.test') + DASHBOARD);
  await watch(t, page)('#offline', "only for a browser on the server's own machine");
  await page.goto(origin + DASHBOARD);
  t.equal(await read(`${DASHBOARD}/data`), 200);
});
