// Several visitors use one origin in a random order. None may get what the origin did not give to them or mark as public.
import type { IncomingMessage, ServerResponse } from 'node:http';

import fc from 'fast-check';
import sharp from 'sharp';
import t from 'tap';

import { jpeg } from '../support/images.js';
import { send } from '../support/server.js';
import { AS_IMAGE, AS_PAGE, AS_STYLE, startProxy } from './support.js';

const VISITORS = ['stranger', 'ann', 'bob'];
/** Each visitor's picture has a shape of its own, which any size of it keeps. */
const PICTURES = await Promise.all(VISITORS.map((_, index) => jpeg(240 * (index + 1), 240, index + 1)));

const setups = fc.record({
  login: fc.constantFrom('cookie', 'authorization', 'x-user', 'x-forwarded-for', 'query'),
  caching: fc.constantFrom('', 'private', 'max-age=0', 'no-cache', 'must-revalidate', 'public where open'),
  etag: fc.constantFrom('none', 'one weak', 'own strong', 'one strong that varies'),
  strangers: fc.constantFrom('are refused', 'get a placeholder'),
  isDated: fc.boolean(),
  isBehindCache: fc.boolean(),
  proxy: fc.constantFrom(0, 1),
});
type Setup = typeof setups extends fc.Arbitrary<infer T> ? T : never;

const steps = fc.array(
  fc.record({
    who: fc.nat(VISITORS.length - 1),
    does: fc.constantFrom(
      ...['image', 'image', 'image', 'size', 'size', 'prefix', 'describe', 'page', 'page', 'report', 'style'],
      ...['outage', 'odd request', 'delete', 'expire'],
    ),
  }),
  { minLength: 12, maxLength: 30 },
);

/** The origin's state in the present run. Each run has a folder of its own. */
let world: Setup & { isDown?: boolean; isDeleted?: boolean; hasExpired?: boolean };

function visitorOf({ url = '', headers }: IncomingMessage) {
  const secret = world.login === 'query' ? (world.hasExpired ? '' : url) : String(headers[world.login]);
  return Number(/(?:secret-|203\.0\.113\.)(\d)/.exec(secret)?.[1] ?? 0);
}

function origin(request: IncomingMessage, response: ServerResponse) {
  const { url = '', method, headers } = request;
  const who = visitorOf(request);
  if (world.isDown || headers['x-odd']) return response.writeHead(500).end();
  if (method === 'DELETE') return response.writeHead(204).end();
  if (who === 0 && world.strangers === 'are refused')
    return response.writeHead(403, { 'content-type': 'text/html' }).end('<!doctype html><p>Keep out');
  const caching =
    world.caching === 'public where open' ? (who ? 'private' : 'public, max-age=60') : world.caching;
  if (caching) response.setHeader('cache-control', caching);
  if (world.isDated) response.setHeader('last-modified', 'Thu, 01 Jan 2026 00:00:00 GMT');
  const own = `own.jpg?signature=secret-${who}`;
  if (url.includes('/page'))
    return response
      .writeHead(200, { 'content-type': 'text/html' })
      .end(`<!doctype html><link rel=stylesheet href=site.css><img src="me.jpg"><img src="${own}">`);
  if (url.includes('.css'))
    return response.writeHead(200, { 'content-type': 'text/css' }).end(`p{background:url(${own})}`);
  if (world.isDeleted) return response.writeHead(404).end();
  const etag = { none: '', 'one weak': 'W/"1"', 'own strong': `"${who}"`, 'one strong that varies': '"1"' }[
    world.etag
  ];
  if (etag) response.setHeader('etag', etag);
  if (who && world.etag === 'one strong that varies') response.setHeader('vary', world.login);
  return etag && headers['if-none-match']?.includes(etag)
    ? response.writeHead(304).end()
    : response.writeHead(200, { 'content-type': 'image/jpeg' }).end(PICTURES[who]);
}

type Answer = Awaited<ReturnType<typeof send>>;

/** A shared cache that keeps whatever states a lifetime for it, as nginx does. */
function cacheBefore(get: (path: string, headers: Record<string, string>) => Promise<Answer>): typeof get {
  const kept = new Map<string, Answer>();
  return async (path, headers) => {
    const answer = kept.get(path) ?? (await get(path, headers));
    const { 'cache-control': caching = '' } = answer.headers;
    const seconds = /s-maxage=(\d+)/.exec(caching) ?? /max-age=(\d+)/.exec(caching);
    if (Number(seconds?.[1]) > 0 && !/private|no-cache|no-store/.test(caching)) kept.set(path, answer);
    return answer;
  };
}

await t.test("no visitor gets another's pixels or URL", async (t) => {
  const proxies = [
    await startProxy(t, {}, origin, {
      trustedProxies: ['loopback'],
      layout: { reportsPerMinute: 1_000_000 },
    }),
    await startProxy(t, {}, origin, {
      trustedProxies: ['loopback'],
      layout: { reportsPerMinute: 1_000_000 },
      viewport: { delivery: 'off' },
      refine: { enabled: true, afterRequests: 1000, cpuShare: 0.01 },
    }),
  ];
  const met = { lighter: 0, stale: 0, preload: 0 };
  let runs = 0;
  const property = fc.asyncProperty(setups, steps, async (setup, list) => {
    world = { ...setup };
    const proxy = proxies[setup.proxy];
    if (!proxy) throw new Error('No proxy');
    const folder = `/${++runs}`;
    const get = setup.isBehindCache ? cacheBefore(proxy.get) : proxy.get;
    let isKnownDeleted = false;
    for (const { who, does } of list) {
      const secret = setup.login === 'x-forwarded-for' ? `203.0.113.${who}` : `secret-${who}`;
      const login = who && setup.login !== 'query' ? { [setup.login]: secret } : {};
      const query = who && setup.login === 'query' ? `?key=${secret}` : '';
      const image = `${folder}/me.jpg${query}`;
      const withWidth = (width: number) => `${image}${query ? '&' : '?'}_w=${width}`;
      const entitled = who && world.hasExpired && setup.login === 'query' ? 0 : who;
      const isOpen = setup.caching === 'public where open' && setup.strangers === 'get a placeholder';
      const mayHave = (owner: number) =>
        (owner === 0 && isOpen) ||
        (owner === entitled && (owner > 0 || setup.strangers === 'get a placeholder'));

      if (does === 'outage') world.isDown = !world.isDown;
      else if (does === 'expire') world.hasExpired = true;
      else if (does === 'delete') {
        await proxy.get(image, login, 'DELETE');
        if (!world.isDown) isKnownDeleted = world.isDeleted = true;
      } else if (does === 'report') {
        const url = `${folder}/own.jpg?signature=secret-${who}`;
        const images = [
          [url, 50, { use: 'background' }],
          [`${folder}/me.jpg`, 50, { use: 'image' }],
        ];
        const report = { page: `${folder}/page`, viewport: 1280, density: 1, images, largest: [url, true] };
        await get(url, { ...AS_IMAGE, ...login });
        await send(proxy.origin, '/_rightsize/_/layout', login, 'POST', JSON.stringify(report));
      } else if (does === 'style') await get(`${folder}/site.css${query}`, { ...AS_STYLE, ...login });
      else if (does === 'page') {
        const page = (await get(`${folder}/page${query}`, { ...AS_PAGE, ...login })).body.toString();
        met.preload += Number(page.includes('rel="preload"'));
        for (const [, owner] of page.matchAll(/secret-(\d)/g))
          if (!mayHave(Number(owner))) throw new Error(`${VISITORS[who]} got ${page}`);
      } else {
        const paths: Record<string, string> = { size: withWidth(120), describe: withWidth(0) };
        const path = does === 'prefix' && !query ? `/_rightsize${image}?w=120` : (paths[does] ?? image);
        const odd: Record<string, string> = does === 'odd request' ? { 'x-odd': '1' } : {};
        const { status, body, headers } = await get(path, { ...AS_IMAGE, ...login, ...odd });
        if (status !== 200 || body.length === 0) continue;
        const { width, height } = await sharp(body).metadata();
        const owner = Math.round(width / height) - 1;
        const isFailing = world.isDown === true || does === 'odd request';
        met.lighter += Number(headers['rightsize-variant'] !== undefined);
        met.stale += Number(isFailing && !setup.isBehindCache);
        if (
          !mayHave(owner) ||
          (isFailing && !(owner === 0 && isOpen)) ||
          (isKnownDeleted && !setup.isBehindCache)
        )
          throw new Error(`${VISITORS[who]} got the picture of ${VISITORS[owner]} at ${path}`);
      }
    }
  });
  await t.resolves(fc.assert(property, { seed: Number(process.env.SEED ?? 32), numRuns: 120 }));
  t.ok(Object.values(met).every(Boolean), `each way of sharing was met: ${JSON.stringify(met)}`);
});
