import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';

import sharp from 'sharp';
import t from 'tap';

import { ADMIN } from '../support/admin.js';
import { jpeg } from '../support/images.js';
import { filesIn, send, start, until } from '../support/server.js';
import { answering, AS_IMAGE, converted, JPEG, startProxy, tagged } from './support.js';

const [wide, tall] = [await jpeg(1200, 600), await jpeg(600, 1200)];
const as = (user: string) => ({ ...AS_IMAGE, cookie: `rightsize-screen=1,320; user=${user}` });
const shapeOf = async ({ body }: { body: Buffer }) => {
  const { width, height } = await sharp(body).metadata();
  return width > height ? 'wide' : 'tall';
};
const PLACES = ['', '/_rightsize'];

await t.test('each visitor gets the image that the origin chose for them', async (t) => {
  const choices: Record<string, Record<string, string>> = {
    host: { host: 'tall.test' },
    'accept-language': { 'accept-language': 'tall' },
    referer: { referer: 'http://tall.test/' },
    cookie: { cookie: 'rightsize-screen=1,320; user=tall' },
    authorization: { authorization: 'Bearer tall' },
    'x-forwarded-for': { 'x-forwarded-for': '203.0.113.9' },
  };
  const isTall = ({ url = '', headers }: IncomingMessage) =>
    /tall|203/.test(String(headers[url.split(/[/.]/)[2] ?? '']));
  const date = 'Thu, 01 Jan 2026 00:00:00 GMT';
  const origins: Record<string, (request: IncomingMessage, response: ServerResponse) => unknown> = {
    tagged: (request, response) =>
      (isTall(request) ? tagged(tall, '"t"') : tagged(wide, '"w"'))(request, response),
    // Frameworks answer 304 for any file that is no newer than the date.
    dated: (request, response) =>
      request.headers['if-modified-since']
        ? response.writeHead(304).end()
        : answering(isTall(request) ? tall : wide, { ...JPEG, 'last-modified': date })(request, response),
    careless: (request, response) =>
      request.headers['if-none-match']
        ? response.writeHead(304).end()
        : answering(isTall(request) ? tall : wide, { ...JPEG, etag: isTall(request) ? '"t"' : '"w"' })(
            request,
            response,
          ),
  };
  const { get } = await startProxy(
    t,
    {},
    (request, response) => origins[request.url?.split('/')[1] ?? '']?.(request, response),
    {
      trustedProxies: ['loopback'],
    },
  );
  for (const kind of Object.keys(origins))
    for (const [name, own] of Object.entries(choices)) {
      const shapes = [];
      for (const place of PLACES)
        for (const headers of [{}, own, {}, own])
          shapes.push(
            await shapeOf(await converted(get, `${place}/${kind}/${name}.jpg`, { ...AS_IMAGE, ...headers })),
          );
      t.equal(shapes.join(), Array(4).fill('wide,tall').join(), `${kind}, by ${name}`);
    }
});

await t.test('only an ETag from a request with no credentials is added, and only for its host', async (t) => {
  const { app, get } = await startProxy(t, { 'a.jpg': tagged(wide, '"1"') });
  const added = async (headers: Record<string, string>) => {
    await get('/a.jpg', headers);
    return app.requests.at(-1)?.headers['if-none-match'];
  };
  await converted(get, '/a.jpg', as('ann'));
  t.equal(await added(as('bob')), undefined);
  await converted(get, '/a.jpg');
  t.same(
    [
      await added(as('bob')),
      await added({ ...AS_IMAGE, host: 'other.test' }),
      await added({ ...AS_IMAGE, origin: 'http://other.test' }),
    ],
    ['"1"', undefined, undefined],
  );
});

await t.test('no visitor gets an image that the origin refuses them, nor word of it', async (t) => {
  const staff = { ...AS_IMAGE, 'x-forwarded-for': '203.0.113.9' };
  const { app, get } = await startProxy(
    t,
    {},
    (request, response) =>
      (request.headers['x-forwarded-for']?.includes('203')
        ? tagged(wide, '"1"')
        : answering('Keep out', { location: '/login' }, parseInt(request.url?.slice(1) ?? '')))(
        request,
        response,
      ),
    { trustedProxies: ['loopback'], dialects: { next: {} } },
  );
  const sizes = async (path: string, headers: Record<string, string>) =>
    (await get(`/_rightsize/_/sizes?image=/_rightsize${path}`, headers)).body.toString() +
    (await get(`${path}?_w=0`, headers)).body.toString();
  for (const status of [302, 401, 403, 404]) {
    const path = `/${status}.jpg`;
    for (const url of [
      path,
      `/_rightsize${path}?w=100`,
      `/_rightsize${path}?f=json`,
      `/_rightsize${path}?f=original`,
      `/_next/image?url=${path}&w=640&q=75`,
    ]) {
      await converted(get, url, staff);
      t.equal((await get(url, AS_IMAGE)).status, status, url);
    }
    t.same(
      [await sizes(path, staff), await sizes(path, AS_IMAGE)],
      ['["0 1200 600"]<svg xmlns="http://www.w3.org/2000/svg" width="1200" height="600"/>', '[null]'],
    );
  }
  app.stop();
  t.equal((await get('/403.jpg', AS_IMAGE)).status, 502, 'not in an outage either');
});

await t.test('a request reaches the origin once, and Rightsize makes none of its own', async (t) => {
  let isUsed = false;
  const { app, get, origin } = await startProxy(t, {
    'once.jpg': (request, response) => {
      (isUsed ? answering('Used', {}, 410) : answering(wide, JPEG))(request, response);
      isUsed = true;
    },
    'pixel.gif': answering(Buffer.from('R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==', 'base64'), {
      'content-type': 'image/gif',
      'cache-control': 'no-cache',
    }),
    'private.jpg': answering(wide, { ...JPEG, 'cache-control': 'no-store' }),
  });
  const paths = [
    '/once.jpg',
    '/pixel.gif',
    '/pixel.gif',
    '/pixel.gif',
    '/private.jpg',
    '/missing.jpg',
    '/missing.jpg',
  ];
  const statuses = [];
  for (const path of paths) statuses.push((await get(path, AS_IMAGE)).status);
  t.same(statuses, [200, 200, 200, 200, 200, 404, 404]);
  t.equal((await get('/_rightsize/_/sizes?image=/_rightsize/unseen.jpg')).body.toString(), '[null]');
  const warm = async (path: string) =>
    (
      await send(
        origin,
        '/_rightsize/admin/warm',
        ADMIN,
        'POST',
        JSON.stringify({ paths: [path], widths: [100] }),
      )
    ).body.toString();
  t.match(await warm('unseen.jpg'), /"code":"not_found"/);
  await until(
    async () => (await warm('once.jpg')).includes('"width":100'),
    'warming from the stored copy',
    60,
  );
  t.same(
    app.requests.map(({ url }) => url),
    paths,
  );
});

await t.test('what is private, or has new bytes each time, passes through and is not kept', async (t) => {
  let count = 0;
  const numbered = (headers: OutgoingHttpHeaders) => (request: IncomingMessage, response: ServerResponse) =>
    answering(Buffer.concat([wide, Buffer.from(String(++count))]), { ...JPEG, ...headers })(
      request,
      response,
    );
  const files = {
    'private.jpg': numbered({ 'cache-control': 'private, max-age=60' }),
    'unstored.jpg': numbered({ 'cache-control': 'No-Store' }),
    'fixed.jpg': numbered({ 'cache-control': 'public, no-transform' }),
    'varied.jpg': numbered({ vary: '*' }),
    'snapshot.jpg': numbered({ 'cache-control': 'no-cache' }),
    'captcha.jpg': numbered({ 'set-cookie': 'answer=1' }),
  };
  const { app, get, cacheDir, close } = await startProxy(t, files);
  for (const name of Object.keys(files)) {
    const before = count;
    const numbers = [];
    for (let round = 0; round < 5; round++)
      numbers.push(Number((await get(`/${name}`, AS_IMAGE)).body.subarray(wide.length)) - before);
    t.same(numbers, [1, 2, 3, 4, 5], name);
  }
  t.ok((await get('/_rightsize/private.jpg?w=50')).body.length > wide.length, 'under the prefix too');
  t.equal((await get('/_rightsize/private.jpg?blur=5')).status, 404, 'unless it is to be hidden');
  t.equal(app.requests.length, count);
  await close();
  t.same(filesIn(cacheDir), []);
});

await t.test('an image that keeps changing is left alone until it settles', async (t) => {
  let [count, step] = [0, 1];
  const { get } = await startProxy(t, {
    'a.jpg': (request, response) =>
      answering(Buffer.concat([wide, Buffer.from(String((count += step)))]), JPEG)(request, response),
    'generated.jpg': answering(wide, { ...JPEG, 'cache-control': 'no-cache' }),
  });
  await until(
    async () => (await get('/a.jpg', AS_IMAGE)).body.length > wide.length && count > 3,
    'it to pass through',
    30,
  );
  t.hasStrict(await get('/a.jpg', AS_IMAGE), {
    headers: { 'rightsize-variant': undefined, 'cache-control': undefined },
  });
  step = 0;
  for (const path of ['/a.jpg', '/generated.jpg']) t.equal(await (await converted(get, path)).width(), 1200);
});

await t.test('an image that becomes private is passed through from then on', async (t) => {
  let headers: OutgoingHttpHeaders = {};
  const { get } = await startProxy(t, {
    'a.jpg': (request, response) => {
      for (const [name, value] of Object.entries(headers)) response.setHeader(name, String(value));
      tagged(wide, '"1"')(request, response);
    },
  });
  await converted(get, '/a.jpg');
  headers = { 'cache-control': 'private' };
  for (let round = 0; round < 2; round++)
    t.hasStrict(await get('/a.jpg', AS_IMAGE), { headers: { ...headers, ...JPEG }, body: wide });
});

await t.test('cache.ignoreCacheControl converts what a framework calls private', async (t) => {
  const habit = { ...JPEG, 'cache-control': 'private, no-store' };
  const files = {
    'a.jpg': answering(wide, habit),
    'b.jpg': answering(wide, { ...habit, 'set-cookie': 'id=1' }),
  };
  const { get } = await startProxy(t, files, undefined, { cache: { ignoreCacheControl: true } });
  const caching = async (path: string, headers = AS_IMAGE) =>
    (await converted(get, path, headers)).headers['cache-control'];
  t.same(
    [
      await caching('/a.jpg'),
      await caching('/_rightsize/a.jpg?w=50'),
      await caching('/_rightsize/a.jpg?w=50', as('ann')),
      await caching('/b.jpg'),
    ],
    ['public, max-age=3600', 'public, max-age=86400', 'private, no-store', 'private, no-store'],
  );
});

await t.test('cache.staleIfError covers images whose origin allows it, across a restart', async (t) => {
  let isFailing = false;
  const { app, get, cacheDir, close } = await startProxy(t, {}, (request, response) =>
    (isFailing
      ? answering('Down', {}, 503)
      : tagged(wide, '"1"', { ...JPEG, 'cache-control': 'max-age=600, stale-if-error=9999999' }))(
      request,
      response,
    ),
  );
  const onSite = { ...AS_IMAGE, host: 'site.test' };
  await converted(get, '/open.jpg?v=1', onSite);
  await converted(get, '/member.jpg', { ...onSite, ...as('ann') });
  isFailing = true;
  const statuses = async (ask: typeof get) => [
    (await ask('/open.jpg?v=1', onSite)).status,
    (await ask('/member.jpg', onSite)).status,
    (await ask('/open.jpg?v=1', { ...onSite, host: 'other.test' })).status,
  ];
  t.same(await statuses(get), [200, 503, 503]);
  t.equal(
    (await get('/open.jpg?v=1', onSite)).headers['cache-control'],
    'max-age=60, stale-if-error=9999999, s-maxage=60',
  );
  await close();
  app.stop();
  const again = await start(t, { site: true, sources: app.url, cache: { dir: cacheDir } });
  t.equal((await converted(again.get, '/open.jpg?v=1', onSite)).via, 'disk');
  t.same(await statuses(again.get), [200, 502, 502]);
  again.clock.skip(8 * 86_400);
  t.equal((await again.get('/open.jpg?v=1', onSite)).status, 502);
});

await t.test('cache.revalidateAfter spares the origin what a shared cache may reuse', async (t) => {
  const date = 'Thu, 01 Jan 2026 00:00:00 GMT';
  const files = {
    'long.jpg': tagged(wide, '"1"', { ...JPEG, 'cache-control': 'max-age=600' }),
    'short.jpg': tagged(wide, '"1"', { ...JPEG, 'cache-control': 'max-age=600, s-maxage=100' }),
    'never.jpg': tagged(wide, '"1"', { ...JPEG, 'cache-control': 'no-cache', 'last-modified': date }),
    'varied.jpg': tagged(wide, '"1"', { ...JPEG, vary: 'Cookie' }),
  };
  const { get, clock, askedDuring } = await startProxy(t, files, undefined, {
    cache: { revalidateAfter: 300 },
  });
  const names = Object.keys(files);
  for (const name of names) await converted(get, `/${name}`);
  const asked = async (headers: Record<string, string>) =>
    (await askedDuring(() => Promise.all(names.map((name) => get(`/${name}`, headers)))))
      .map(({ url }) => url)
      .sort()
      .join();
  t.equal(await asked(AS_IMAGE), '/never.jpg');
  t.equal(await asked(as('ann')), '/never.jpg,/varied.jpg');
  t.equal(
    await asked({ ...AS_IMAGE, authorization: 'Basic eA==' }),
    '/long.jpg,/never.jpg,/short.jpg,/varied.jpg',
  );
  clock.skip(200);
  t.ok(Number((await get('/long.jpg', AS_IMAGE)).headers.age) >= 200);
  t.equal(await asked(AS_IMAGE), '/never.jpg,/short.jpg');
  clock.skip(101);
  t.equal(await asked(AS_IMAGE), '/long.jpg,/never.jpg,/short.jpg,/varied.jpg');
});

await t.test("the origin is not sent Rightsize's cookie", async (t) => {
  const { app, get } = await startProxy(t, {}, undefined, { viewport: { cookie: 'vp' } });
  const cookies = {
    'vp=1,1280': undefined,
    'a=1; vp=2.5%2C390; b=2': 'a=1; b=2',
    'vp=1%2C800; rightsize-screen=1,800': 'rightsize-screen=1,800',
    'vp=dark;myvp=1,2': 'vp=dark;myvp=1,2',
  };
  for (const [cookie, expected] of Object.entries(cookies)) {
    await get('/', { cookie });
    t.equal(app.requests.at(-1)?.headers.cookie, expected, cookie);
  }
});

await t.test('under the prefix, new images that fill the queue hold up no hit', async (t) => {
  const unfinished: ServerResponse[] = [];
  let isReleased = false;
  const { get } = await startProxy(
    t,
    {},
    (request, response) => {
      response.writeHead(200, { ...JPEG, 'content-length': wide.length }).flushHeaders();
      if (isReleased || request.url === '/known.jpg') response.end(wide);
      else unfinished.push(response);
    },
    { limits: { queue: 2, fetchTime: '1h' } },
  );
  await get('/_rightsize/known.jpg?w=100');
  const misses = Array.from({ length: 40 }, (_, index) => get(`/_rightsize/${index}.jpg?w=100`));
  t.equal((await Promise.race(misses)).status, 503, 'those past the cap are refused at once');
  t.match((await get('/_rightsize/known.jpg?w=100')).headers['cache-status'], /hit/);
  isReleased = true;
  for (const response of unfinished) response.end(wide);
  await Promise.all(misses);
});

await t.test('what someone was refused is not served in an outage, after a restart too', async (t) => {
  const { app, get, cacheDir, close } = await startProxy(t, {}, (request, response) =>
    (request.headers.referer
      ? answering('No', {}, 403)
      : tagged(wide, '"1"', { ...JPEG, 'cache-control': 'public' }))(request, response),
  );
  const inside = { ...AS_IMAGE, host: 'site.test' };
  const outside = { ...inside, referer: 'http://other.test/' };
  await get('/first.jpg', outside);
  for (const name of ['first', 'later', 'open']) await converted(get, `/${name}.jpg`, inside);
  await get('/later.jpg', { ...outside, cookie: 'user=ann' });
  app.stop();
  const statuses = (ask: typeof get) =>
    Promise.all(['first', 'later', 'open'].map(async (name) => (await ask(`/${name}.jpg`, outside)).status));
  t.same(await statuses(get), [502, 502, 200]);
  await close();
  const again = await start(t, { site: true, sources: app.url, cache: { dir: cacheDir } });
  await until(async () => (await again.get('/open.jpg', inside)).status === 200, 'the stale image');
  t.same(await statuses(again.get), [502, 502, 200]);
});

await t.test('a file that is edited again and again is not taken for a snapshot', async (t) => {
  const { app, get } = await startProxy(t, {});
  for (const width of [1000, 1001, 1002, 1003]) {
    app.files['a.jpg'] = tagged(await jpeg(width, 600), `"${width}"`);
    const { headers } = await get('/a.jpg', AS_IMAGE);
    t.match(headers['cache-control'] ?? headers['rightsize-variant'] ?? '', /s-maxage|stage/, `${width}`);
    await converted(get, '/a.jpg');
    await get('/a.jpg', AS_IMAGE);
  }
});

await t.test('behind a CDN, a source that is sent as it is can be revalidated', async (t) => {
  const files = {
    'a.webp': tagged(await sharp(wide).webp().toBuffer(), '"1"', { 'content-type': 'image/webp' }),
  };
  const { get } = await startProxy(t, files, undefined, { viewport: { delivery: 'off' } });
  await get('/a.webp', AS_IMAGE);
  await get('/_rightsize/a.webp?w=50');
  t.hasStrict(await get('/a.webp', { ...AS_IMAGE, 'if-none-match': '"1"' }), {
    status: 304,
    headers: { etag: '"1"' },
  });
});

await t.test(
  "an image in a tab of its own does not bring the page script's width to the origin",
  async (t) => {
    const { app, get } = await startProxy(t, {});
    for (const path of ['/a.jpg?sig=1&_w=304', '/search?_w=304']) await get(path, { accept: 'text/html' });
    t.same(
      app.requests.map(({ url }) => url),
      ['/a.jpg?sig=1', '/search?_w=304'],
    );
  },
);
