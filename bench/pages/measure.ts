// The visits that one site gets, in order.
import type { Browser } from 'playwright-core';

import { IMAGES_UNDER_PREFIX, startRightsize } from '../lib/contenders.js';
import { ROOT, scratchFolder, type Server } from '../lib/processes.js';
import { sum } from '../lib/report.js';
import { type Trip, visit } from './browser.js';
import { type Device, DEVICES } from '../../dist/lib/audit/devices.js';
import { fetchIdeals, type Ideal } from './ideal.js';
import { judge, type Verdict } from './judge.js';
import { bytesOf, type Need, needsOf } from '../../dist/lib/audit/needs.js';
import type { Site } from './sites.js';

const TEACHERS = 2;
const ENV = { ...IMAGES_UNDER_PREFIX, RIGHTSIZE_REFINE_ENABLED: 'false' };

export interface Result {
  readonly site: string;
  readonly page: string;
  readonly device: Device;
  readonly images: number;
  readonly neverDrawn: number;
  readonly plainBytes: number;
  readonly idealBytes: number;
  readonly cookieAlone: Verdict;
  readonly firstVisit: Verdict;
  readonly withCookie: Verdict;
}

interface Baseline {
  readonly trip: Trip;
  readonly plainBytes: number;
  readonly needs: readonly Need[];
  readonly ideals: ReadonlyMap<string, Ideal>;
  readonly cookieAlone: Verdict;
}

async function withServer<T>(
  folder: string,
  flags: string[],
  work: (server: Server) => Promise<T>,
): Promise<T> {
  const server = await startRightsize(folder, ENV, scratchFolder(), ROOT, flags);
  try {
    return await work(server);
  } finally {
    await server.stop();
  }
}

async function measureBaseline(browser: Browser, trip: Trip, upstream: string): Promise<Baseline> {
  const plain = await visit(browser, trip);
  const needs = needsOf(plain, trip.device);
  const ideals = await fetchIdeals(`${upstream}/_rightsize`, plain, needs, trip.device);
  const cookieAlone = judge(await visit(browser, { ...trip, upstream, hasCookie: true }), needs, ideals);
  return { trip, plainBytes: bytesOf(plain), needs, ideals, cookieAlone };
}

export async function measureSite(browser: Browser, { name, folder, pages }: Site): Promise<Result[]> {
  const baselines: Baseline[] = [];
  await withServer(folder, ['--site', '--no-learn'], async ({ origin }) => {
    // Nothing is learned here, so the devices cannot affect each other and may go at once.
    for (const page of pages) {
      const measuring = DEVICES.map((device) => measureBaseline(browser, { folder, page, device }, origin));
      baselines.push(...(await Promise.all(measuring)));
    }
  });

  return withServer(folder, ['--site'], async ({ origin: upstream }) => {
    // Every device teaches before any is measured, since a real server has heard from all of them.
    for (let round = 0; round < TEACHERS; round++)
      for (const { trip } of baselines) await visit(browser, { ...trip, upstream });
    const results: Result[] = [];
    for (const { trip, plainBytes, needs, ideals, cookieAlone } of baselines) {
      results.push({
        site: name,
        page: trip.page,
        device: trip.device,
        images: ideals.size,
        neverDrawn: [...ideals.values()].filter(({ pixels }) => pixels === undefined).length,
        plainBytes,
        idealBytes: sum([...ideals.values()].map(({ bytes }) => bytes)),
        cookieAlone,
        firstVisit: judge(await visit(browser, { ...trip, upstream }), needs, ideals),
        withCookie: judge(await visit(browser, { ...trip, upstream, hasCookie: true }), needs, ideals),
      });
    }
    return results;
  });
}
