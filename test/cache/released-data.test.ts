import { cpSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

import t, { type Test } from 'tap';

import { answering, AS_PAGE, converted } from '../site/support.js';
import { chosen, HTML, tagsIn } from '../site/templates.js';
import { metric } from '../support/admin.js';
import { ROOT, serveCommand, serving } from '../support/command.js';
import { startOrigin } from '../support/origin.js';
import { BROWSER, filesIn, folderOf, send, start } from '../support/server.js';
import { startGate, startS3 } from '../support/services.js';

// The first release wrote all that is in this folder. It is never made again: later code must open it as it is.
const RELEASED = join(ROOT, 'test/fixtures/released');

const answers = JSON.parse(readFileSync(join(RELEASED, 'answers.json'), 'utf8')) as {
  url: string;
  headers: Record<string, string>;
  expected: Record<string, string>;
}[];

async function startReleased(t: Test, kept: 'cache' | 'shared', isBucketUp = true) {
  const s3 = await startS3(t);
  const upload = async (folder: string, prefix: string) => {
    const root = join(RELEASED, folder);
    for (const { path } of filesIn(root)) await s3.put(prefix + relative(root, path), readFileSync(path));
  };
  const dir = folderOf();
  await upload('images', 'site/');
  if (kept === 'shared') await upload('shared', 'finals/');
  else cpSync(join(RELEASED, 'cache'), dir, { recursive: true });
  const gate = await startGate(t, s3.port);
  if (!isBucketUp) gate.set('cut');
  return serving(t, serveCommand('--config', join(RELEASED, 'rightsize.yaml'), '--cache-dir', dir), {
    env: { AWS_ENDPOINT_URL_S3: `http://127.0.0.1:${gate.port}` },
  });
}

for (const [name, kept, isBucketUp, tier] of [
  ['disk cache', 'cache', true, 'disk'],
  ['disk cache, while the source is down,', 'cache', false, 'disk'],
  ['shared store', 'shared', true, 'shared'],
] as const) {
  await t.test(`the first release's settings and ${name} give its answers with no encode`, async (t) => {
    const server = await startReleased(t, kept, isBucketUp);
    // A file that is sent as it is was never shared.
    const stored = answers.filter(({ url }) => kept === 'cache' || !url.endsWith('.svg'));
    t.ok(stored.length >= 10);
    for (const { url, headers, expected } of stored) {
      const stale = { ...expected, 'cache-control': expected['cache-control']?.replace(/\d+/, '5') };
      t.hasStrict(await server.get(url, headers), { via: tier, headers: isBucketUp ? expected : stale }, url);
    }
    t.same([await metric(server, 'refine_backlog'), await metric(server, 'refine_jobs_total')], [0, 0]);
  });
}

await t.test(
  "the second release's finals and learned sizes serve a whole site, with no encode",
  async (t) => {
    const image = readFileSync(join(RELEASED, 'images/a.jpg'));
    // A source's name in the cache holds its origin's, so the test's origin stands in as a forward proxy.
    const app = await startOrigin(t, {
      'a.jpg': image,
      'b.jpg': image,
      shop: answering('<!doctype html><img src=a.jpg>', { 'content-type': 'text/html' }),
    });
    const startSite = () => {
      const dir = folderOf();
      cpSync(`${RELEASED}-site`, dir, { recursive: true });
      return serving(t, serveCommand('http://site.test', '--site', '--cache-dir', dir), {
        env: { http_proxy: app.url, no_proxy: '', NO_PROXY: '', RIGHTSIZE_CACHE_STALE_IF_ERROR: '100y' },
      });
    };
    const visitor = { ...BROWSER, cookie: 'rightsize-screen=1,1280', referer: 'http://site.test/shop' };
    const stored = async ({ get }: Awaited<ReturnType<typeof startSite>>, path: string) => {
      const { headers, body } = await converted(get, path, visitor);
      return [headers['rightsize-variant'], body.length];
    };
    const [first, second] = [await startSite(), await startSite()];
    t.same(await stored(first, '/a.jpg?_w=100'), ['stage=final, from=layout, score=71.6', 440]);
    t.same(await stored(first, '/b.jpg?v=2&_w=80'), ['stage=final, from=layout, score=70.6', 478]);
    t.hasStrict(app.requests[0], {
      url: 'http://site.test/a.jpg',
      headers: { host: 'site.test', 'if-none-match': undefined },
    });

    const asPage = { ...AS_PAGE, host: 'site.test' };
    const page = async () => (await first.get('/shop', asPage)).body.toString();
    t.notMatch(await page(), 'srcset', 'its sizes say nothing of how an image is used');
    const report = { page: '/shop', viewport: 390, density: 3, images: [['/a.jpg', 50, { use: 'image' }]] };
    await send(first.origin, '/_rightsize/_/layout', asPage, 'POST', JSON.stringify(report));
    t.match(await page(), 'data-learned="image 390:50 1280:100=', 'until a report has confirmed them');
    t.match(
      chosen(tagsIn(await page(), 'img')[0]),
      { url: '/a.jpg?_w=108' },
      'and then a desktop gets its old size',
    );
    app.stop();
    t.equal(
      (await second.get('/a.jpg?_w=100', visitor)).status,
      502,
      'it did not store whether they are public',
    );
  },
);

await t.test(
  "the third release's learned sizes are used, less the URLs that it kept for preloads",
  async (t) => {
    const app = await startOrigin(t, {
      shop: answering(
        '<!doctype html><img src=a.jpg><img src="b.jpg?v=2" loading=lazy><img src=map.jpg><img src=far.jpg>',
        HTML,
      ),
      account: answering('<!doctype html><img src="scan.jpg?Signature=own">', HTML),
      news: answering('<!doctype html><p style="background:url(hero.jpg)">', HTML),
    });
    const dir = folderOf();
    cpSync(`${RELEASED}-site-v2`, dir, { recursive: true });
    const { get } = await start(t, { site: true, sources: app.url, cache: { dir } });
    const page = async (path: string) => (await get(path, { ...AS_PAGE, host: 'site.test' })).body.toString();

    t.same(
      tagsIn(await page('/shop'), 'img').map((image) => [
        chosen(image).url,
        image.fetchpriority,
        image.loading,
      ]),
      [
        ['/a.jpg?_w=92', undefined, undefined],
        ['/b.jpg?v=2&_w=76', 'high', 'lazy'],
        ['map.jpg', undefined, undefined],
        ['/far.jpg?_w=64', undefined, undefined],
      ],
    );
    t.notMatch(await page('/account'), /preload|secret/);
    t.match(
      tagsIn(await page('/news'), 'link'),
      [{ rel: 'preload', href: '/hero.jpg' }],
      'this page names it',
    );
    app.files.news = answering('<!doctype html><p>Another story', HTML);
    t.notMatch(await page('/news'), /preload|hero/);
  },
);
