import { setTimeout as delay } from 'node:timers/promises';

import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import type { Test } from 'tap';

import type { Tree } from '#src/config/layers.js';

import { TOKEN } from '../support/admin.js';
import { DEVICES, html, type Pages, startSite } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { folderOf, start, until } from '../support/server.js';

export const { phone } = DEVICES;
export const desktop = { viewport: { width: 1280, height: 800 }, deviceScaleFactor: 1 };

export const SCRIPT = '<script src="/img/_/client.js"></script>';

/** a.jpg, b.jpg and c.jpg are 2400x1200, logo.jpg is 1500x150, and small.jpg is 300x150. */
const photo = await jpeg(2400, 1200);
export const sources = folderOf({
  'a.jpg': photo,
  'b.jpg': photo,
  'c.jpg': photo,
  'logo.jpg': await jpeg(1500, 150),
  'small.jpg': await jpeg(300, 150),
});

export const page = (body: string, css = '') => html(`${SCRIPT}<style>${css}</style>`, body);

/** Time for a download's events to reach the script, which no timer or request shows. */
const QUIET_MS = 700;

/**
 * On a busy machine the script's next step may be seconds away, so the page keeps a list of what it waits for.
 * `workDone` gives a count of all that has ended, or nothing while some is left.
 */
const TRACK_WORK = `{
  const pending = new Set();
  let ended = 0;
  const end = (work) => (ended += pending.delete(work));
  const track = (start) =>
    function (...given) {
      const work = start.apply(this, given);
      pending.add(work);
      return work.finally(() => end(work));
    };
  const { setTimeout, clearTimeout } = window;
  window.setTimeout = (run, ms, ...given) => {
    const id = setTimeout(() => (end(id), run(...given)), ms);
    pending.add(id);
    return id;
  };
  window.clearTimeout = (id) => (end(id), clearTimeout(id));
  window.fetch = track(fetch);
  HTMLImageElement.prototype.decode = track(HTMLImageElement.prototype.decode);
  const isLoading = ({ complete, loading }) => !complete && loading !== 'lazy';
  window.workDone = () => (pending.size > 0 || [...document.images].some(isLoading) ? '' : String(ended));
}`;

/** The real pixels across of what an element shows, and its box, as "320 in 300x150". */
export function shows(tab: Page, selector = 'img', pseudo?: string) {
  return tab.locator(selector).evaluate(async (element: HTMLImageElement, pseudo) => {
    const image = new Image();
    image.src =
      element.currentSrc ||
      (/url\("(.*?)"/.exec(getComputedStyle(element, pseudo).backgroundImage)?.[1] ?? '');
    await image.decode();
    return `${image.naturalWidth} in ${element.offsetWidth}x${element.offsetHeight}`;
  }, pseudo);
}

/** Makes new visitors, who have the cookie unless told otherwise, and whose page view is not in the sample. */
export function visitorsOf(t: Test, browser: Browser, site: Awaited<ReturnType<typeof startSite>>) {
  return async (
    device: BrowserContextOptions,
    path = '/',
    { hasCookie = true, origin = site.origin, waits = true } = {},
  ) => {
    const context = await browser.newContext(device);
    t.teardown(() => context.close());
    await context.addInitScript('Math.random = () => 0.5');
    await context.addInitScript(TRACK_WORK);
    const value = `${device.deviceScaleFactor ?? 1},${device.viewport?.width ?? 0}`;
    if (hasCookie) await context.addCookies([{ name: 'screen', value, url: origin }]);
    const tab = await context.newPage();
    const errors: Error[] = [];
    const sent: string[] = [];
    const reported: string[] = [];
    tab.on(
      'request',
      (request) => request.url().endsWith('/_/layout') && reported.push(request.postData() ?? ''),
    );
    tab.on('pageerror', (error) => errors.push(error)).on('request', (request) => sent.push(request.url()));
    const progress = async () => {
      // Changes of size reach the script with a frame.
      if (device.javaScriptEnabled !== false) await tab.evaluate('new Promise(requestAnimationFrame)');
      const done = await until(
        async () => (await site.allAnswered()) && tab.evaluate<string>('workDone()'),
        'the script to finish',
      );
      // A request may have begun meanwhile, and only answered ones may be counted.
      await site.allAnswered();
      return `${done} ${site.requested.length}`;
    };
    const settle = async () => {
      let before;
      let now = await progress();
      while (now !== before) {
        await delay(QUIET_MS);
        before = now;
        now = await progress();
      }
    };
    await tab.goto(origin + path);
    if (waits) await settle();
    if (errors[0]) throw errors[0];
    const count = (part: string) => sent.filter((url) => url.includes(part)).length;
    return {
      tab,
      context,
      errors,
      sent,
      reported,
      count,
      settle,
      extra: () => ({
        reports: count('/_/layout'),
        questions: count('/_/sizes'),
        replacements: count('_w='),
      }),
    };
  };
}

export async function startLearning(t: Test, browser: Browser, pages: Pages, overrides: Tree = {}) {
  const settings = { sources, layout: { learn: true }, cache: { dir: folderOf() }, ...overrides };
  const server = await start(t, settings);
  const site = await startSite(t, server.origin, pages);

  return { server, site, settings, visit: visitorsOf(t, browser, site) };
}

/** On the dashboard. */
export async function signIn(tab: Page) {
  await tab.getByLabel('Admin token').fill(TOKEN);
  await tab.keyboard.press('Enter');
  return tab;
}

export const QUIET = { reports: 0, questions: 0, replacements: 0 };
