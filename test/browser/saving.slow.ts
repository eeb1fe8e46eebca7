import type { Page } from 'playwright-core';
import t from 'tap';

import { ADMIN, TOKEN } from '../support/admin.js';
import { html, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { folderOf, start } from '../support/server.js';
import { desktop, phone, SCRIPT, visitorsOf } from './support.js';

const FILES = {
  'a.jpg': await jpeg(2000, 1000),
  'b.jpg': await jpeg(1800, 900, 2),
  'c.jpg': await jpeg(1600, 800, 3),
};

const bodyWith = (root: string) =>
  `<img src="${root}/a.jpg" style="width:100%"><img src="${root}/b.jpg" style="width:50%">
  <div style="width:40%;height:20vw;background:url(${root}/c.jpg) 0/cover"></div>`;

/** By the browser's own records: each source once, less all that was downloaded in its place. */
async function savingOf(tab: Page) {
  const downloads = await tab.evaluate(() =>
    (performance.getEntriesByType('resource') as PerformanceResourceTiming[]).map((entry) => ({
      name: new URL(entry.name).pathname.replace(/.*\//, ''),
      bytes: entry.transferSize > 0 ? entry.encodedBodySize : 0,
    })),
  );
  const sources = Object.values(FILES).reduce((sum, { length }) => sum + length, 0);
  return downloads.reduce((left, { name, bytes }) => left - (name in FILES ? bytes : 0), sources);
}

for (const [mode, settings] of Object.entries({
  '/img/*': {},
  '/img/* with learning': { layout: { learn: true } },
  '--site': { site: true },
}))
  await t.test(
    `${mode}: the metrics' saving is what the browser's records give`,
    needsChromium,
    async (t) => {
      const isSite = 'site' in settings;
      const sources = folderOf({ ...FILES, 'index.html': html('', bodyWith('')) });
      const server = await start(t, { sources, adminToken: TOKEN, playground: true, ...settings });
      const site = await startSite(
        t,
        server.origin,
        { '/': html(SCRIPT, bodyWith('/img')) },
        isSite ? '/' : '/img/',
      );
      const browser = await startBrowser(t);
      const visit = visitorsOf(t, browser, site);
      const small = { ...desktop, viewport: { width: 600, height: 800 } };
      let real = 0;
      for (const [device, later] of [
        [phone, undefined],
        [small, undefined],
        [phone, { width: 844, height: 390 }],
        [small, { width: 1500, height: 800 }],
      ] as const) {
        const { tab, settle } = await visit(device, '/', { hasCookie: false });
        if (later) await tab.setViewportSize(later);
        await settle();
        real += await savingOf(tab);
      }
      const root = isSite ? '/_rightsize' : '';
      const metrics = (await server.get(`${root}/metrics`, ADMIN)).body.toString();
      const [saved = 0, resent = 0] = ['saved', 'resent'].map((name) =>
        Number(new RegExp(`^rightsize_${name}_bytes_total (\\d+)`, 'm').exec(metrics)?.[1]),
      );
      t.ok(resent > real * 0.05, `replacements of ${resent} bytes matter`);
      t.ok(Math.abs((saved - resent) / real - 1) < 0.02, `${saved} less ${resent}, against ${real}`);
    },
  );
