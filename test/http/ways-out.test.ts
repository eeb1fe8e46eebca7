import readExif from 'exif-reader';
import sharp from 'sharp';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { compileExclusion } from '#src/dialects/exclusion.js';
import { imageUrl } from '#src/markup/index.js';

import {
  answering,
  AS_IMAGE as ON_SITE,
  AS_PAGE,
  converted,
  JPEG,
  PAGE,
  WITH_SCRIPT,
} from '../site/support.js';
import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, send, start } from '../support/server.js';

const AS_IMAGE = { ...ON_SITE, cookie: 'screen=1,320' };
const photo = await jpeg(1200, 600);
const files = { 'a.jpg': photo, 'wp-admin/a.jpg': photo, 'wp-admin/index.html': PAGE, 'index.html': PAGE };
const exclude = ['/wp-admin/**'];
const FROM_EDITOR = { ...AS_IMAGE, referer: 'https://site.test/wp-admin/post.php?post=1' };

await t.test('a pattern names a path, however its URL is written', (t) => {
  const excludes = compileExclusion([
    '/wp-admin/**',
    'raw/',
    '**/*.{gif,png}',
    '/old (2019)/*',
    '/caf%C3%A9',
  ]);
  const named = [
    '/wp-admin',
    '/wp-admin/',
    '/wp-admin/a/.b?c=/d',
    '//wp%2Dadmin/a',
    'https://a.test/raw/a/b#c',
    '/a.gif',
    '/a/b.png?v=1',
    '/old%20(2019)/a',
    '/caf%c3%a9',
  ];
  const others = [
    '',
    '/',
    '/wp-admins',
    '/a/wp-admin/b',
    '/a?/wp-admin/b',
    '/a.jpg?b.png',
    '/old%20(2019)/a/b',
    '/%zz',
    'https://raw',
  ];
  t.same(
    [...named, ...others].filter((url) => excludes?.(url)),
    named,
  );
  t.same(
    ['/', '/a'].map((url) => compileExclusion(['/**'])?.(url)),
    [true, true],
  );
  for (const pattern of ['!/raw', 'https://a.test/raw', '/a?b=1'])
    t.throws(() => loadSettings({ overrides: { exclude: [pattern] } }), /exclude.*expected a path pattern/);
  t.end();
});

for (const kind of ['folder', 'origin'])
  await t.test(
    `exclude leaves alone a site's pages, their images and the images there (${kind})`,
    async (t) => {
      const app = await startOrigin(t, {}, (request, response) =>
        (request.url?.includes('.jpg')
          ? answering(photo, JPEG)
          : answering(PAGE, { 'content-type': 'text/html' }))(request, response),
      );
      const { get } = await start(t, {
        site: true,
        imagesUnderPrefix: true,
        sources: kind === 'folder' ? folderOf(files) : app.url,
        exclude,
      });
      t.same(
        [(await get('/', AS_PAGE)).body.toString(), (await get('/wp-admin/', AS_PAGE)).body.toString()],
        [WITH_SCRIPT, PAGE],
      );
      for (let round = 0; round < 3; round++) {
        t.match((await converted(get, '/a.jpg')).headers.vary, 'Referer');
        t.hasStrict(await get('/a.jpg', FROM_EDITOR), {
          body: photo,
          headers: { vary: 'Accept, Sec-Fetch-Dest, Referer' },
        });
        t.hasStrict(await get('/wp-admin/a.jpg', AS_IMAGE), { body: photo, headers: { vary: undefined } });
      }
      t.same((await get('/_rightsize/wp-admin/a.jpg?w=50')).body, photo);
    },
  );

await t.test('exclude does the same on the image route', async (t) => {
  const sources = folderOf({ ...files, 'raw/a.jpg': photo });
  const { get, origin } = await start(t, {
    sources,
    exclude: [...exclude, '/img/raw/**'],
    layout: { learn: true },
  });
  for (let round = 0; round < 3; round++) {
    for (const path of ['/img/wp-admin/a.jpg', '/img/raw/a.jpg?w=50'])
      t.same((await get(path, AS_IMAGE)).body, photo, path);
    const [usual, inEditor] = [await get('/img/a.jpg', AS_IMAGE), await get('/img/a.jpg', FROM_EDITOR)];
    t.same([await usual.width(), inEditor.body], [320, photo]);
    for (const { headers } of [usual, inEditor])
      t.match(headers, { vary: 'Referer', 'cache-control': /^private/ });
  }
  t.equal(await (await get('/img/a.jpg?w=50', FROM_EDITOR)).width(), 50, "a URL's own parameters stand");
  await send(
    origin,
    '/img/_/layout',
    FROM_EDITOR,
    'POST',
    '{"viewport":320,"density":1,"images":[["/img/a.jpg",100]]}',
  );
  t.equal(await (await get('/img/a.jpg', AS_IMAGE)).width(), 320, 'such a page teaches nothing');
  for (const guard of [{ width: { allowed: [100] } }, { signing: { keys: ['key'], unsigned: ['/a.jpg'] } }]) {
    const guarded = await start(t, { sources, exclude, ...guard });
    t.equal(await (await guarded.get('/img/a.jpg', FROM_EDITOR)).width(), 320, 'a Referer opens nothing');
  }
});

await t.test("f=original gives the source's own file, without its location", async (t) => {
  const located = await sharp(photo)
    .withExif({ IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '51/1 30/1 3230/100' } })
    .jpeg()
    .toBuffer();
  const { get } = await start(t, { sources: folderOf({ 'a.jpg': photo, 'located.jpg': located }) });
  for (const query of ['f=original', 'w=50&f=Original', 'f=original&_w=50'])
    t.hasStrict(await get(`/img/a.jpg?${query}`, AS_IMAGE), {
      body: photo,
      headers: { ...JPEG, 'cache-control': 'public, max-age=86400', vary: undefined },
    });
  const { body } = await get('/img/located.jpg?f=original', AS_IMAGE);
  const latitudeOf = async (file: Buffer) =>
    readExif((await sharp(file).metadata()).exif ?? Buffer.alloc(0)).GPSInfo?.GPSLatitude;
  t.same([await latitudeOf(located), await latitudeOf(body)], [[51, 30, 32.3], undefined]);
  t.ok(body.subarray(-1000).equals(located.subarray(-1000)), 'its pixels are not encoded again');
});

await t.test('f=original is refused wherever the settings keep the full size from visitors', async (t) => {
  const sources = folderOf({ 'a.jpg': photo });
  const marked = { watermark: 'a.jpg' };
  const cases: [object, query: string, string][] = [
    [{ width: { allowed: [100] } }, '', '403 original_not_allowed'],
    [{ width: { param: false } }, '', '403 original_not_allowed'],
    [{ parameters: { allowed: ['f'] } }, '', '403 original_not_allowed'],
    [{ parameters: { allowed: ['w'] } }, '', '403 original_not_allowed'],
    [{ parameters: { allowed: ['w', 'f'] } }, '', '200 ok'],
    [{ presets: { marked } }, '&preset=marked', '403 original_not_allowed'],
    [{ styles: { marked } }, '&style=marked', '403 original_not_allowed'],
    [{ presets: { marked } }, '&size=720x_marked', '403 original_not_allowed'],
    [{ signing: { keys: ['key'], unsigned: ['/a.jpg'] } }, '', '403 signature_missing'],
  ];
  for (const [settings, query, expected] of cases) {
    const { get } = await start(t, { sources, ...settings });
    t.equal((await get(`/img/a.jpg?f=original${query}`)).problem(), expected, JSON.stringify(settings));
  }
  const { get } = await start(t, { sources, signing: { keys: ['key'] } });
  t.same(
    (await get(imageUrl('a.jpg', { f: 'original', key: 'key' }))).body,
    photo,
    'the operator may sign it',
  );
});
