import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, request, type ServerResponse } from 'node:http';
import { gunzipSync, gzipSync } from 'node:zlib';

import fc from 'fast-check';
import t, { type Test } from 'tap';

import type { Tree } from '#src/config/layers.js';
import { neededPixels, viewportClass } from '#src/drawn-size.js';
import { learnedSize } from '#src/learning/learned-size.js';
import { sizesFor } from '#src/site/pages/sizes-attribute.js';
import { candidatesFor } from '#src/site/pages/srcset.js';

import { ADMIN } from '../support/admin.js';
import { jpeg } from '../support/images.js';
import { send, until } from '../support/server.js';
import {
  answering,
  AS_IMAGE,
  AS_PAGE,
  AS_STYLE,
  converted,
  JPEG,
  OUR_ATTRIBUTES,
  OUR_MARKUP,
  reporter,
  startProxy,
  tagged,
} from './support.js';
import { evaluate, HTML, tagsIn } from './templates.js';

const wide = await jpeg(1200, 600);
const FIXED = { use: 'image', isFixed: true };

/** A site whose page at /shop/ has reported /shop/a.jpg, with a query too, as 200 px wide. */
async function startLearned(t: Test, overrides?: Tree) {
  const site = await startProxy(t, {}, answering(wide, JPEG), overrides);
  const report = reporter(site.origin);
  const urls = ['/shop/a.jpg', '/shop/a.jpg?x=1&y=2', '/shop/caf%C3%A9%201,2.jpg'];
  for (const url of [...urls, ...urls]) await converted(site.get, url);
  await report(
    '/shop/',
    urls.map((url) => [url, 200, FIXED]),
  );
  const serve = (body: string | Buffer, headers: OutgoingHttpHeaders = {}) => {
    site.app.files['shop/'] = tagged(body, '"1"', { ...HTML, ...headers });
  };
  /** The page as it comes through, with a `*` for our attributes and without our scripts. */
  const through = async (body: string, headers?: OutgoingHttpHeaders) => {
    serve(`<!doctype html>${body}`, headers);
    const text = (await site.get('/shop/', AS_PAGE)).body.toString();
    return text.replace(OUR_MARKUP, '').replace(OUR_ATTRIBUTES, '*').slice('<!doctype html>'.length);
  };
  return { ...site, report, serve, through };
}

await t.test('a learned image gets srcset and sizes, and every other byte stays', async (t) => {
  const { through, get, origin } = await startLearned(t);
  for (const marked of [
    '<img* src=a.jpg>',
    `<IMG*\nalt='>' SRC = "./a.jpg"/>`,
    `<img*/src="${origin}/shop/a.jpg" src=b.jpg>`,
    '<img* src="a.jpg?x=1&amp;y=2"><img src="a.jpg?other"><img src="//other.test/shop/a.jpg">',
    '<p>é<img* src="café 1,2.jpg">',
    '<base href="/"><img src=a.jpg><img* src=shop/a.jpg>',
    `<base href="${origin}/shop/"><title>A</title><img* src=a.jpg>`,
    '<base href="//other.test/shop/"><img src=a.jpg>',
    '<p><!-- <img src=a.jpg> --><script>"<img src=a.jpg>"</script><textarea><img src=a.jpg></textarea><img* src=a.jpg>',
    '<p title="<img src=a.jpg>"><noscript><img src=a.jpg></noscript><template><img src=a.jpg></template><img* src=a.jpg>',
    '<div contenteditable><div></div><img src=a.jpg></div><img* src=a.jpg><p contenteditable=false><img* src=a.jpg>',
    '<section data-rightsize="off"><img src=a.jpg></section><img data-rightsize=off src=a.jpg><img* src=a.jpg>',
    '<html data-rightsize=off><img src=a.jpg>',
    '<body contenteditable></body><img src=a.jpg>',
    '<img src=a.jpg usemap=#m><picture><img* src=a.jpg></picture><img src=a.jpg data-srcset=b.jpg><img src=a.jpg srcset="b.jpg 2x">',
    '<svg><title>A</title><style><![CDATA[a{}]]></style><path/></svg><svg/><img* src=a.jpg>',
    '<svg><![CDATA[ > <img src=a.jpg> ]]></svg>',
    '<p><plaintext><img src=a.jpg>',
    '<img* src=a.jpg><img src="a.jpg',
  ])
    t.equal(await through(marked.replaceAll('*', '')), marked);

  await through('<img src="a.jpg?x=1&y=2">');
  const [, srcset = '', sizes] =
    /<img srcset="(.*?)" sizes="(.*?)"/.exec((await get('/shop/', AS_PAGE)).body.toString()) ?? [];
  t.match(
    sizes,
    /^\(max-width:237px\) 100vw, \(max-width:\d+px\) 237px, \(max-width:1280px\) 182px, .*, 1200px$/,
  );
  t.match(srcset, /y=2 1200w$/, 'the widest is its own URL');
  for (const [url = '', descriptor] of srcset.split(', ').map((candidate) => candidate.split(' ')))
    t.equal(`${await (await converted(get, url.replaceAll('&amp;', '&'))).width()}w`, descriptor, url);
});

await t.test(
  "a page's own srcset gains narrower candidates, and keeps its sizes where nothing was learned",
  async (t) => {
    const { serve, get, report } = await startLearned(t);
    await report('/shop/', [['/shop/list.jpg', 200, { use: 'list' }]]);
    const own = 'src=list.jpg srcset="s.jpg 300w, list.jpg 1200w"';
    const marked = async (tag: string) => {
      serve(`<!doctype html>${tag}`);
      const page = (await get('/shop/', AS_PAGE)).body.toString().replace(OUR_MARKUP, '');
      t.match(page, '1200w,\t/shop/s.jpg?_w=216 216w, /shop/s.jpg?_w=256 256w, /shop/list.jpg?_w=0304 304w');
      return page
        .slice('<!doctype html>'.length)
        .replace(/,\t\/[^"]*/, '')
        .replace(/\(min-width:.* 200px, .*vw,\t/, '*');
    };
    t.equal(await marked(`<img ${own} sizes='50vw'>`), `<img ${own} sizes='*50vw'>`);
    t.equal(await marked(`<img ${own}>`), `<img sizes="*100VW" ${own}>`);
    t.equal(await marked(`<img ${own} sizes="auto, 50vw">`), `<img ${own} sizes="auto, 50vw">`);
  },
);

await t.test('a page that cannot have the early script is not rewritten', async (t) => {
  const { through, get } = await startLearned(t);
  const under = async (policy: string, name = 'content-security-policy') =>
    (await through('<img src=a.jpg>', { [name]: policy })).includes('*');
  for (const policy of [
    'script-src cdn.test',
    "default-src 'none'",
    "script-src 'unsafe-inline'",
    "script-src 'self' 'strict-dynamic'",
  ])
    t.notOk(await under(policy), policy);
  t.notOk(await under('script-src cdn.test', 'content-security-policy-report-only'));
  t.notMatch(
    await through('<meta http-equiv=content-security-policy content="script-src cdn.test"><img src=a.jpg>'),
    '*',
  );
  t.notMatch(await through('<html amp><img src=a.jpg>'), '*');
  t.ok(await under("script-src 'self'"));
  t.ok(await under("script-src 'nonce-abc' 'strict-dynamic'"));
  t.match((await get('/shop/', AS_PAGE)).body.toString(), /early\.js\?v=[^>]* nonce="abc">/);
  const off = await startLearned(t, { layout: { rewrite: false } });
  t.equal(await off.through('<img src=a.jpg>'), '<img src=a.jpg>');
});

await t.test("the early script runs before any of the page's own", async (t) => {
  const { get, serve } = await startLearned(t);
  const scriptsOf = async (head: string) => {
    serve(
      `<!doctype html><head><meta charset=utf-8>${head}</head><img src=a.jpg><script src=last.js></script>`,
    );
    return tagsIn((await get('/shop/', AS_PAGE)).body.toString(), 'script').map(
      (tag) => `${/(\w+)\.js/.exec(tag.src ?? '')?.[1] ?? 'inline'}${'data-ahead' in tag ? ' ahead' : ''}`,
    );
  };
  t.same(await scriptsOf(''), ['client', 'early', 'early ahead', 'last']);
  t.same(await scriptsOf('<script>a()</script><script src=own.js></script>'), [
    'early ahead',
    'inline',
    'own',
    'client',
    'last',
  ]);
});

await t.test('what one page has learned is for that host and path, and names no URL', async (t) => {
  const { app, get, serve, report } = await startLearned(t);
  serve('<!doctype html><img src=/shop/a.jpg>');
  app.files.other = answering('<!doctype html><img src=/shop/a.jpg>', HTML);
  const isRewritten = async (path: string, headers = {}) =>
    (await get(path, { ...AS_PAGE, ...headers })).body.includes('srcset');
  t.same(
    [
      await isRewritten('/shop/?utm=1'),
      await isRewritten('/other'),
      await isRewritten('/shop/', { host: 'other.test' }),
    ],
    [true, false, false],
  );
  await report('/other', [['/shop/unseen.jpg', 200, FIXED]]);
  t.notMatch((await get('/other', AS_PAGE)).body.toString(), 'data-learned');
  t.notMatch((await get('/shop/', AS_PAGE)).body.toString(), 'caf');
});

await t.test("a page's ETag and its compressed form follow what is learned, and its source", async (t) => {
  const { app, get, serve, report } = await startLearned(t);
  serve(gzipSync('<!doctype html><img src=a.jpg>'), { 'content-encoding': 'gzip' });
  let etag = '';
  const revalidated = async () => {
    const { status, headers, body } = await get('/shop/', { ...AS_PAGE, 'if-none-match': etag });
    etag = headers.etag ?? '';
    return status === 304 ? 'same' : /w" sizes="(.*?)"/.exec(gunzipSync(body).toString())?.[1];
  };
  t.match(await revalidated(), / 1200px$/);
  await report('/shop/', [['/shop/a.jpg', 200, FIXED]]);
  t.equal(await revalidated(), 'same');
  await report('/shop/', [['/shop/a.jpg', 100, FIXED]], 390);
  t.match(await revalidated(), '(max-width:390px) 91px');
  app.files['shop/a.jpg'] = await jpeg(900, 900);
  await converted(get, '/shop/a.jpg');
  t.match(await revalidated(), / 900px$/);
});

await t.test("a page's first images are sent before its end has come", async (t) => {
  const { app, origin } = await startLearned(t);
  let open: ServerResponse | undefined;
  app.files['shop/'] = (_, response) =>
    (open = response).writeHead(200, HTML).write('<!doctype html><p><img src=a.jpg>One <im');
  const [answer] = (await once(request(origin, { path: '/shop/', headers: AS_PAGE }).end(), 'response')) as [
    IncomingMessage,
  ];
  let text = '';
  for await (const chunk of answer) {
    text += String(chunk);
    if (text.endsWith('One ')) open?.end('g src=a.jpg>Two');
  }
  t.equal(
    text.replace(OUR_MARKUP, '').replace(OUR_ATTRIBUTES, '*'),
    '<!doctype html><p><img* src=a.jpg>One <img* src=a.jpg>Two',
  );
});

await t.test('a preload names only what the page or a public style sheet of it names', async (t) => {
  const { app, get, origin, serve } = await startLearned(t);
  const sheets = {
    open: { 'cache-control': 'public' },
    lasting: { 'cache-control': 'max-age=60' },
    unmarked: {},
    personal: { 'cache-control': 'private, max-age=60' },
    varied: { 'cache-control': 'public', vary: 'X-User' },
    unlinked: { 'cache-control': 'public' },
  };
  for (const [name, headers] of Object.entries(sheets)) {
    const zipped = { 'content-type': 'text/css', 'content-encoding': 'gzip', ...headers };
    app.files[`css/${name}.css`] = answering(gzipSync(`p{background:url(../${name}.jpg)}`), zipped);
    await get(`/css/${name}.css`, AS_STYLE);
  }
  const links = Object.keys(sheets)
    .slice(0, -1)
    .map((name) => `<link rel=stylesheet href=/css/${name}.css>`);
  serve(`<!doctype html>${links.join('')}<style>a{background:url(head.jpg)}</style>
    <p style="background:url(&quot;inline.jpg&quot;)"><img src=b.jpg><a href="/logout">`);
  const preloadAfter = async (url: string, query = '?utm_source=x') => {
    await get(url, AS_IMAGE);
    const report = { page: '/shop/?fbclid=1', viewport: 1280, density: 1, images: [], largest: [url, true] };
    // Each image displaces the one before, so it takes several visitors.
    for (let visitors = 0; visitors < 6; visitors++)
      await send(origin, '/_rightsize/_/layout', {}, 'POST', JSON.stringify(report));
    const page = (await get(`/shop/${query}`, AS_PAGE)).body.toString();
    return [...page.matchAll(/<link rel="preload"[^>]*href="(.*?)"/g)].map(([, href]) => href);
  };
  for (const url of [
    '/scan.jpg?Signature=1',
    '/logout',
    '/unmarked.jpg',
    '/personal.jpg',
    '/varied.jpg',
    '/unlinked.jpg',
  ])
    t.same(await preloadAfter(url), [], url);
  for (const url of ['/open.jpg', '/lasting.jpg', '/shop/head.jpg', '/shop/inline.jpg', '/shop/b.jpg'])
    t.same(await preloadAfter(url), [url]);
  t.same(await preloadAfter('/open.jpg', '?page=2'), [], 'another query is another page');
});

await t.test('two hosts of one source each have their own image in their pages', async (t) => {
  const narrow = await jpeg(900, 900);
  const { get, origin } = await startProxy(t, {
    'logo.jpg': (request, response) =>
      answering(request.headers.host === 'a.test' ? wide : narrow, JPEG)(request, response),
    page: answering('<!doctype html><img src=logo.jpg>', HTML),
  });
  const hosts = ['a.test', 'b.test'];
  const report = JSON.stringify({
    page: '/page',
    viewport: 1280,
    density: 1,
    images: [['/logo.jpg', 200, FIXED]],
  });
  for (const host of hosts) await converted(get, '/logo.jpg', { ...AS_IMAGE, host });
  for (const host of hosts) await send(origin, '/_rightsize/_/layout', { host }, 'POST', report);
  const widest = async (host: string) =>
    /(\d+)w" sizes/.exec((await get('/page', { ...AS_PAGE, host })).body.toString())?.[1];
  t.same(await Promise.all(hosts.map(widest)), ['1200', '900']);
});

await t.test('warming makes the sizes that pages offer, and no others', async (t) => {
  const { get, origin, report } = await startLearned(t);
  await report('/shop/', [['/shop/a.jpg', 100, FIXED]], 390);
  const answer = await send(
    origin,
    '/_rightsize/admin/warm',
    ADMIN,
    'POST',
    '{"paths":["shop/a.*"],"formats":["webp"]}',
  );
  const lines = answer.body.toString().trim().split('\n').slice(1);
  const made = lines.map((line) => JSON.parse(line) as { path: string; variants: { width: number }[] });
  t.same(made.map(({ path, variants }) => [path, variants.map(({ width }) => width)]).sort(), [
    ['shop/a.jpg', [184]],
    ['shop/a.jpg?x=1&y=2', [184]],
  ]);
  t.equal((await get('/shop/a.jpg?_w=184', AS_IMAGE)).via, 'memory');
});

await t.test('a width that a page offers is refined at its first request', async (t) => {
  const { get } = await startProxy(t, { 'a.jpg': wide }, undefined, {
    refine: { enabled: true, afterRequests: 1000 },
  });
  await converted(get, '/a.jpg?_w=64');
  const isDone = async () =>
    (await get('/_rightsize/metrics', ADMIN)).body.toString().includes('refine_jobs_total{result="done"} 1');
  await until(isDone, 'the final', 180);
  t.match((await get('/a.jpg?_w=64', AS_IMAGE)).headers['rightsize-variant'], 'stage=final');
});

await t.test('every viewport that has reported gets enough pixels, and keeps its box', (t) => {
  const size = fc.record({
    viewport: fc.integer({ min: 320, max: 2600 }),
    width: fc.integer({ min: 16, max: 2600 }),
    isFixed: fc.boolean(),
    at: fc.constant(0),
  });
  const reports = fc.uniqueArray(size, {
    minLength: 1,
    maxLength: 20,
    selector: ({ viewport }) => viewportClass(viewport),
  });
  fc.assert(
    fc.property(reports, fc.integer({ min: 50, max: 6000 }), (seen, full) => {
      const sizes = seen.map((one) => learnedSize(one)).sort((a, b) => a.viewport - b.viewport);
      const file = { width: full, height: 999, isHeavy: true };
      const text = sizesFor(sizes, full);
      const widths = candidatesFor(sizes, file, 4096).map(({ pixels }) => pixels);
      const isServed = sizes.every((one) =>
        [1, 2, 3].every((density) => {
          const length = evaluate(text, one.viewport, density);
          const pixels = widths.find((width) => width >= length * density) ?? full;
          const holdsBox = one.isFixed || length >= Math.min(one.width, full) - 1;
          return (
            holdsBox && length <= full * 1.01 && pixels >= Math.min(full, neededPixels(one, density)) * 0.9
          );
        }),
      );
      return isServed && widths.length <= 12 && widths.at(-1) === full && text.endsWith(`${full}px`);
    }),
    { seed: 3, numRuns: 500 },
  );
  t.pass('500 pages');
  t.end();
});
