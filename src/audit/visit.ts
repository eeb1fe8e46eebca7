// One new visitor opens one page, scrolls to its end, and says what they were sent and what they saw.
import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';

import type { Browser, Page } from 'playwright-core';

import { TimedOut, withDeadline } from '../deadline.js';
import { sharp } from '../imaging/library.js';
import { contextFor } from './browser.js';
import { type Device, SLOW_PHONE } from './devices.js';
import { type Certificate, Gateway, type Route, type SentImage } from './gateway.js';
import {
  type Box,
  findBoxes,
  FIRST_SCREEN_IS_WHOLE,
  type Paints,
  RECORD_PAINTS,
  scrollToEnd,
  SEED_RANDOM,
  STAY_ON_SITE,
} from './in-page.js';
import { bytesOf, type Download } from './needs.js';
import { findUses, type Layout } from './uses.js';

export interface Visit extends Layout {
  readonly downloads: readonly (Download & { readonly headers: IncomingHttpHeaders })[];
  readonly boxes: readonly Box[];
  readonly errors: readonly string[];
  readonly links: readonly string[];
  /** Of the first screen, as a JPEG. */
  readonly screenshot: Buffer;
  /** Present if the link was slow. */
  readonly largestPaintMs?: number;
  /** Whether the page had Rightsize's script, and how many reports that sent. */
  readonly hasScript: boolean;
  readonly reports: number;
  readonly refusedWrites: number;
  /** Its requests never came to an end. */
  readonly isRestless: boolean;
}

export interface Trip {
  readonly url: URL;
  readonly device: Device;
  readonly route: Route;
  /** The link is a slow phone's until the first screen has been painted. */
  readonly isTimed?: boolean;
  /** An earlier visit has shown that the page never goes quiet, so only its images are waited for. */
  readonly isRestless?: boolean;
}

const MS = {
  /** The page script looks at an image a fifth of a second after it has loaded, and may then ask for a wider one. */
  quiet: 600,
  mostForOthers: 4000,
  mostForImages: 20_000,
  mostForPaint: 30_000,
  visit: 100_000,
};

/** A size takes one report to be learned, and may take two more to be corrected. */
const MOST_LESSONS = 4;

/** The site's own file is sent while a lighter one is being made. */
function mayBeStandIn({ url, variant, bytes, width }: Download): boolean {
  return variant === '' && width > 0 && bytes > 10_000 && url.startsWith('/');
}

/** Gives false if the time ran out first. */
async function untilQuiet(
  gateway: Gateway,
  of: 'image' | 'any',
  quietMs: number,
  mostMs: number,
): Promise<boolean> {
  const startedAt = performance.now();
  // A step of scrolling may have begun a load that has not reached the gateway yet.
  do await delay(100);
  while (gateway.quietMs(of) < quietMs && performance.now() - startedAt < mostMs);
  return gateway.quietMs(of) >= quietMs;
}

async function timeLargestPaint(tab: Page, url: URL): Promise<number | undefined> {
  const devTools = await tab.context().newCDPSession(tab);
  const limit = (bytesPerSecond: number, latency: number): Promise<unknown> =>
    devTools.send('Network.emulateNetworkConditions', {
      offline: false,
      latency,
      downloadThroughput: bytesPerSecond,
      uploadThroughput: bytesPerSecond,
    });
  await devTools.send('Network.enable');
  await limit(SLOW_PHONE.bitsPerSecond / 8, SLOW_PHONE.roundTripMs);
  await tab.goto(url.href, { waitUntil: 'commit' });
  const isWhole = (): Promise<boolean> => tab.evaluate<boolean>(FIRST_SCREEN_IS_WHOLE).catch(() => false);
  const startedAt = performance.now();
  // Twice in a row, since an app may draw its first images only after it has loaded.
  for (let inARow = 0; inARow < 2; inARow = (await isWhole()) ? inARow + 1 : 0) {
    if (performance.now() - startedAt > MS.mostForPaint) break;
    await delay(300);
  }
  const largest = (await isWhole()) ? (await tab.evaluate<Paints>('paints')).largest : 0;
  await limit(-1, 0);
  return Math.round(largest) || undefined;
}

async function downloadOf(
  { url, headers, chunks }: SentImage,
  page: URL,
): Promise<Visit['downloads'][number]> {
  const body = Buffer.concat(chunks);
  // A drawing has no pixels to be short of.
  const isRaster = !String(headers['content-type']).includes('svg') && body.length > 0;
  const metadata = isRaster
    ? await sharp(body, { limitInputPixels: false })
        .metadata()
        .catch(() => undefined)
    : undefined;
  return {
    url: url.startsWith(`${page.origin}/`) ? url.slice(page.origin.length) : url,
    bytes: body.length,
    ...(metadata?.autoOrient ?? { width: 0, height: 0 }),
    density: Number(headers['content-dpr'] ?? 1),
    variant: String(headers['rightsize-variant'] ?? ''),
    headers,
  };
}

async function look(tab: Page, gateway: Gateway, { url, isTimed, isRestless }: Trip): Promise<Visit> {
  const errors: string[] = [];
  tab.on('pageerror', ({ message }) => errors.push(message));
  tab.on('console', (line) => {
    const text = line.text();
    if (line.type() === 'error')
      errors.push(text.startsWith('Failed to load') ? `${text} ${line.location().url}` : text);
  });
  tab.on('popup', (popup) => void popup.close().catch(() => undefined));
  await tab.addInitScript(RECORD_PAINTS + SEED_RANDOM + STAY_ON_SITE);
  let largestPaintMs;
  if (isTimed) largestPaintMs = await timeLargestPaint(tab, url);
  else await tab.goto(url.href, { waitUntil: 'commit' });
  await tab.waitForLoadState('domcontentloaded');
  const hasLoaded = await tab
    .waitForLoadState('load', { timeout: isRestless ? MS.mostForOthers : MS.mostForImages })
    .then(
      () => true,
      () => false,
    );
  await scrollToEnd(tab);
  await tab.evaluate(`scrollTo({ top: 0, behavior: 'instant' })`);
  const isQuiet =
    (await untilQuiet(gateway, 'image', MS.quiet, isRestless ? MS.mostForOthers : MS.mostForImages)) &&
    !isRestless &&
    (await untilQuiet(gateway, 'any', MS.quiet, MS.mostForOthers));
  const seen = {
    ...(await tab.evaluate(findUses)),
    boxes: await tab.evaluate(findBoxes),
    links: await tab.evaluate<string[]>('[...document.links].map(({ href }) => href)'),
    hasScript: await tab.evaluate<boolean>(`Symbol.for('rightsize') in self`),
    // With its animations run to their end, a timed pop-up looks the same however long the visit took.
    screenshot: await tab.screenshot({
      type: 'jpeg',
      quality: 70,
      scale: 'css',
      caret: 'initial',
      animations: 'disabled',
    }),
    errors: [...errors],
    downloads: await Promise.all(gateway.images.map((image) => downloadOf(image, url))),
    refusedWrites: gateway.refusedWrites,
  };
  if (seen.hasScript) {
    // The script sends what it has learned as its visitor leaves.
    await tab.evaluate(`dispatchEvent(new Event('pagehide'))`);
    await untilQuiet(gateway, 'image', 1, 1000);
  }
  return { ...seen, largestPaintMs, reports: gateway.reports, isRestless: !(hasLoaded && isQuiet) };
}

export class Visitors {
  constructor(
    private readonly browser: Browser,
    private readonly certificate: Certificate,
  ) {}

  async visit(trip: Trip): Promise<Visit> {
    const gateway = await Gateway.start(this.certificate, trip.route);
    try {
      const proxy = { server: gateway.url, bypass: '<-loopback>' };
      const context = await contextFor(this.browser, trip.device, { proxy, acceptDownloads: false });
      try {
        return await withDeadline(MS.visit, async () => look(await context.newPage(), gateway, trip));
      } finally {
        await context.close();
      }
    } catch (error) {
      const isLate = error instanceof TimedOut || (error instanceof Error && error.name === 'TimeoutError');
      throw isLate ? new Error('it never finished loading, or its scripts never stop') : error;
    } finally {
      gateway.close();
    }
  }

  /** Visits until Rightsize has nothing left to learn or to make, and gives the last visit. */
  async teach(trip: Trip, mostVisits = MOST_LESSONS): Promise<Visit> {
    let last = await this.visit(trip);
    for (let count = 1; count < mostVisits && last.hasScript; count++) {
      if (last.reports === 0 && !last.downloads.some(mayBeStandIn)) break;
      const before = last;
      last = await this.visit({ ...trip, isRestless: before.isRestless });
      if (last.reports === 0 && bytesOf(last) === bytesOf(before)) break;
    }
    return last;
  }
}
