import { setTimeout as delay } from 'node:timers/promises';

import type { Browser, Page } from 'playwright-core';

import { contextFor } from '../../dist/lib/audit/browser.js';
import {
  FIRST_SCREEN_IS_WHOLE,
  type Paints,
  RECORD_PAINTS,
  SEED_RANDOM,
} from '../../dist/lib/audit/in-page.js';
import type { Device } from '../../dist/lib/audit/devices.js';
import { type Link, startRelay } from './link.js';

const TIMEOUT_MS = 300_000;
/** Long enough for a report, or for a wider image that the script asks for. */
const AFTER_MS = 2000;

/** Opens a page in a new tab, and waits until its first screen has been painted. */
export async function paintsIn(tab: Page, url: string, isSlow: boolean): Promise<Paints> {
  await tab.addInitScript(RECORD_PAINTS + SEED_RANDOM);
  await tab.goto(url, { waitUntil: isSlow ? 'domcontentloaded' : 'load', timeout: TIMEOUT_MS });
  await tab.waitForFunction(FIRST_SCREEN_IS_WHOLE, undefined, { polling: 500, timeout: TIMEOUT_MS });
  await delay(AFTER_MS);
  if (process.env.BENCH_VERBOSE === '1' && isSlow)
    console.log(
      await tab.evaluate(
        `performance.getEntriesByType('resource').slice(0, 24).map((one) => [Math.round(one.startTime), Math.round(one.responseEnd), one.encodedBodySize, one.name.split('/').pop()].join(' ')).join('\\n')`,
      ),
    );
  return tab.evaluate<Paints>('paints');
}

/** One new visitor, who does not scroll. */
export async function paintsOf(
  browser: Browser,
  socket: string,
  page: string,
  device: Device,
  link?: Link,
): Promise<Paints> {
  const relay = await startRelay(socket, link);
  const context = await contextFor(browser, device);
  try {
    const url = `https://127.0.0.1:${relay.port}/${encodeURIComponent(page)}`;
    return await paintsIn(await context.newPage(), url, link !== undefined);
  } finally {
    await context.close();
    relay.stop();
  }
}
