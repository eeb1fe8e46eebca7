import { once } from 'node:events';
import { type IncomingMessage, request, type ServerResponse } from 'node:http';
import * as zlib from 'node:zlib';

import fc from 'fast-check';
import t from 'tap';

import { ScriptInjector } from '#src/site/pages/script-injector.js';

import { until } from '../support/server.js';
import { answering, AS_PAGE, PAGE, startProxy, TAG, tagged, VIEWPORT, WITH_SCRIPT } from './support.js';

const HTML = { 'content-type': 'text/html' };

/** "|" is where the script goes. */
const PLACES = [
  `<!doctype html><html><head><meta charset=utf-8>${VIEWPORT}<title>é</title>|</head><body>é`,
  `<!DOCTYPE HTML><HEAD><META CONTENT="a>b" NAME=Viewport />\n<link rel=a>|</HEAD>`,
  `<!doctype html><!-- ${VIEWPORT} --><title>${VIEWPORT}</title><script>'${VIEWPORT}</head>'</script >${VIEWPORT}|<p>`,
  `<!doctype html><noscript>${VIEWPORT}</noscript><template><template></template>${VIEWPORT}</template>${VIEWPORT}|<p>`,
  '<!doctype html><html><head><title>No viewport</title><style>p{}</style>|</head><body><p>',
  '<?xml version="1.0"?>\n<!DOCTYPE html PUBLIC "a" "b">\n<html>\n<head>|\n</head>',
  '<!doctype html>|Text alone',
  '<html>|<body><img src=a.jpg>',
  `<!doctype html>${VIEWPORT}|`,
  // Each of these ends earlier or later for a browser than it seems to.
  '<!doctype html><!>|<p>A<!-- --><link>',
  '<!doctype html><!-- a --!>|<p>A<!-- --><link>',
  '<!doctype html><![CDATA[>|<p>]]><link>',
  '<!doctype html></><head class=a>|<body>',
  '<!doctype html><script src="a.js"/><link></script>|<p>',
  `<!doctype html><script><!-- <script></script>${VIEWPORT}--></script>|<p>`,
  `<!doctype html><title/>${VIEWPORT}</title a=">">|<p>`,
  '<!doctype html><noscript><noscript></noscript>|<p></noscript>',
  '<!doctype html><template><textarea></template><link></textarea></template>|<p>',
  '<!doctype html>|<template><svg><![CDATA[></template>]]></svg></template><p>',
  `<!doctype html><style>${'p{}'.repeat(1000)}</style>${VIEWPORT}|<p>`,
  `<!doctype html><template><svg><title>An icon</title><path/></svg></template>${VIEWPORT}|<p>`,
  // After a base with a host, the script would be asked of that host.
  `<!doctype html><meta charset=utf-8>|<base href="https://cdn.test/">${VIEWPORT}</head>`,
  `<!doctype html>|<BASE HREF=" //cdn.test"><title>A</title><p>`,
  `<!doctype html><base href="/app/"><base target=_top>${VIEWPORT}|<p>`,
  `<!doctype html><html amp lang=en><head>${VIEWPORT}</head>`,
  `<!doctype html><html ⚡><head>${VIEWPORT}</head>`,
  '<html>&#32;<head class=a>',
  '<tr><td>A fragment</td></tr>',
  '',
];

await t.test('the script goes in one place, however the page is cut, and no other byte changes', (t) => {
  const encodings = {
    utf8: (text: string) => Buffer.from(text),
    marked: (text: string) => Buffer.from(`\ufeff${text}`),
    latin1: (text: string) => Buffer.from(text.replace('⚡', 'amp'), 'latin1'),
    little: (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    big: (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  };
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 5 });
  const property = fc.property(
    fc.constantFrom(...PLACES),
    fc.constantFrom(...Object.values(encodings)),
    sizes,
    (page, encode, cuts) => {
      const injector = new ScriptInjector({
        tagFor: () => TAG,
        src: '/_rightsize/_/client.js',
        isDocument: false,
        key: () => '',
      });
      const [bytes, sent] = [encode(page.replace('|', '')), [] as Buffer[]];
      for (let at = 0; at < bytes.length;) {
        const chunk = bytes.subarray(at, (at += cuts[sent.length % cuts.length] ?? 1));
        sent.push(injector.isDone ? chunk : Buffer.concat(injector.push(chunk)));
      }
      if (!injector.isDone) sent.push(...injector.end());
      const isUtf16 = encode === encodings.little || encode === encodings.big;
      return Buffer.concat(sent).equals(isUtf16 ? bytes : encode(page.replace('|', TAG)));
    },
  );
  t.doesNotThrow(() => {
    fc.assert(property, { seed: 15, numRuns: 3000 });
  });
  t.end();
});

await t.test('a long inline style does not hold back the head, nor the end of a page', (t) => {
  const start = `<!doctype html><style>${'a>b{}'.repeat(40_000)}</style>`;
  for (const rest of ['</head>', '']) {
    const injector = new ScriptInjector({ tagFor: () => TAG, src: '/a.js', isDocument: true, key: () => '' });
    const chunks = [...(start.match(/.{1,4000}/g) ?? []), rest];
    const sent = chunks.flatMap((chunk) => injector.push(Buffer.from(chunk)));
    t.equal(injector.isDone, rest !== '');
    t.ok(Buffer.concat(rest ? sent : [...sent, ...injector.end()]).toString() === start + TAG + rest);
  }
  t.end();
});

await t.test('two bytes of a byte order mark are text', (t) => {
  const injector = new ScriptInjector({ tagFor: () => TAG, src: '/a.js', isDocument: true, key: () => '' });
  const parts = injector.rewrite(Buffer.from('\xef\xbb<p>', 'latin1'));
  t.equal(Buffer.concat(parts).toString('latin1'), `${TAG}\xef\xbb<p>`);
  t.end();
});

await t.test('a rewritten page keeps only the headers that are still true', async (t) => {
  const { get } = await startProxy(t, {
    page: answering(PAGE, {
      ...HTML,
      etag: '"a"',
      'last-modified': 'Thu, 01 Jan 2026 00:00:00 GMT',
      'accept-ranges': 'bytes',
      'content-digest': 'sha-256=:a:',
      'x-own': '1',
    }),
    missing: answering(PAGE, HTML, 404),
  });
  const { body, headers } = await get('/page', AS_PAGE);
  t.same(
    [
      body.toString(),
      headers['content-length'],
      headers.etag?.replace(/\.\w+"$/, ''),
      headers['last-modified'],
      headers['accept-ranges'],
      headers['content-digest'],
      headers['x-own'],
    ],
    [WITH_SCRIPT, String(WITH_SCRIPT.length), 'W/"a-rightsize.s', undefined, undefined, undefined, '1'],
  );
  t.equal((await get('/page', AS_PAGE, 'HEAD')).headers['content-length'], undefined);
  t.hasStrict(await get('/missing', AS_PAGE), { status: 404, body: Buffer.from(PAGE) });
});

await t.test('what is not a page for the script is left alone', async (t) => {
  const files = {
    text: answering(PAGE, { 'content-type': 'text/plain' }),
    part: answering(PAGE, HTML, 206),
    download: answering(PAGE, { ...HTML, 'content-disposition': 'attachment' }),
    fixed: answering(PAGE, { ...HTML, 'cache-control': 'no-transform' }),
    unknown: answering(PAGE, { ...HTML, 'content-encoding': 'zstd' }),
  };
  const { get } = await startProxy(t, {
    ...files,
    page: answering(PAGE, HTML),
    own: answering(WITH_SCRIPT, HTML),
  });
  for (const name of Object.keys(files))
    t.equal((await get(`/${name}`, AS_PAGE)).body.toString(), PAGE, name);
  t.equal((await get('/page', { 'sec-fetch-dest': 'empty' })).body.toString(), PAGE, "a script's request");
  t.equal((await get('/own', AS_PAGE)).body.toString(), WITH_SCRIPT, 'a page that has it');
});

await t.test('a page in another charset keeps its bytes', async (t) => {
  // In Shift JIS the second byte of 表 is a backslash.
  const page = (tag: string) =>
    Buffer.concat([
      Buffer.from('<!doctype html><title>'),
      Buffer.from([0x95, 0x5c]),
      Buffer.from(`</title>${VIEWPORT}${tag}`),
    ]);
  const { get } = await startProxy(t, {
    jis: answering(page(''), { 'content-type': 'text/html; charset=Shift_JIS' }),
    wide: answering(Buffer.from(PAGE, 'utf16le'), { 'content-type': 'text/html;charset=UTF-16LE' }),
    late: answering(`<!doctype html>${VIEWPORT}<meta charset="koi8-r"><p>`, HTML),
  });
  t.same((await get('/jis', AS_PAGE)).body, page(TAG));
  t.equal((await get('/wide', AS_PAGE)).body.toString('utf16le'), PAGE);
  t.equal(
    (await get('/late', AS_PAGE)).body.toString(),
    `<!doctype html>${VIEWPORT}<meta charset="koi8-r">${TAG}<p>`,
  );
});

await t.test('a page streams, in any compression', async (t) => {
  const open: ServerResponse[] = [];
  const { app, origin } = await startProxy(t, {}, (_, response) => open.push(response));
  for (const [encoding, encoder, decoder] of [
    ['identity'],
    ['gzip', zlib.createGzip(), zlib.createGunzip()],
    ['deflate', zlib.createDeflate(), zlib.createInflate()],
    ['deflate', zlib.createDeflateRaw(), zlib.createInflate()],
    ['br', zlib.createBrotliCompress(), zlib.createBrotliDecompress()],
  ] as const) {
    const answered = once(
      request(origin, { headers: { ...AS_PAGE, 'accept-encoding': 'gzip, deflate, br, zstd' } }).end(),
      'response',
    );
    const response = (await until(() => open.pop())).writeHead(200, {
      ...HTML,
      'content-encoding': encoding,
    });
    encoder?.pipe(response);
    (encoder ?? response).write(PAGE);
    encoder?.flush();
    const [answer] = (await answered) as [IncomingMessage];
    let page = '';
    const body = (decoder ? answer.pipe(decoder) : answer).on(
      'data',
      (chunk: Buffer) => (page += chunk.toString()),
    );
    await until(() => page === WITH_SCRIPT, `the start of a page in ${encoding}`, 10);
    (encoder ?? response).end('<p>The end');
    await once(body, 'end');
    t.same([page, answer.headers['content-encoding']], [`${WITH_SCRIPT}<p>The end`, encoding]);
  }
  t.equal(app.requests[0]?.headers['accept-encoding'], 'gzip, deflate, br');
});

await t.test('a compressed page that arrives whole gets its own nonce each time', async (t) => {
  const bodies = {
    gzip: zlib.gzipSync(PAGE),
    br: zlib.brotliCompressSync(PAGE),
    deflate: zlib.deflateRawSync(PAGE),
  };
  const decoders = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, deflate: zlib.inflateSync };
  const long = PAGE + ' '.repeat(1024 ** 2);
  const { get } = await startProxy(
    t,
    { long: answering(zlib.gzipSync(long), { ...HTML, 'content-encoding': 'gzip' }) },
    ({ url = '' }, response) => {
      const [, encoding, nonce] = url.split('/') as [string, 'gzip', string];
      response
        .writeHead(200, {
          ...HTML,
          'content-encoding': encoding,
          'content-security-policy': `script-src 'nonce-${nonce}'`,
        })
        .end(bodies[encoding]);
    },
  );
  for (const [encoding, decode] of Object.entries(decoders))
    for (const nonce of ['a', 'b', 'a'])
      t.equal(
        decode((await get(`/${encoding}/${nonce}`, AS_PAGE)).body).toString(),
        WITH_SCRIPT.replace(' async', ` async nonce="${nonce}"`),
        encoding,
      );
  t.ok(
    zlib.gunzipSync((await get('/long', AS_PAGE)).body).toString() === long.replace(PAGE, WITH_SCRIPT),
    'a long page',
  );
});

await t.test('a CSP lends its nonce, or keeps the script out', async (t) => {
  const withNonce = TAG.replace('async', 'async nonce="aB3+/="');
  const cases = {
    "default-src 'self'": TAG,
    "img-src 'none'": TAG,
    "default-src 'none'; script-src shop.test": TAG,
    "script-src 'nonce-aB3+/=' 'strict-dynamic'": withNonce,
    "style-src 'nonce-other'; default-src 'nonce-aB3+/='": withNonce,
    "script-src 'self'; script-src-elem 'none'": '',
    "script-src 'self' 'strict-dynamic' 'sha256-a'": '',
    'script-src https://cdn.test': '',
    "default-src 'none'": '',
  };
  const policies = Object.keys(cases);
  const metaOf = (policy = '') => `<meta http-equiv="Content-Security-Policy" content="${policy}">`;
  const { get } = await startProxy(t, {}, (incoming, response) => {
    const [, kind, index] = incoming.url?.split('/') ?? [];
    const policy = policies[Number(index)];
    if (kind === 'header')
      answering(PAGE, { ...HTML, 'content-security-policy': policy })(incoming, response);
    else if (kind === 'both')
      answering(PAGE, { ...HTML, 'content-security-policy': ["script-src 'self'", 'sandbox'] })(
        incoming,
        response,
      );
    else answering(`<!doctype html>${metaOf(policy)}${VIEWPORT}<p>`, HTML)(incoming, response);
  });
  const page = async (path: string) => (await get(path, { ...AS_PAGE, host: 'shop.test' })).body.toString();
  for (const [index, [policy, tag]] of Object.entries(cases).entries()) {
    t.equal(await page(`/header/${index}`), PAGE.replace('</head>', `${tag}</head>`), policy);
    t.equal(
      await page(`/meta/${index}`),
      `<!doctype html>${metaOf(policy)}${VIEWPORT}${tag}<p>`,
      `${policy}, in a tag`,
    );
  }
  t.equal(await page('/both'), PAGE, 'every policy must allow it');
});

await t.test('a browser and a script each get their own copy of a page, by a 304 too', async (t) => {
  const { app, get } = await startProxy(t, {
    page: tagged(PAGE, '"1"', HTML),
    amp: tagged('<html amp><head></head>', '"1"', HTML),
  });
  const [opened, fetched] = [await get('/page', AS_PAGE), await get('/page', { accept: '*/*' })];
  t.same([opened.body.toString(), fetched.body.toString(), fetched.headers.etag], [WITH_SCRIPT, PAGE, '"1"']);
  for (const { headers } of [opened, fetched])
    t.equal(headers.vary, 'Accept, Sec-Fetch-Dest, Upgrade-Insecure-Requests');
  const { etag = '' } = opened.headers;
  t.hasStrict(await get('/page', { ...AS_PAGE, 'if-none-match': etag }), { status: 304, headers: { etag } });
  t.equal(app.requests.at(-1)?.headers['if-none-match'], '"1"');
  t.equal((await get('/page', { accept: '*/*', 'if-none-match': etag })).body.toString(), PAGE);
  t.equal((await get('/page', { accept: '*/*', 'if-none-match': '"1"' })).status, 304);
  t.equal((await get('/page', { ...AS_PAGE, 'if-none-match': '"1"' })).body.toString(), WITH_SCRIPT);
  t.equal((await get('/page', { ...AS_PAGE, 'cache-control': 'no-transform' })).body.toString(), PAGE);
  t.equal((await get('/amp', AS_PAGE)).headers.etag, '"1"', 'a page that is left alone keeps its own');
});
