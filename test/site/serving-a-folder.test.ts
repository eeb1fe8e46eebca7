import { symlinkSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { loadSettings } from '#src/config/load.js';

import { jpeg } from '../support/images.js';
import { folderOf, start } from '../support/server.js';
import { AS_IMAGE, AS_PAGE, converted, PAGE, WITH_SCRIPT } from './support.js';

const photo = await jpeg(1200, 600);

await t.test('a folder is served as a static host would', async (t) => {
  const sources = folderOf({
    'index.html': PAGE,
    'about.html': PAGE,
    'docs/index.html': PAGE,
    'old.html': Buffer.from('<!doctype html><meta charset="windows-1252">é', 'latin1'),
    'a 100%+é#?.txt': 'odd',
    'app.mjs': 'export {}',
    'film.mp4': '0123456789',
    'empty.html': '',
    '.well-known/security.txt': 'Contact',
    '.well-known/.hidden': 'secret',
    'docs/.well-known/a': 'secret',
    'photos/a.jpg': photo,
    'photos/cut.jpg': photo.subarray(0, 100),
  });
  const { get } = await start(t, { site: true, sources });
  for (const path of ['/', '/index.html?a=1', '/about', '/docs/'])
    t.hasStrict(
      await get(path, AS_PAGE),
      {
        status: 200,
        body: Buffer.from(WITH_SCRIPT),
        headers: { 'content-type': 'text/html; charset=utf-8' },
      },
      path,
    );
  t.equal(
    (await get('/old.html', AS_PAGE)).headers['content-type'],
    'text/html',
    'a page may name its own charset',
  );
  t.hasStrict(await get('/docs?a=1'), { status: 301, headers: { location: '/docs/?a=1' } });
  t.equal((await get('//docs')).headers.location, '/docs/');
  t.equal((await get(`/${encodeURIComponent('a 100%+é#?.txt')}`)).body.toString(), 'odd');
  t.match((await get('/app.mjs')).headers['content-type'], 'javascript');
  t.hasStrict(await get('/film.mp4', { range: 'bytes=2-3' }), { status: 206, body: Buffer.from('23') });
  t.equal((await get('/film.mp4', { range: 'bytes=20-' })).status, 416);
  t.hasStrict(await get('/film.mp4', {}, 'HEAD'), { status: 200, headers: { 'content-length': '10' } });
  t.hasStrict(await get('/empty.html', AS_PAGE), { status: 200, body: Buffer.alloc(0) });
  t.equal(
    (await get('/', { ...AS_PAGE, 'if-none-match': (await get('/', AS_PAGE)).headers.etag ?? '' })).status,
    304,
  );
  t.same(
    [
      (await get('/photos/')).status,
      (await get('/none.jpg', AS_IMAGE)).status,
      (await get('/', {}, 'POST')).status,
      (await get('/%zz')).status,
    ],
    [404, 404, 405, 400],
  );
  t.equal(await (await converted(get, '/photos/a.jpg?w=50&v=2&_w=320')).width(), 320);
  t.hasStrict(await get('/photos/a.jpg', AS_IMAGE), { headers: { 'cdn-cache-control': 'no-store' } });
  for (const headers of [{}, AS_PAGE, { ...AS_IMAGE, 'cache-control': 'no-transform' }]) {
    const { body, headers: given } = await get('/photos/a.jpg', headers);
    t.ok(body.equals(photo), 'whoever needs the file itself gets it, even once it is cached');
    t.match(given.vary, /^Accept, Sec-Fetch-Dest/);
  }
  t.equal((await get('/.well-known/security.txt')).body.toString(), 'Contact');
  t.same([(await get('/.well-known/.hidden')).status, (await get('/docs/.well-known/a')).status], [404, 404]);
  t.same((await get('/photos/cut.jpg', AS_IMAGE)).body, photo.subarray(0, 100));
});

await t.test('a date in the future, or one that is none, confirms no copy of an image', async (t) => {
  const { get } = await start(t, { site: true, sources: folderOf({ 'a.jpg': photo }) });
  const future = ['9999', 'Fri, 31 Dec 9999 23:59:59 GMT', 'Fri Dec 31 23:59:59 9999'];
  await converted(get, '/a.jpg');
  await converted(get, '/a.jpg?_w=320');
  for (const [path, headers] of [
    ['/a.jpg', {}],
    ['/a.jpg', AS_IMAGE],
    ['/a.jpg?_w=320', AS_IMAGE],
  ] as const)
    for (const date of future)
      t.equal((await get(path, { ...headers, 'if-modified-since': date })).status, 200, `${path} ${date}`);
  const { 'last-modified': modified = '' } = (await get('/a.jpg')).headers;
  t.equal((await get('/a.jpg', { 'if-modified-since': modified })).status, 304);
});

await t.test("a folder's 404.html answers for what is missing", async (t) => {
  const { get } = await start(t, { site: true, sources: folderOf({ '404.html': PAGE }) });
  t.hasStrict(await get('/none', { ...AS_PAGE, range: 'bytes=0-1', 'if-none-match': '*' }), {
    status: 404,
    body: Buffer.from(PAGE),
  });
});

await t.test('dotfiles are not served, and no path leaves the folder', async (t) => {
  const outer = folderOf({
    'secret.txt': 'secret',
    'secret.jpg': photo,
    '.hidden/site/open.txt': 'open',
    '.hidden/site/.env': 'secret',
    '.hidden/site/.git/a.jpg': photo,
  });
  const sources = join(outer, '.hidden/site');
  symlinkSync(outer, join(sources, 'out'));
  symlinkSync('.env', join(sources, 'env.txt'));
  symlinkSync('open.txt', join(sources, 'link.txt'));
  const { get } = await start(t, { site: true, sources, imagesUnderPrefix: true });
  t.equal((await get('/link.txt')).body.toString(), 'open');
  for (const path of [
    '/.env',
    '/%2eenv',
    '/env.txt',
    '/.git/a.jpg',
    '/_rightsize/.git/a.jpg',
    '/../../secret.txt',
    '/..%2f..%2fsecret.jpg',
    '/..%5c..%5csecret.txt',
    '/out/secret.txt',
    '/out/secret.jpg',
    '/open.txt%00',
  ])
    t.match((await get(path, AS_IMAGE)).status, /^40[04]$/, path);
});

await t.test('the settings of a site', (t) => {
  const load = (overrides: object) => loadSettings({ overrides: { site: true, sources: '.', ...overrides } });
  t.hasStrict(load({}), { prefix: '/_rightsize', layout: { learn: true } });
  t.hasStrict(load({ prefix: '/r', layout: { learn: false } }), { prefix: '/r', layout: { learn: false } });
  t.throws(() => load({ sources: 's3://bucket' }), /site: expected one source/);
  t.throws(() => load({ prefix: '/' }), /prefix: expected a path that the site does not use/);
  t.end();
});
