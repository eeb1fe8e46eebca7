import { once } from 'node:events';
import { linkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import sharp from 'sharp';

import { startRightsize } from '../lib/contenders.js';
import { scratchFolder } from '../lib/processes.js';
import { type Photos, printTable } from '../lib/report.js';
import { launchChromium } from '../pages/browser.js';

const IMAGES = 300;
const SETTLE_MS = 6000;

/** Each of the script's timer callbacks is a task, with the promises that it settles. */
const WATCHER = `<script>
  const tasks = [], usual = setTimeout;
  window.setTimeout = (step, ms) => usual(() => {
    const startedAt = performance.now();
    step();
    let turns = 0;
    const next = () => (++turns < 5000 ? queueMicrotask(next) : tasks.push(performance.now() - startedAt));
    next();
  }, ms);
  let longTasks = 0;
  new PerformanceObserver((list) => (longTasks += list.getEntries().length)).observe({ type: 'longtask' });
</script>`;

function pageOf(images: string, hasScript: boolean): string {
  const cards = Array.from(
    { length: IMAGES },
    (_, index) =>
      `<article><a href="#"><img src="${images}/${index}.jpg" alt=""></a><h2>Card ${index}</h2><p>A line or two of <b>text</b> under it.</p></article>`,
  );
  return `<!doctype html>${WATCHER}${hasScript ? `<script src="${images}/_/client.js"></script>` : ''}
    <style>main{display:grid;grid-template-columns:repeat(6,1fr);gap:16px} img{max-width:100%}</style><main>${cards.join('')}</main>`;
}

/** The longest that the page script holds the main thread, on a grid of 300 cards in Chromium. */
export async function measureScript({ folder, photos }: Photos): Promise<void> {
  const library = scratchFolder();
  writeFileSync(
    join(library, '0.jpg'),
    await sharp(join(folder, photos[0] ?? ''))
      .resize(600)
      .toBuffer(),
  );
  for (let index = 1; index < IMAGES; index++)
    linkSync(join(library, '0.jpg'), join(library, `${index}.jpg`));
  const server = await startRightsize(library, {
    RIGHTSIZE_LAYOUT_LEARN: 'true',
    RIGHTSIZE_REFINE_ENABLED: 'false',
  });
  const site = createServer(({ url }, response) => {
    response
      .writeHead(200, { 'content-type': 'text/html' })
      .end(pageOf(`${server.origin}/img`, url !== '/plain'));
  }).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const browser = await launchChromium();
  const rows: string[][] = [];
  for (const [name, path, widened] of [
    ['With no script', '/plain', 0],
    ['Nothing learned', '/', 0],
    ['Learned', '/', 0],
    ['Learned, then widened so that all are replaced', '/', 2400],
  ] as const) {
    const context = await browser.newContext({ viewport: { width: 1280, height: 800 } });
    const page = await context.newPage();
    await page.goto(`http://127.0.0.1:${(site.address() as AddressInfo).port}${path}`, { timeout: 120_000 });
    await delay(SETTLE_MS);
    if (widened > 0)
      await page.setViewportSize({ width: widened, height: 800 }).then(() => delay(3 * SETTLE_MS));
    const figures = await page.evaluate<number[]>(
      `[Math.max(0, ...tasks), longTasks, document.querySelectorAll('[srcset*="_w="]').length]`,
    );
    rows.push([name, ...figures.map((figure) => figure.toFixed(0))]);
    await context.close();
  }
  await Promise.all([browser.close(), server.stop()]);
  site.close();
  printTable(['Page view', "The script's longest task, ms", 'Long tasks of any cause', 'Replaced'], rows);
}
