import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { type Browser, type BrowserContext, chromium, type Page } from 'playwright-core';

import { type Device, screenOf } from './devices.js';
import { type Front, startFront, type Traffic } from './front.js';
import { findUses, type Layout } from './uses.js';

/** Reports are due within 2 s of a load. The rest is for decoding, and for a busy machine. */
const AFTER_LAST_IMAGE_MS = 2500;
const QUIET_MS = 500;
const TIMEOUT_MS = 120_000;
/** A page that grows as it is scrolled has no end. */
const MAX_STEPS = 200;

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
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));
  if (!executablePath) throw new Error('This benchmark needs chromium on the PATH, or its path in CHROMIUM.');
  return chromium.launch({
    executablePath,
    args: [
      '--disable-quic',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ...flags,
    ],
  });
}

export function contextFor(
  browser: Browser,
  { width, height, density, isMobile, userAgent }: Device,
): Promise<BrowserContext> {
  return browser.newContext({
    viewport: { width, height },
    deviceScaleFactor: density,
    isMobile,
    hasTouch: isMobile,
    userAgent,
  });
}

async function scrollToEnd(page: Page): Promise<void> {
  for (let step = 0; step < MAX_STEPS; step++) {
    const hasMoved = await page.evaluate(async () => {
      const from = scrollY;
      scrollBy({ top: innerHeight * 0.9, behavior: 'instant' });
      // Lazy loading and observers act only when a frame is drawn.
      await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 50)));
      return scrollY > from;
    });
    if (!hasMoved) return;
  }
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
  // tsx wraps named functions in this helper, including those that are sent to the page.
  await page.evaluate('void (globalThis.__name = (named) => named)');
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
