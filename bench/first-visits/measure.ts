// The visits that one site gets, in order.
import { setTimeout as delay } from 'node:timers/promises';

import type { Browser } from 'playwright-core';

import { startNginxWith, startRightsize } from '../lib/contenders.js';
import { cpuSeconds, ROOT, scratchFolder, type Server } from '../lib/processes.js';
import type { Visit } from '../pages/browser.js';
import { DESKTOP, type Device, PHONE } from '../../dist/lib/audit/devices.js';
import type { Site } from '../pages/sites.js';
import { TYPES } from '../paints/front.js';
import { type Entrance, type TimedVisit, withEntrance } from './entrance.js';

export const TEACHERS = 5;

/** With refining, a later visitor would have finals, which says nothing about what was learned. */
export const DRAFTS_ONLY = { RIGHTSIZE_REFINE_ENABLED: 'false', RIGHTSIZE_TRUSTED_PROXIES: 'loopback' };

/** A server that has used no more than this in so long has no encode left. */
const IDLE = { ms: 400, cpuSeconds: 0.015 };

export interface Round {
  readonly page: string;
  readonly plain: TimedVisit;
  readonly first: TimedVisit;
  readonly later: TimedVisit;
  /** For the first visit, with the work that went on after it. */
  readonly cpuSeconds: number;
}

export interface Measured {
  readonly rounds: readonly Round[];
  /** To the first round's page, on a server that only desktops have taught. */
  readonly afterDesktops: Visit;
}

export function startOrigin(folder: string): Promise<Server> {
  return startNginxWith(
    (port) => `${TYPES} server { listen 127.0.0.1:${port}; root "${folder}";
      location ~ \\.html$ { }
      location / { add_header Cache-Control "public, max-age=3600"; } }`,
  );
}

export async function cpuOnceIdle({ pid }: Server): Promise<number> {
  for (;;) {
    const before = cpuSeconds(pid);
    await delay(IDLE.ms);
    if (cpuSeconds(pid) - before <= IDLE.cpuSeconds) return before;
  }
}

export async function measureSite(browser: Browser, { folder, pages }: Site): Promise<Measured> {
  const [taught, measured] = [pages.slice(0, TEACHERS), pages.slice(TEACHERS)];
  const origin = await startOrigin(folder);

  /** A new server, which this device has taught on the other pages. */
  async function taughtBy<T>(
    device: Device,
    work: (entrance: Entrance, server: Server) => Promise<T>,
  ): Promise<T> {
    const server = await startRightsize(origin.origin, DRAFTS_ONLY, scratchFolder(), ROOT, ['--site']);
    try {
      return await withEntrance(browser, server.origin, async (entrance) => {
        for (const page of taught) await entrance.visit(page, device);
        await cpuOnceIdle(server);
        return work(entrance, server);
      });
    } finally {
      await server.stop();
    }
  }

  // The plain visits wait for their links and not for a core, so they go beside the teaching.
  const plainVisits = Promise.all(
    measured.map(async (page) => ({
      page,
      plain: await withEntrance(browser, origin.origin, (entrance) => entrance.timedVisit(page, PHONE)),
    })),
  );
  const rounds = await taughtBy(PHONE, async (entrance, server) => {
    const done: Round[] = [];
    for (const { page, plain } of await plainVisits) {
      const before = await cpuOnceIdle(server);
      const first = await entrance.timedVisit(page, PHONE);
      const used = (await cpuOnceIdle(server)) - before;
      // The first visitor has taught this page, and one more has its sizes made.
      await entrance.visit(page, PHONE);
      await cpuOnceIdle(server);
      done.push({ page, plain, first, later: await entrance.timedVisit(page, PHONE), cpuSeconds: used });
    }
    return done;
  });
  // Only one phone can come after desktops alone, since it teaches the next.
  const afterDesktops = await taughtBy(DESKTOP, (entrance) => entrance.visit(measured[0] ?? '', PHONE));
  await origin.stop();
  return { rounds, afterDesktops };
}
