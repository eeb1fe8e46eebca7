// How visitors reach one server: a link that can be slow, nginx with HTTP/2, and a proxy that counts images.
// Its address stays the same, since what a server learns may hold for one host alone.
import { join } from 'node:path';

import type { Browser, Page } from 'playwright-core';

import { scratchFolder } from '../lib/processes.js';
import { finishVisit, settle, type Visit } from '../pages/browser.js';
import { contextFor } from '../../dist/lib/audit/browser.js';
import type { Paints } from '../../dist/lib/audit/in-page.js';
import { type Device, SLOW_PHONE } from '../../dist/lib/audit/devices.js';
import { startFront } from '../pages/front.js';
import { startTlsProxy } from '../paints/front.js';
import { startRelay } from '../paints/link.js';
import { paintsIn } from '../paints/visit.js';

const TIMEOUT_MS = 120_000;

export type TimedVisit = Visit & Paints;

/** Each visitor is new, and scrolls to the end. They must come one at a time. */
export interface Entrance {
  visit(page: string, device: Device): Promise<Visit>;
  /** Opens `from`, and follows its link to `page` with no new document. Only what follows the click counts. */
  visitByLink(from: string, page: string, device: Device): Promise<Visit>;
  /** The link is slow until the first screen has been painted. */
  timedVisit(page: string, device: Device): Promise<TimedVisit>;
}

export async function withEntrance<T>(
  browser: Browser,
  upstream: string,
  work: (entrance: Entrance) => Promise<T>,
): Promise<T> {
  const socket = join(scratchFolder(), 'socket');
  const front = await startFront('', upstream);
  const [tls, relay] = await Promise.all([startTlsProxy(socket, front.origin), startRelay(socket)]);
  const urlOf = (page: string): string =>
    `https://127.0.0.1:${relay.port}/${page.split('/').map(encodeURIComponent).join('/')}`;
  /** What a page throws, as when it fails to hydrate, is among the visit's errors. */
  const inNewTab = async <V extends Visit>(device: Device, use: (tab: Page) => Promise<V>): Promise<V> => {
    const context = await contextFor(browser, device);
    try {
      const [tab, thrown] = [await context.newPage(), Array<string>()];
      tab.on('pageerror', ({ message }) => thrown.push(message));
      const visit = await use(tab);
      return { ...visit, errors: [...visit.errors, ...thrown] };
    } finally {
      await context.close();
    }
  };
  try {
    return await work({
      visit: (page, device) =>
        inNewTab(device, async (tab) => {
          await tab.goto(urlOf(page), { timeout: TIMEOUT_MS });
          return finishVisit(tab, front);
        }),
      visitByLink: (from, page, device) =>
        inNewTab(device, async (tab) => {
          await tab.goto(urlOf(from), { timeout: TIMEOUT_MS });
          await settle(front);
          // What the first page prefetches of the second is counted.
          const early = (await front.traffic()).downloads.filter(({ url }) =>
            url.includes(`/${parseInt(page)}-`),
          );
          await tab.evaluate('window.isSameDocument = true');
          await tab.click(`header a[href$="/${page}"]`);
          await tab.waitForURL(`**/${page}`);
          const visit = await finishVisit(tab, front);
          if (!(await tab.evaluate('window.isSameDocument')))
            throw new Error('The link loaded a new document');
          return { ...visit, downloads: [...early, ...visit.downloads] };
        }),
      timedVisit: (page, device) =>
        inNewTab(device, async (tab) => {
          relay.link = SLOW_PHONE;
          const paints = await paintsIn(tab, urlOf(page), true);
          relay.link = undefined;
          await tab.waitForLoadState('load', { timeout: TIMEOUT_MS });
          return { ...paints, ...(await finishVisit(tab, front)) };
        }),
    });
  } finally {
    relay.stop();
    front.stop();
    await tls.stop();
  }
}
