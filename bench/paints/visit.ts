import { setTimeout as delay } from 'node:timers/promises';

import type { Browser, Page } from 'playwright-core';

import { contextFor } from '../pages/browser.js';
import type { Device } from '../pages/devices.js';
import { type Link, startRelay } from './link.js';

export interface Paints {
  readonly largest: number;
  readonly first: number;
  readonly shift: number;
}

const TIMEOUT_MS = 300_000;
/** Long enough for a report, or for a wider image that the script asks for. */
const AFTER_MS = 2000;

const RECORD = `{
  const observe = (type, take) => new PerformanceObserver((list) => list.getEntries().forEach(take)).observe({ type, buffered: true });
  window.paints = { largest: 0, first: 0, shift: 0 };
  observe('largest-contentful-paint', ({ startTime }) => (paints.largest = startTime));
  observe('paint', ({ startTime }) => (paints.first = startTime));
  observe('layout-shift', ({ value }) => (paints.shift += value));
  Math.random = () => 0.5;
}`;

/** Nothing larger can paint once every image and background of the first screen has arrived. */
const FIRST_SCREEN_IS_WHOLE = `document.readyState === 'complete' || document.readyState === 'interactive' && paints.first > 0 &&
  [...document.querySelectorAll('*')].every((element) => {
    const { top, left, width } = element.getBoundingClientRect();
    if (!width || top >= innerHeight || left >= innerWidth) return true;
    const [, url] = /url\\("(https:\\/\\/127.*?)"/.exec(getComputedStyle(element).backgroundImage) ?? [];
    return element.complete !== false && (!url || performance.getEntriesByName(url).length > 0);
  })`;

/** Opens a page in a new tab, and waits until its first screen has been painted. */
export async function paintsIn(tab: Page, url: string, isSlow: boolean): Promise<Paints> {
  await tab.addInitScript(RECORD);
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
