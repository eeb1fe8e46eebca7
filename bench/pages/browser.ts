import { setTimeout as delay } from 'node:timers/promises';

import type { Browser, Page } from 'playwright-core';

import { contextFor, launchBrowser } from '../../dist/lib/audit/browser.js';
import { scrollToEnd } from '../../dist/lib/audit/in-page.js';
import type { Device } from '../../dist/lib/audit/devices.js';
import { type Front, startFront, type Traffic } from './front.js';
import { findUses, type Layout } from '../../dist/lib/audit/uses.js';

/** Reports are due within 2 s of a load. The rest is for decoding, and for a busy machine. */
const AFTER_LAST_IMAGE_MS = 2500;
const QUIET_MS = 500;
const TIMEOUT_MS = 120_000;

export interface Trip {
  readonly folder: string;
  readonly page: string;
  readonly device: Device;
  /** Rightsize's origin. Without one, the site is served as it was. */
  readonly upstream?: string;
  readonly hasCookie?: boolean;
}

export type Visit = Traffic & Layout;

export function launchChromium(...flags: string[]): Promise<Browser> {
  return launchBrowser({
    args: [
      '--disable-quic',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ...flags,
    ],
  });
}

/** The value of the `screen` cookie. */
export function screenOf({ density, width }: Device): string {
  return `${density},${width}`;
}

export async function settle(front: Front): Promise<void> {
  const startedAt = performance.now();
  // The last step of scrolling may have begun a load that has not reached the server yet.
  do {
    if (performance.now() - startedAt > TIMEOUT_MS) throw new Error('The network never went quiet');
    await delay(QUIET_MS);
  } while (front.quietMs() < QUIET_MS || front.sinceImageMs() < AFTER_LAST_IMAGE_MS);
}

/** Scrolls an open page to its end, waits for all that this loads or reports, and says what came of the visit. */
export async function finishVisit(page: Page, front: Front): Promise<Visit> {
  await scrollToEnd(page);
  await settle(front);
  const layout = await page.evaluate(findUses);
  return { ...layout, ...(await front.traffic()) };
}

/** One new visitor, with an empty cache. Playwright's routing is not used, since it turns that cache off. */
export async function visit(browser: Browser, trip: Trip): Promise<Visit> {
  const front = await startFront(trip.folder, trip.upstream);
  const context = await contextFor(browser, trip.device);
  try {
    if (trip.hasCookie)
      await context.addCookies([{ name: 'screen', value: screenOf(trip.device), url: front.origin }]);
    const page = await context.newPage();
    await page.goto(`${front.origin}/${encodeURIComponent(trip.page)}`, { timeout: TIMEOUT_MS });
    return await finishVisit(page, front);
  } finally {
    await context.close();
    front.stop();
  }
}
