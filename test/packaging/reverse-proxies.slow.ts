import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { imageUrl } from 'rightsize/markup';
import t, { type Test } from 'tap';

import { rightsize, ROOT } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { findProgram, needs, needsMounting } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { adapt, PROXIES, shipped, startNginx } from '../support/proxies.js';
import { finalOf } from '../support/refining.js';
import { BROWSER, folderOf, start, until, WEBP } from '../support/server.js';

const image = await jpeg(1100, 200);
const sources = folderOf({ 'a.jpg': image, 'my café+100%.jpg': image });

// The site's own server has every image, so that an answer which must not fall back would be seen to.
const siteServer = createServer((_, response) => response.end(image)).listen(0, '127.0.0.1');
await once(siteServer.unref(), 'listening');
const site = (siteServer.address() as AddressInfo).port;

/** Rightsize runs in this process, which on a busy machine may stall for longer than a health check waits. */
const PATIENT: Record<string, Record<string, string>> = {
  nginx: { 'proxy_read_timeout 1s': 'proxy_read_timeout 60s' },
  caddy: { 'header_timeout 1s': 'header_timeout 60s' },
  varnishd: { '.timeout = 1s': '.timeout = 60s', 'byte_timeout = 1s': 'byte_timeout = 60s' },
};

const CLIENTS = [
  [BROWSER.accept, 'webp'],
  ['*/*', 'jpeg'],
  ['image/avif,*/*', 'avif'],
  ['image/webp;q=0, image/avif;q=0.0, */*', 'jpeg'],
  ['image/webp;q=0.5', 'webp'],
] as const;
const SCREENS = { 'screen=1,300': 320, 'screen=2,400; _ga=1': 800, '': 1100, '_width=600': 640 };

for (const [name, startOn] of Object.entries(PROXIES)) {
  const startProxy = (t: Test, port: string, fallback = true) =>
    startOn(t, { rightsize: port, site, swaps: PATIENT[name], fallback });
  await t.test(name, needs(name), async (t) => {
    const caches = name !== 'caddy';
    const behindProxy = async (t: Test, settings: object) =>
      startProxy(t, new URL((await start(t, { sources, ...settings })).origin).port);

    for (const delivery of ['private', 'redirect']) {
      await t.test(`no visitor gets another's variant, with ${delivery} delivery`, async (t) => {
        const key = 'a-key';
        const proxy = await behindProxy(t, {
          viewport: { delivery },
          signing: { keys: [key] },
          presets: { grey: { grayscale: true } },
        });
        const seen: string[] = [];
        const expected: string[] = [];
        let cached = 0;
        for (const options of [{}, { w: 100 }, { preset: 'grey' }, {}, { w: 100 }, { preset: 'grey' }]) {
          for (const [accept, type] of CLIENTS) {
            for (const [cookie, width] of Object.entries(SCREENS)) {
              let answer = await proxy.get(imageUrl('my café+100%.jpg', { ...options, key }), {
                accept,
                cookie,
              });
              if (answer.status === 302)
                answer = await proxy.get(answer.headers.location ?? '', { accept, cookie });
              seen.push(`${answer.headers['content-type']} ${await answer.width()}`);
              expected.push(`image/${type} ${options.w ?? width}`);
              if (answer.headers['x-cache'] === 'HIT') cached++;
            }
          }
        }
        t.same(seen, expected);
        if (caches) t.ok(cached >= (delivery === 'redirect' ? 50 : 20), `${cached} came from its cache`);

        const path = imageUrl('a.jpg', { key });
        const { status, headers } = await proxy.get(path, WEBP);
        if (status === 200)
          t.equal((await proxy.get(path, { ...WEBP, 'if-none-match': headers.etag ?? '' })).status, 304);
        t.equal((await proxy.get('/healthz')).body.includes('ok'), false, 'only /img/ is passed on');
      });
    }

    await t.test('a URL that has expired is refused, whether or not Rightsize answers', async (t) => {
      const key = 'a-key';
      const dialects = { imgix: { at: '/img/imgix' }, imgproxy: { at: '/img/imgproxy' } };
      const servers = [
        await start(t, { sources, signing: { keys: [key] } }),
        await start(t, { sources, dialects }),
      ] as const;
      const [own, others] = [
        await startProxy(t, new URL(servers[0].origin).port),
        await startProxy(t, new URL(servers[1].origin).port),
      ];
      const exp = Math.ceil(Date.now() / 1000) + 4;
      const urls = (w: number) =>
        [
          [own, imageUrl('a.jpg', { w, key, exp })],
          [others, `/img/imgix/a.jpg?w=${w}&expires=${exp}`],
          [others, `/img/imgix/a.jpg?w=${w}&%65xpires=${exp}`],
          [others, `/img/imgproxy/_/w:${w}/exp:${exp}/plain/a.jpg?w=1`],
        ] as const;
      const statuses = (w: number) =>
        Promise.all(urls(w).map(async ([proxy, url]) => (await proxy.get(url)).status));
      for (const w of [50, 60]) t.same(await statuses(w), [200, 200, 200, 200]);
      await delay(exp * 1000 - Date.now() + 100);
      t.same(await statuses(50), [403, 403, 403, 403]);
      await Promise.all(servers.map((server) => server.close()));
      t.match(await statuses(60), Array(4).fill(/^50[23]$/));
    });

    await t.test('a download resumes only by ETag', async (t) => {
      const { get } = await behindProxy(t, {});
      const { etag = '', 'last-modified': date = '' } = (await get('/img/a.jpg?w=200')).headers;
      const conditions: Record<string, string>[] = [
        { 'if-range': etag },
        { 'if-range': date },
        { 'if-unmodified-since': date },
        { 'if-match': '"old"' },
      ];
      const answers = await Promise.all(
        conditions.map((headers) => get('/img/a.jpg?w=200', { ...headers, range: 'bytes=10-' })),
      );
      t.same(
        answers.map(({ status }) => status),
        [206, 200, 200, 412],
      );
    });

    await t.test('a purge is seen within ten seconds', async (t) => {
      const own = await startOrigin(t, { 'a.jpg': image, 'gone.jpg': image });
      const adminToken = 'a-long-enough-token';
      const server = await start(t, { sources: own.url, adminToken, cache: { revalidateAfter: '1h' } });
      const { get } = await startProxy(t, new URL(server.origin).port, false);
      const [changed, deleted] = ['/img/a.jpg?w=200', '/img/gone.jpg?w=200'];
      const old = await get(changed);
      await get(deleted);
      const { headers } = await get(changed);
      t.equal(headers['cache-control'], 'public, max-age=86400', 'browsers are told the whole lifetime');

      own.files['a.jpg'] = await jpeg(400, 400);
      delete own.files['gone.jpg'];
      const env = { RIGHTSIZE_ADMIN_TOKEN: adminToken, RIGHTSIZE_PORT: new URL(server.origin).port };
      t.hasStrict(await rightsize(['purge', 'a.jpg', 'gone.jpg'], { env }), { code: 0 });
      await until(
        async () => !(await get(changed)).body.equals(old.body) && (await get(deleted)).status === 404,
        'the purge to be seen',
        10,
      );
      await server.close();
      t.not((await get(deleted)).status, 200, 'an outage does not bring it back');
    });

    await t.test('only what is public for long enough is kept', async (t) => {
      let answers = 0;
      const standIn = await startOrigin(t, {}, ({ url = '' }, response) => {
        const policy = new URL(url, 'http://a').searchParams.get('policy') ?? 'no-store';
        response.setHeader('cache-control', policy).end(String(answers++));
      });
      const { get } = await startProxy(t, String(standIn.port));
      const policies = [
        'private, max-age=60',
        'private, no-store',
        'public, no-cache, max-age=0',
        'public, max-age=0',
        'public, max-age=60, s-maxage=0',
      ];
      for (const policy of policies) {
        const url = `/img/a.jpg?w=50&policy=${encodeURIComponent(policy)}`;
        t.not(String((await get(url)).body), String((await get(url)).body), policy);
      }
    });

    await t.test('an image that turns private under the same ETag stops being shared', async (t) => {
      let policy = 'public, max-age=60';
      const standIn = await startOrigin(t, {}, ({ headers }, response) => {
        const status = headers['if-none-match'] ? 304 : 200;
        response.writeHead(status, { etag: '"one"', 'cache-control': policy }).end('image');
      });
      const { get } = await startProxy(t, String(standIn.port));
      const told = async () => (await get('/img/a.jpg?w=50')).headers['cache-control'];
      t.equal(await told(), policy);
      policy = 'private, max-age=60';
      await until(async () => (await told()) === policy, 'the new Cache-Control', 10);
    });

    await t.test('a draft is replaced by its final', async (t) => {
      // A draft's s-maxage is never more than cache.maxAge.
      const { get } = await behindProxy(t, { refine: { enabled: true }, cache: { maxAge: '2s' } });
      const draft = await get('/img/a.jpg?w=200', BROWSER);
      t.hasStrict(draft.headers, {
        'content-type': 'image/webp',
        'cache-control': 'public, max-age=2, s-maxage=2',
      });
      if (caches) t.equal((await get('/img/a.jpg?w=200', BROWSER)).headers['x-cache'], 'HIT');
      t.equal((await finalOf(get, '/img/a.jpg?w=200', BROWSER)).headers['content-type'], 'image/avif');
      t.equal((await get('/img/a.jpg?w=200', WEBP)).headers['content-type'], 'image/webp');
    });
  });
}

const needsDebians = needs(
  "Debian's nginx",
  existsSync('/etc/nginx/sites-enabled') ? findProgram('nginx') : '',
);

await t.test(
  "nginx.conf works unchanged in Debian's conf.d",
  { ...needsDebians, ...needsMounting() },
  async (t) => {
    // Root is the only user in the namespace. Its mounts and its ports are its own, and /var/cache is empty.
    const main = adapt(readFileSync('/etc/nginx/nginx.conf', 'utf8'), {
      'user www-data;': 'user root; master_process off;',
    });
    const folder = folderOf({ 'nginx.conf': main });
    const script = `set -e
    for path in /var/cache /var/log/nginx /var/lib/nginx /run /etc/nginx/conf.d; do mount -t tmpfs none $path; done
    mount --bind "$1/nginx.conf" /etc/nginx/nginx.conf
    cp "$2" /etc/nginx/conf.d/rightsize.conf
    "$0" -t`;
    const args = [findProgram('nginx') ?? '', folder, join(ROOT, 'config/nginx.conf')];
    const { status, stderr } = spawnSync('unshare', ['-rmn', 'sh', '-c', script, ...args], {
      encoding: 'utf8',
    });
    t.equal(status, 0, stderr);
    t.notMatch(stderr, '[warn]');

    const upstream = new URL((await start(t, { sources })).origin).port;
    const { get } = await startNginx(t, (port, folder) => {
      const listen = `listen 127.0.0.1:${port}`;
      const file = shipped('nginx.conf', {
        ':3000': `:${site}`,
        ':8080': `:${upstream}`,
        'listen 80': listen,
        '/var/cache/': `${folder}/`,
      });
      return `${file}\nserver { ${listen} default_server; return 404; }`;
    });
    t.equal((await get('/img/a.jpg?w=50')).status, 200, "it is reached beside Debian's default site");
  },
);
