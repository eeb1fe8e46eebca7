import { once } from 'node:events';
import { createServer, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';

import { chromium, type Page } from 'playwright-core';
import type { Test } from 'tap';

import { findProgram, needs } from './optional.js';
import { forward } from './origin.js';
import { until } from './server.js';

const executablePath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');

export const needsChromium = needs('Chromium', executablePath ?? '');

export const LAUNCH = {
  executablePath,
  // Only loopback can be reached: names under .test lead to it, and no other name resolves.
  args: ['--disable-quic', '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
};

export async function startBrowser(t: Test) {
  const browser = await chromium.launch(LAUNCH);
  t.teardown(() => browser.close());
  return browser;
}

const ANDROID = 'Mozilla/5.0 (Linux; Android 14; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0';

export const DEVICES = {
  phone: {
    viewport: { width: 390, height: 844 },
    deviceScaleFactor: 3,
    isMobile: true,
    userAgent: `${ANDROID} Mobile Safari/537.36`,
  },
  tablet: {
    viewport: { width: 768, height: 1024 },
    deviceScaleFactor: 2,
    userAgent: `${ANDROID} Safari/537.36`,
  },
  desktop: { viewport: { width: 1280, height: 800 }, deviceScaleFactor: 2 },
};

export function html(head: string, body: string) {
  return `<!doctype html><meta name="viewport" content="width=device-width,initial-scale=1"><link rel="icon" href="data:,">${head}<body style="margin:0">${body}`;
}

export type Pages = Record<string, string | { status?: number; headers: OutgoingHttpHeaders; body?: string }>;

/** A site that serves its own pages and passes /img/* on, as a reverse proxy would. */
export async function startSite(t: Test, upstream: string, pages: Pages, route = '/img/') {
  const requested: string[] = [];
  const unanswered = new Set<IncomingMessage>();
  const site = { upstream };
  const server = createServer((request, response) => {
    const { url = '' } = request;
    requested.push(url);
    unanswered.add(request);
    response.once('close', () => unanswered.delete(request));
    if (url.startsWith(route)) {
      forward(site.upstream, request, response);
      return;
    }
    const given = pages[url] ?? { status: 404, headers: {} };
    const page = typeof given === 'string' ? { body: given, headers: {} } : given;
    response
      .writeHead(page.status ?? 200, {
        'content-type': 'text/html',
        'cache-control': 'no-store',
        ...page.headers,
      })
      .end(page.body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  const { port } = server.address() as AddressInfo;
  return Object.assign(site, {
    origin: `http://127.0.0.1:${port}`,
    port,
    requested,
    /** Fails with the URLs that are still open, where a browser's "network idle" would only time out. */
    allAnswered: () =>
      until(() => unanswered.size === 0, 'answers', 60).catch(() => {
        throw new Error(`No answer to ${[...unanswered].map(({ url }) => url).join(', ')}`);
      }),
    count: (part: string) => requested.filter((url) => url.includes(part)).length,
  });
}

/** The pixels that arrived for an image and the CSS size that it is laid out at, as "1280 in 390x195". */
export function shown(page: Page, selector = 'img') {
  return page.locator(selector).evaluate(async (image: HTMLImageElement) => {
    image.scrollIntoView();
    await Promise.race([
      image.decode(),
      new Promise((_, reject) => setTimeout(reject, 20_000, new Error(image.outerHTML))),
    ]);
    // An image's natural size is divided by its density, but a bitmap of it has the real pixels.
    const { width: pixels } = await createImageBitmap(image);
    const { width, height } = image.getBoundingClientRect();
    return `${pixels} in ${Math.round(width)}x${Math.round(height)}`;
  });
}
