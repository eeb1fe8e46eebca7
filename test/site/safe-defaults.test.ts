import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, request, type ServerResponse } from 'node:http';
import { deflateSync, gunzipSync, gzipSync, inflateSync } from 'node:zlib';

import t from 'tap';

import { signTarget } from '#src/markup/url.js';

import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, start, until, WEBP } from '../support/server.js';
import {
  answering,
  AS_IMAGE,
  AS_PAGE,
  converted,
  JPEG,
  PAGE,
  startProxy,
  TAG,
  tagged,
  WITH_SCRIPT,
} from './support.js';

const [wide, tall] = [await jpeg(1200, 600), await jpeg(600, 1200)];
const HTML = { 'content-type': 'text/html' };
const PUBLIC = { ...JPEG, 'cache-control': 'public, max-age=60' };

await t.test("a stored image stands in for a failed origin only by the origin's leave", async (t) => {
  const cases: [path: string, caching: string, atOnce: number, later: number][] = [
    ['/a.jpg', '', 502, 502],
    ['/b.jpg', 'max-age=60', 502, 502],
    ['/c.jpg', 'Public, max-age=60', 200, 200],
    ['/d.jpg', 'public, max-age=60, must-revalidate', 502, 502],
    ['/e.jpg', 'public, max-age=60, proxy-revalidate', 502, 502],
    ['/f.jpg', 'public, s-maxage=60', 200, 502],
    ['/g.jpg', 'max-age=0, stale-if-error=60', 200, 502],
    ['/h.jpg?expires=1', 'public, max-age=60', 200, 502],
    ['/i.jpg?v=1', 'max-age=60, stale-if-error=600', 200, 200],
  ];
  const { app, get, clock } = await startProxy(t, {}, (request, response) => {
    const [, caching] = cases.find(([path]) => path === request.url) ?? [];
    tagged(wide, '"1"', { ...JPEG, 'cache-control': caching })(request, response);
  });
  for (const [path] of cases) await converted(get, path);
  app.stop();
  for (const [path, caching, status] of cases) t.equal((await get(path, AS_IMAGE)).status, status, caching);
  clock.skip(120);
  for (const [path, caching, , status] of cases)
    t.equal((await get(path, AS_IMAGE)).status, status, `${caching}, later`);
});

await t.test(
  'a 404, a 410 or a write withdraws a stored image, whoever asked, after a restart too',
  async (t) => {
    const { app, get, close, cacheDir } = await startProxy(t, {}, (request, response) =>
      (request.headers['x-status']
        ? answering('', {}, Number(request.headers['x-status']))
        : tagged(wide, '"1"', PUBLIC))(request, response),
    );
    const names = ['404', '410', 'DELETE', 'PUT', 'kept'];
    const onSite = { ...AS_IMAGE, host: 'site.test' };
    for (const name of names) await converted(get, `/${name}.jpg`, onSite);
    await converted(get, '/DELETE.jpg?v=1', onSite);
    for (const status of ['404', '410'])
      await get(`/${status}.jpg`, { 'x-status': status, cookie: 'user=ann' });
    for (const method of ['DELETE', 'PUT']) await get(`/${method}.jpg`, { 'x-status': '204' }, method);
    app.stop();
    const statuses = (ask: typeof get) =>
      Promise.all(names.map(async (name) => (await ask(`/${name}.jpg`, onSite)).status));
    t.same(await statuses(get), [502, 502, 502, 502, 200]);
    t.equal((await get('/DELETE.jpg?v=1', onSite)).status, 502, 'under its other queries too');
    await close();
    const again = await start(t, { site: true, sources: app.url, cache: { dir: cacheDir } });
    await until(async () => (await again.get('/kept.jpg', onSite)).status === 200, 'the stale image');
    t.same(await statuses(again.get), [502, 502, 502, 502, 200]);
  },
);

await t.test('a 304 that may be about another file confirms nothing', async (t) => {
  const differences: Record<string, OutgoingHttpHeaders> = {
    weak: { etag: 'W/"1"' },
    private: { etag: '"1"', 'cache-control': 'private' },
    unmarked: { etag: '"1"', 'cache-control': 'max-age=60' },
    varied: { etag: '"1"', vary: 'X-User' },
  };
  const { get } = await startProxy(t, {}, ({ url = '', headers }, response) => {
    const own = differences[url.slice(1, -4)];
    const given = { ...PUBLIC, ...(headers['x-user'] ? own : { etag: own?.etag }) };
    if (headers['if-none-match']) response.writeHead(304, given).end();
    else response.writeHead(200, given).end(headers['x-user'] ? tall : wide);
  });
  for (const name of Object.keys(differences)) {
    await converted(get, `/${name}.jpg`);
    t.equal(await (await get(`/${name}.jpg`, { ...AS_IMAGE, 'x-user': 'ann' })).width(), 600, name);
  }
});

await t.test('an image with no lifetime gains none in a shared cache', async (t) => {
  const dates = { date: 'Thu, 01 Jan 2026 00:00:00 GMT', 'last-modified': 'Wed, 31 Dec 2025 23:00:00 GMT' };
  const { get } = await startProxy(t, {}, answering(wide, { ...JPEG, ...dates }), {
    viewport: { delivery: 'off' },
  });
  const caching = async (headers: object) =>
    (await converted(get, '/a.jpg', { ...AS_IMAGE, ...headers })).headers['cache-control'];
  t.same(
    [await caching({ cookie: 'user=ann' }), await caching({})],
    ['private, max-age=360', 'max-age=360, s-maxage=0'],
  );
});

await t.test('a shared cache is never left with a draft or a stand-in', async (t) => {
  const { app, get } = await startProxy(t, { 'a.jpg': tagged(wide, 'W/"1"', PUBLIC) }, undefined, {
    refine: { enabled: true, afterRequests: 1000 },
  });
  const { etag = '' } = (await converted(get, '/a.jpg?_w=300')).headers;
  t.equal((await get('/a.jpg?_w=300', { ...AS_IMAGE, 'if-none-match': etag })).status, 304);
  t.equal(
    app.requests.at(-1)?.headers['if-none-match'],
    undefined,
    "the origin's 304 could not tell of a final",
  );
});

await t.test("a site's image has one path, unless it is signed or the operator allows another", async (t) => {
  const app = await startOrigin(t, {}, answering(wide, JPEG));
  const key = 'a-key-that-is-long-enough-to-sign-with';
  for (const sources of [app.url, folderOf({ 'members/a.jpg': wide })]) {
    const { get } = await start(t, {
      site: true,
      sources,
      viewport: { delivery: 'redirect' },
      layout: { learn: false },
    });
    await converted(get, '/members/a.jpg');
    for (const query of ['', '?w=50', '?f=json', '?f=original'])
      t.equal((await get(`/_rightsize/members/a.jpg${query}`, AS_IMAGE)).problem(), '404 not_found');
    const question = '/_rightsize/_/sizes?image=/members/a.jpg&image=/_rightsize/members/a.jpg';
    t.same((await get(question)).json(), [null, null]);
    const signed = await start(t, { site: true, sources, signing: { keys: [key] } });
    t.equal(await (await signed.get(`/_rightsize${signTarget('/members/a.jpg?w=50', key)}`)).width(), 50);
  }
});

await t.test(
  'a CDN that may ignore Vary keeps no negotiated answer until the operator says so',
  async (t) => {
    const headers = { ...PUBLIC, 'cloudflare-cdn-cache-control': 'max-age=600' };
    const app = await startOrigin(t, {}, answering(wide, headers));
    const forCloudflare = async (settings: object, path: string) => {
      const { get } = await start(t, { sources: app.url, ...settings });
      const given = (await converted(get, path, WEBP)).headers;
      return given['cloudflare-cdn-cache-control'] ?? given['cdn-cache-control'];
    };
    const cases: [object, string, string | undefined][] = [
      [{}, '/img/a.jpg?w=400', 'no-store'],
      [{}, '/img/a.jpg?w=400&f=webp', undefined],
      [{ cdn: { honoursVary: true } }, '/img/a.jpg?w=400', undefined],
      [{ site: true }, '/a.jpg', 'no-store'],
      [{ site: true, imagesUnderPrefix: true }, '/_rightsize/a.jpg?w=400', 'no-store'],
      [{ site: true, viewport: { delivery: 'off' } }, '/a.jpg', 'no-store'],
      [{ site: true, cdn: { honoursVary: true } }, '/a.jpg', 'max-age=600'],
    ];
    for (const [settings, path, expected] of cases)
      t.equal(await forCloudflare(settings, path), expected, `${JSON.stringify(settings)} ${path}`);
  },
);

await t.test('a compressed page that a browser shows whole arrives whole', async (t) => {
  const long = PAGE + Array.from({ length: 40_000 }, (_, index) => `<p>${index}`).join('');
  const spoil = (bytes: Buffer, fromEnd: number) => Buffer.from(bytes).fill(0, bytes.length - fromEnd);
  const { app, get } = await startProxy(t, {});
  for (const page of [PAGE, long])
    for (const [name, encoding, bytes] of [
      ['a line break after its end', 'gzip', Buffer.concat([gzipSync(page), Buffer.from('\r\n')])],
      ['much after its end', 'gzip', Buffer.concat([gzipSync(page), Buffer.alloc(300_000, 'x')])],
      ['a wrong checksum', 'gzip', spoil(gzipSync(page), 8)],
      ['no checksum', 'gzip', gzipSync(page).subarray(0, -8)],
      ['a wrong checksum', 'deflate', spoil(deflateSync(page), 4)],
    ] as const) {
      app.files.page = answering(bytes, { ...HTML, 'content-encoding': encoding });
      const text = (encoding === 'gzip' ? gunzipSync : inflateSync)(
        (await get('/page', AS_PAGE)).body,
      ).toString();
      t.ok(text === page.replace(PAGE, WITH_SCRIPT), `${encoding}, ${name}`);
    }
  app.files.page = answering(PAGE, { ...HTML, 'content-encoding': 'gzip' });
  t.equal((await get('/page', AS_PAGE)).body.toString(), PAGE, 'one that is not compressed at all');
});

await t.test('a charset that is named after a stray element stays ahead of the script', async (t) => {
  const [start, rest] = [
    '<!doctype html><head>',
    '<div></div><!-- <meta charset=no> --><meta http-equiv=content-type content="text/html; charset=koi8-r"></head>',
  ];
  const { get } = await startProxy(t, {
    page: (_, response) =>
      response.writeHead(200, HTML).write(start + rest.slice(0, 9), () => response.end(rest.slice(9))),
  });
  t.equal((await get('/page', AS_PAGE)).body.toString(), `${start}<meta charset="koi8-r">${TAG}${rest}`);
});

await t.test('only a navigation is rewritten', async (t) => {
  const { get } = await startProxy(t, { page: answering(PAGE, HTML) });
  const accept = 'text/html, */*; q=0.01';
  const cases: [Record<string, string>, string][] = [
    [{ accept }, PAGE],
    [{ accept, 'sec-fetch-dest': 'empty' }, PAGE],
    [{ accept, 'upgrade-insecure-requests': '1' }, WITH_SCRIPT],
    [{ accept, 'upgrade-insecure-requests': '1', 'sec-fetch-dest': 'empty' }, WITH_SCRIPT],
    [{ accept, 'sec-fetch-dest': 'iframe' }, WITH_SCRIPT],
  ];
  for (const [headers, page] of cases)
    t.equal((await get('/page', headers)).body.toString(), page, JSON.stringify(headers));
});

await t.test("what is the site's own is left alone", async (t) => {
  const reporting = (policy: string) =>
    answering(PAGE, { ...HTML, 'content-security-policy-report-only': policy });
  const { app, get } = await startProxy(
    t,
    { script: reporting("script-src 'none'"), reports: reporting("connect-src 'none'; report-uri /csp") },
    undefined,
    { exclude: ['/tiles/'] },
  );
  await get('/tiles/a.jpg?_w=5', { ...AS_IMAGE, cookie: 'screen=2,400' });
  t.hasStrict(app.requests.at(-1), { url: '/tiles/a.jpg?_w=5', headers: { cookie: 'screen=2,400' } });
  t.notMatch((await get('/_rightsize/_/client.js')).body.toString(), '"screen"');
  for (const path of ['/script', '/reports']) t.equal((await get(path, AS_PAGE)).body.toString(), PAGE, path);
});

await t.test(
  'an origin that has stalled gets a bounded number of connections, and streams use up none',
  async (t) => {
    const waiting: ServerResponse[] = [];
    const { app, get, origin } = await startProxy(t, {
      'stalled.jpg': (_, response) => waiting.push(response),
      poll: answering('{}', {}),
      page: answering(PAGE, HTML),
    });
    const images = Array.from({ length: 300 }, () =>
      request(`${origin}/stalled.jpg`, { headers: AS_IMAGE, agent: false }).end(),
    );
    const answers = Promise.all(
      images.map(async (one) => ((await once(one, 'response')) as [IncomingMessage])[0]),
    );
    await until(() => waiting.length >= 256, 'the requests');
    t.same([(await get('/poll')).status, waiting.length], [200, 256]);
    const begin = () =>
      waiting
        .splice(0)
        .map((response) => response.writeHead(200, { 'content-type': 'video/mp4' }).write('.'));
    await until(() => {
      begin();
      return app.requests.length > 300;
    }, 'the others');
    begin();
    t.equal((await get('/page', AS_PAGE)).status, 200);
    for (const answer of await answers) answer.destroy();
  },
);
