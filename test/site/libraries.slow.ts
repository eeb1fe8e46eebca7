import type { Page } from 'playwright-core';
import t from 'tap';

import { desktop, visitorsOf } from '../browser/support.js';
import { html, needsChromium, startBrowser, startSite } from '../support/browser.js';
import { forward, startOrigin } from '../support/origin.js';
import { CASES, FILES, type PageCase } from './page-cases.js';
import { startProxy, tagged } from './support.js';

const TYPES: Record<string, string> = {
  js: 'text/javascript',
  css: 'text/css',
  jpg: 'image/jpeg',
  png: 'image/png',
};

function filesOf({ head = '', body }: PageCase) {
  const files = Object.entries(FILES).map(([name, file]) => {
    const headers = { 'content-type': TYPES[name.split('.')[1] ?? ''], 'cache-control': 'max-age=600' };
    return [name, tagged(file, '"1"', headers)] as const;
  });
  return {
    ...Object.fromEntries(files),
    page: tagged(html(head, body), '"1"', { 'content-type': 'text/html' }),
  };
}

/** Each image that can be seen: its natural width, its box, and whether it has the pixels for that. */
function imagesOn(tab: Page) {
  return tab.evaluate(() =>
    Promise.all(
      [...document.images]
        .filter((image) => image.naturalWidth > 1 && image.checkVisibility({ visibilityProperty: true }))
        .map(async (image) => {
          const { width, height, top } = image.getBoundingClientRect();
          const copy = Object.assign(new Image(), { src: image.currentSrc });
          await copy.decode();
          const isSharp = copy.naturalWidth >= Math.min(width, image.naturalWidth) * 0.9;
          return { name: image.src.replace(/.*\/|[?&]_w=.*/g, ''), box: [width, height, top], isSharp };
        }),
    ),
  );
}

/** Boxes may differ by the rounding of a scaled image's height. */
function alike(found: Awaited<ReturnType<typeof imagesOn>>, wanted: typeof found) {
  return found.map((image) => {
    const same = wanted.find(
      ({ name, box }) =>
        name === image.name && box.every((side, at) => Math.abs(side - (image.box[at] ?? NaN)) <= 0.5),
    );
    return { name: image.name, isSharp: image.isSharp, box: same ? 'the same' : image.box };
  });
}

await t.test('pages behave as they do without Rightsize', needsChromium, async (t) => {
  const browser = await startBrowser(t);
  t.jobs = 4;
  for (const [name, page] of Object.entries(CASES)) {
    void t.test(name, async (t) => {
      const { app, origin } = await startProxy(t, filesOf(page));
      const front = await startOrigin(t, {}, (request, response) => {
        if (page.failsSizes && request.url?.includes('_w=')) response.writeHead(404).end();
        else forward(origin, request, response);
      });
      const [direct, through] = await Promise.all(
        [app.url, front.url].map(async (upstream) => {
          const visit = visitorsOf(t, browser, await startSite(t, upstream, {}, '/'));
          return () => visit(desktop, '/page', { hasCookie: false });
        }),
      );
      if (!direct || !through) throw new Error('No sites');
      const outcomeOf = async ({ tab, settle, errors }: Awaited<ReturnType<typeof direct>>, acts = true) => {
        if (acts && page.act) await page.act(tab).then(settle);
        const result: unknown = page.result && (acts || !page.act) ? await tab.evaluate(page.result) : '';
        return { result, errors, images: await imagesOn(tab) };
      };
      const [plain, first] = await Promise.all([direct(), through()]);
      const [atRest, wanted] = [await outcomeOf(plain, false), await outcomeOf(plain)];
      const compare = (found: typeof wanted, expected: typeof wanted, who: string) => {
        t.same(found.result, expected.result, `${who}: the result`);
        t.same(found.errors, [], `${who}: errors`);
        // A library may add an element of its own for an image that has a `srcset`.
        const distinct = (images: typeof wanted.images) =>
          [...new Set(alike(images, expected.images).map((image) => JSON.stringify(image)))].sort();
        t.same(distinct(found.images), distinct(expected.images), `${who}: the images`);
      };
      compare(await outcomeOf(first, false), atRest, 'the first visitor');

      // A download that a script makes anyway shows only once the page has been rewritten.
      if (!page.isResized) await through();
      const later = await through();
      // Once a service worker has claimed the page, the browser may ask its cache for the same URL again.
      const sizes = [...new Set(later.sent.filter((url) => url.includes('_w=')))];
      if (page.isResized !== undefined) {
        t.equal(sizes.length > 0, page.isResized, 'whether it is resized');
        t.same(
          later.reported.filter((text) => !text.includes('"images":[]')),
          [],
          'no size is news',
        );
      }
      t.equal(
        new Set(sizes.map((url) => url.replace(/[?&]_w=.*/, ''))).size,
        sizes.length,
        'one size of each',
      );
      compare(await outcomeOf(later), wanted, 'a later visitor');
      for (const [who, visitor] of Object.entries({
        'the first visitor again': first,
        'a later one again': later,
      })) {
        await visitor.tab.goto(visitor.tab.url());
        await visitor.settle();
        compare(await outcomeOf(visitor), wanted, who);
      }
      await Promise.all([plain, first, later].map(({ context }) => context.close()));
    });
  }
  await Promise.resolve();
});
