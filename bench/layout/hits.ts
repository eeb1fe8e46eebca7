import { request } from 'undici';

import { startRightsize } from '../lib/contenders.js';
import { get, hammer } from '../lib/load.js';
import { pinToCore } from '../lib/processes.js';
import { type Photos, printTable } from '../lib/report.js';
import { compareRates } from '../lib/rounds.js';

const ROUNDS = 9;
const SECONDS = 2;
const VIEWPORTS = [390, 430, 820, 1280, 1440, 1920];
const PAGES = ['/', '/shop', '/about', '/shop/boots', '/shop/hats'];

/** The visitors' viewports all snap to this by the cookie, and the image is drawn this wide, so the bodies are equal. */

const WIDTH = 1024;

/** Hits with a learned size against hits by cookie with learning off, for an image that is known on several pages. */
export async function measureLearnedHits({ folder, photos }: Photos): Promise<void> {
  const path = `/img/${encodeURIComponent(photos[0] ?? '')}`;
  const headers = { 'sec-fetch-dest': 'image', referer: 'https://shop.test/shop/hats' };
  const cookies = Array.from(
    { length: 20 },
    (_, index) => `session=${'x'.repeat(200)}; screen=1,${WIDTH - index}`,
  );
  const start = async (
    learn: string,
  ): Promise<{ url: string; origin: string; stop: () => Promise<void> }> => {
    // With width.allowed, a learned width is not adjusted to the image's shape.
    const env = {
      RIGHTSIZE_REFINE_ENABLED: 'false',
      RIGHTSIZE_LAYOUT_LEARN: learn,
      RIGHTSIZE_WIDTH_ALLOWED: String(WIDTH),
    };
    const server = await startRightsize(folder, env);
    await get(server.origin + path, { cookie: cookies[0] ?? '' });
    pinToCore(server, 0);
    return { url: server.origin + path, origin: server.origin, stop: () => server.stop() };
  };
  const [plain, learning] = [await start('false'), await start('true')];
  for (const viewport of [...VIEWPORTS, WIDTH])
    for (const page of PAGES) {
      const body = JSON.stringify({ viewport, density: 1, images: [[path, Math.min(viewport, WIDTH)]] });
      await request(`${learning.origin}/img/_/layout`, {
        method: 'POST',
        headers: { referer: `https://shop.test${page}` },
        body,
      });
    }
  const asked = { ...headers, cookie: cookies[0] ?? '' };
  const [byCookie, byLayout] = [await get(plain.url, asked), await get(learning.url, asked)];
  if (
    !String(byLayout.headers['rightsize-variant']).includes('from=layout') ||
    !byLayout.body.equals(byCookie.body)
  )
    throw new Error('The learned answer is not the one to compare');

  const rates = await compareRates(
    [plain, learning],
    ROUNDS,
    async ({ url }) => (await hammer(url, SECONDS, { cookies, headers })).perSecond,
  );
  await Promise.all([plain.stop(), learning.stop()]);
  printTable(
    ['Body, KB', 'Hits by cookie', 'Hits by layout', 'Ratio', 'Range'],
    [[(byCookie.body.length / 1000).toFixed(1), ...rates]],
  );
}
