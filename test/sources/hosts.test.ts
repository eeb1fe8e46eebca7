import sharp from 'sharp';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';

import { answering, AS_IMAGE, AS_PAGE, AS_STYLE, converted } from '../site/support.js';
import { ADMIN, TOKEN } from '../support/admin.js';
import { rightsize } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, send, start, WEBP } from '../support/server.js';

const [square, wide, tall] = [await jpeg(600, 600), await jpeg(1200, 600), await jpeg(600, 1200)];
const ratioOf = async ({ body }: { body: Buffer }) => {
  const { width, height } = await sharp(body).metadata();
  return Math.round((10 * width) / height) / 10;
};

await t.test('on the image route, the host chooses the source', async (t) => {
  const sources = [
    { from: folderOf({ 'logo.jpg': square }) },
    { hosts: ['A.test', 'www.a.test', 'bücher.test'], from: folderOf({ 'logo.jpg': wide }) },
    { hosts: '*.a.test', from: folderOf({ 'logo.jpg': tall }) },
    { at: '/shared', from: folderOf({ 'logo.jpg': square }) },
  ];
  const { get } = await start(t, { sources, trustedProxies: ['loopback'] });
  const ratios = {
    'a.test': 2,
    'WWW.A.test.:8080': 2,
    'xn--bcher-kva.test': 2,
    'x.y.a.test': 0.5,
    'other.test': 1,
    'xa.test': 1,
  };
  // The later rounds are hits.
  for (let round = 0; round < 3; round++)
    for (const [host, ratio] of Object.entries(ratios))
      t.equal(await ratioOf(await get('/img/logo.jpg?w=100', { host })), ratio, host);
  t.equal(
    await ratioOf(await get('/img/shared/logo.jpg', { host: 'a.test' })),
    1,
    'a source with no hosts is for all',
  );
  t.equal(await ratioOf(await get('/img/logo.jpg?w=100', { 'x-forwarded-host': 'a.test' })), 2);
  t.equal((await get('/img///a.test/logo.jpg')).status, 404, "no path reaches another host's source");
  const strict = await start(t, { sources: sources.slice(1, 3), trustedProxies: [] });
  t.equal((await strict.get('/img/logo.jpg', { 'x-forwarded-host': 'a.test' })).status, 404);
});

for (const site of [false, true])
  await t.test(
    `purges, warming, learned sizes and the dashboard keep hosts apart${site ? ', with site' : ''}`,
    async (t) => {
      const css = 'p{background:url(logo.jpg)}';
      const app = await startOrigin(t, {
        'logo.jpg': wide,
        '': answering('A', {}),
        'a.css': answering(css, { 'content-type': 'text/css' }),
      });
      const sources = [
        { hosts: ['a.test', 'www.a.test'], from: app.url },
        { hosts: ['b.test'], from: folderOf({ 'logo.jpg': tall, 'index.html': 'B', 'a.css': css }) },
      ];
      const { get, origin } = await start(t, { site, sources, adminToken: TOKEN, layout: { learn: true } });
      const [logo, own, service] = site
        ? ['/logo.jpg', '/_rightsize', '/_rightsize']
        : ['/img/logo.jpg', '/img', ''];
      const asImage = site ? AS_IMAGE : { ...AS_IMAGE, cookie: 'screen=1,320' };
      const ask = (host: string) => converted(get, logo, { ...asImage, host });
      const areKept = async () =>
        (await Promise.all(['a.test', 'b.test'].map((host) => get(logo, { ...asImage, host })))).map(
          ({ via }) => via === 'memory',
        );
      const refill = () => Promise.all([ask('a.test'), ask('b.test')]);
      t.same(await Promise.all((await refill()).map(ratioOf)), [2, 0.5]);
      if (site) {
        // Only what a style names is scaled at its own URL.
        for (const host of ['www.a.test', 'b.test']) await get('/a.css', { ...AS_STYLE, host });
        const pages = await Promise.all(
          ['a.test', 'b.test', 'c.test'].map((host) => get('/', { ...AS_PAGE, host })),
        );
        t.same(
          pages.map(({ status, body }) => `${status} ${body.toString().replace(/<.*>/, '')}`),
          ['200 A', '200 B', '404 No site here has that host name.\n'],
        );
      }

      const { images, origins } = (await get(`${service}/admin/dashboard/data`, ADMIN)).json() as Record<
        string,
        { name: string; at: string }[]
      >;
      t.same(images?.map(({ name }) => name).sort(), ['a.test/logo.jpg', 'b.test/logo.jpg']);
      t.same(
        origins?.map(({ at }) => at),
        ['a.test/', 'b.test/'],
      );

      await get(`${service}/admin/cache/logo.jpg`, { ...ADMIN, host: 'www.a.test' }, 'DELETE');
      t.same(await areKept(), [false, true]);
      await refill();
      const env = { RIGHTSIZE_ADMIN_TOKEN: TOKEN };
      const command = (...args: string[]) =>
        rightsize([...args, '--url', origin, ...(site ? ['--site'] : [])], { env });
      t.equal((await command('purge', '*', '--for-host', 'b.test')).code, 0);
      t.same(await areKept(), [true, false]);
      await refill();
      await get(`${service}/admin/cache/logo.jpg`, ADMIN, 'DELETE');
      t.same(await areKept(), [false, false], 'with no host that has a source, a purge is for all');
      await refill();
      t.equal(
        (await get(`${service}/admin/cache/logo.jpg?host=c.test`, ADMIN, 'DELETE')).problem(),
        '400 bad_parameter',
      );
      const warmed = await send(
        origin,
        `${service}/admin/warm?host=b.test`,
        ADMIN,
        'POST',
        '{"paths":["*.jpg"],"widths":[50]}',
      );
      t.match(warmed.body.toString(), /^{"total":1}\n{"path":"\/\/b.test\/logo.jpg".*"width":50/);

      const report = JSON.stringify({
        viewport: 320,
        density: 1,
        images: [[logo, 108, { use: 'background' }]],
      });
      await send(origin, `${own}/_/layout`, { host: 'a.test' }, 'POST', report);
      t.same(await Promise.all(['www.a.test', 'b.test'].map(async (host) => (await ask(host)).width())), [
        108,
        site ? 600 : 320,
      ]);
    },
  );

await t.test('each site has its own watermark, and signatures and redirects name no host', async (t) => {
  const mark = (background: string) =>
    sharp({ create: { width: 9, height: 9, channels: 3, background } })
      .png()
      .toBuffer();
  const sources = [
    { hosts: ['a.test'], from: folderOf({ 'a.jpg': square, 'mark.png': await mark('red') }) },
    { hosts: ['b.test'], from: folderOf({ 'a.jpg': square, 'mark.png': await mark('blue') }) },
  ];
  const { get } = await start(t, {
    sources,
    presets: { marked: { w: 50, watermark: { source: 'mark.png', scale: 1 } } },
    signing: { keys: ['key'], unsigned: ['/a.jpg'] },
    viewport: { delivery: 'redirect' },
  });
  const isRed = async (host: string) =>
    (await sharp((await get('/img/a.jpg?preset=marked', { host })).body).stats()).dominant.r > 200;
  t.same([await isRed('a.test'), await isRed('b.test')], [true, false]);
  const { location = '' } = (await get('/img/a.jpg', { ...WEBP, host: 'b.test' })).headers;
  t.match(location, /^\/img\/a.jpg\?/);
  t.equal((await get(location, { host: 'b.test' })).status, 200);
});

await t.test('hosts that could be misread are refused', (t) => {
  const load =
    (...lists: unknown[]) =>
    () =>
      loadSettings({ overrides: { sources: lists.map((hosts) => ({ from: '.', hosts })) } });
  for (const host of ['https://a.test', 'a.test:8080', 'a.*', 'a.test/b'])
    t.throws(load([host]), /expected a host name with no scheme or port/);
  t.throws(
    load(['a.test', 'b.test'], 'b.test, a.test'),
    /sources\[1].at: expected a path that no other source has for these hosts/,
  );
  t.throws(load(['a.test', 'b.test'], ['b.test']), /sources\[1].hosts: expected the same list/);
  t.end();
});
