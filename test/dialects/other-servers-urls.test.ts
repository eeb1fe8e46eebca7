import { createRequire } from 'node:module';

import { generateImageUrl } from '@imgproxy/imgproxy-node';
import t from 'tap';
import { transformUrl } from 'unpic';

import { corners, jpeg, quadrants, sizeOf } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { finalOf } from '../support/refining.js';
import { BROWSER, folderOf, start } from '../support/server.js';

interface Thumbor {
  setImagePath(path: string): Thumbor;
  resize(width: number, height: number): Thumbor;
  buildUrl(): string;
}
const require = createRequire(import.meta.url);
const Imgix = require('@imgix/js-core') as new (options: object) => {
  buildURL(path: string, parameters: object): string;
};
const Thumbor = require('thumbor') as new (key: string, server: string) => Thumbor;

const image = await quadrants().png().toBuffer();
const AWKWARD = 'my café+1.png';
const sources = folderOf({ 'a.png': image, [AWKWARD]: image, 'a.jpg': await jpeg(800, 400) });
const ALL = { imgix: {}, imgproxy: {}, thumbor: {}, next: {}, ipx: {} };
const shape = async ({ body, status }: { body: Buffer; status?: number }) =>
  status === 200 ? `${await sizeOf(body)} ${await corners(body)}` : body.toString();

await t.test('each fit gives its real size, on a source of 400x200', async (t) => {
  const { get } = await start(t, {
    sources,
    dialects: ALL,
    presets: { card: { w: 60, h: 60, fit: 'cover' } },
  });
  const cases = {
    '/imgix/a.png': '400x200 RGYB',
    '/imgix/a.png?w=800&h=800': '800x400 RGYB',
    '/imgix/a.png?w=800&h=800&fit=max': '400x200 RGYB',
    '/imgix/a.png?w=100&h=100&fit=crop&crop=left': '100x100 RRBB',
    '/imgix/a.png?w=800&h=800&fit=min': '200x200 RGYB',
    '/imgix/a.png?w=100&h=100&fit=fill&fill-color=FFFFFFFF': '100x100 WWWW',
    '/imgix/a.png?w=600&h=600&fit=fillmax&bg=F00F': '600x600 BBBB',
    '/imgix/a.png?w=600&fit=fill-max&fillcolor=F00F': '600x300 BBBB',
    '/imgix/a.png?w=100&h=300&fit=scale': '100x300 RGYB',
    '/imgix/a.png?w=0.25&dpr=2&flip=v': '200x100 BYGR',
    '/imgix/a.png?w=140&pad=20&bg64=d2hpdGU': '140x90 WWWW',
    '/imgix/a.png?rect=200,0,999,999&rot=90': '200x200 YGGY',
    '/imgix/a.png?w=0.5&rot=90': '100x200 BRGY',
    '/imgproxy/_/rs:fit:100:100/plain/a.png': '100x50 RGYB',
    '/imgproxy/_/rs:fit:100:100:0:1/bg:255:255:255/plain/local:///a.png': '100x100 WWWW',
    '/imgproxy/_/rs:fill:100:100/g:ea/plain/a.png': '100x100 GGYY',
    '/imgproxy/_/rs:fill:300:300/plain/a.png': '300x200 RGYB',
    '/imgproxy/_/rs:fill-down:300:300/plain/a.png': '200x200 RGYB',
    '/imgproxy/_/rs:force:100:0/plain/a.png': '100x200 RGYB',
    '/imgproxy/_/rs:auto:100:80/plain/a.png': '100x80 RGYB',
    '/imgproxy/_/rs:auto:80:100/plain/a.png': '80x40 RGYB',
    '/imgproxy/_/c:0.5:100:soea/w:50/z:2/plain/a.png': '100x50 YYYY',
    '/imgproxy/_/w:50/dpr:2/pd:10:20/bg:0000ff/plain/a.png': '180x90 BBBB',
    '/imgproxy/_/rs:fill:10:10/dpr:0.01/g:nowe/c:9:9/plain/a.png': '1x1 RRRR',
    '/imgproxy/_/rs:auto:100:99:0:1/g:we/plain/a.png': '100x99 RRBB',
    '/imgproxy/_/z:0.5/plain/a.png': '200x100 RGYB',
    '/imgproxy/_/dpr:2/plain/a.png': '400x200 RGYB',
    '/imgproxy/_/dpr:2/el:1/plain/a.png': '800x400 RGYB',
    '/imgproxy/_/pr:card/plain/a.png': '60x60 RGYB',
    '/thumbor/unsafe/600x600/a.png': '600x600 RGYB',
    '/thumbor/unsafe/300x300/filters:no_upscale()/a.png': '300x200 RGYB',
    '/thumbor/unsafe/fit-in/600x600/a.png': '400x200 RGYB',
    '/thumbor/unsafe/full-fit-in/100x100/a.png': '200x100 RGYB',
    '/thumbor/unsafe/adaptive-fit-in/50x100/a.png': '100x50 RGYB',
    '/thumbor/unsafe/fit-in/100x100/filters:fill(white)/a.png': '100x100 WWWW',
    '/thumbor/unsafe/fit-in/100x100/top/filters:fill(white)/a.png': '100x100 WWWW',
    '/thumbor/unsafe/fit-in/100x100/filters:stretch()/a.png': '100x50 RGYB',
    '/thumbor/unsafe/0x0:200x100/origxorig/a.png': '200x100 RRRR',
    '/thumbor/unsafe/100xorig/filters:stretch()/a.png': '100x200 RGYB',
    '/thumbor/unsafe/-100x100/left/a.png': '100x100 RRBB',
    '/thumbor/unsafe/50x100/left/filters:rotate(90)/a.png': '100x50 RBBR',
    '/thumbor/unsafe/100x100/filters:focal(300x0:400x200)/a.png': '100x100 GGYY',
    '/_ipx/s_100x100&pos_left/a.png': '100x100 RRBB',
    '/_ipx/s_1000x1000/a.png': '200x200 RGYB',
    '/_ipx/s_100,fit_contain,b_fff/a.png': '100x100 WWWW',
    '/_ipx/s_100,fit_fill/a.png': '100x100 RGYB',
    '/_ipx/s_100,fit_inside/a.png': '100x50 RGYB',
    '/_ipx/s_100,fit_outside/a.png': '200x100 RGYB',
    '/_ipx/w_100,extend_20_20_20_20,b_red/a.png': '140x90 RRRR',
    '/_next/image?url=%2Fa.png&w=128&q=75': '128x64 RGYB',
    '/_next/image?url=%2Fa.png&w=640&q=75': '400x200 RGYB',
  };
  for (const [path, expected] of Object.entries(cases)) {
    const answer = await get(path, { cookie: 'screen=1,320' });
    t.same([await shape(answer), answer.headers['cache-control']], [expected, 'public, max-age=86400'], path);
  }
});

await t.test('width.allowed holds however a width is written, and width.param has no say', async (t) => {
  const paths = [
    '/imgix/a.png?w=100',
    '/imgix/a.png?w=0.25',
    '/imgix/a.png?w=100&pad=5',
    '/imgproxy/_/rs:fill:50:25/dpr:2/plain/a.png',
    '/imgproxy/_/rs:force:100:50/plain/a.png',
    '/thumbor/unsafe/100x/a.png',
    '/_ipx/w_100/a.png',
  ];
  for (const [settings, expected] of [
    [{ width: { allowed: [200] } }, 200],
    [{ width: { param: false }, viewport: { delivery: 'redirect' } }, 100],
  ] as const) {
    const { get } = await start(t, { sources, dialects: ALL, ...settings });
    for (const path of paths) t.equal(await (await get(path)).width(), expected, path);
  }
});

await t.test("an imgproxy preset gives what it gives in Rightsize's own URLs", async (t) => {
  const presets = {
    cut: { crop: '0,0,200,100' },
    around: { w: 100, h: 100, fit: 'outside' },
    padded: { w: 100, h: 100, fit: 'contain', pos: 'top', bg: 'white' },
    styled: { style: 'square' },
  };
  const { get } = await start(t, { sources, dialects: ALL, presets, styles: { square: '50x50#' } });
  for (const name of Object.keys(presets)) {
    const own = await shape(await get(`/img/a.png?preset=${name}`));
    t.equal(await shape(await get(`/imgproxy/_/pr:${name}/plain/a.png`)), own, name);
  }
});

await t.test('the real clients get the right image, signed and unsigned', async (t) => {
  const origin = await startOrigin(t, { [AWKWARD]: image });
  const remote = `${origin.url}/${encodeURIComponent(AWKWARD)}`;
  for (const secret of ['', 'a-secret']) {
    const [key, salt] = secret ? ['a1b2', 'c3d4'] : [];
    const dialects = secret
      ? { imgix: { at: '/', secret }, imgproxy: { key, salt }, thumbor: { secret } }
      : { ...ALL, imgix: { at: '/' } };
    const { get } = await start(t, { sources, dialects, remote: { allow: ['127.0.0.1'] } });
    const imgix = new Imgix({ domain: 'images.example', secureURLToken: secret || undefined });
    const options = { resize: { resizing_type: 'fill', width: 100, height: 100 } } as const;
    const endpoint = 'https://images.example/imgproxy';
    const box = { width: 100, height: 100 };
    const urls = [
      ...[AWKWARD, remote].map((path) => imgix.buildURL(path, { w: 100, h: 100, fit: 'crop' })),
      ...[`local:///${AWKWARD}`, remote].map((url) =>
        generateImageUrl({ endpoint, url, options, key, salt }),
      ),
      ...[AWKWARD, encodeURIComponent(remote)].map((path) =>
        new Thumbor(secret, 'https://images.example/thumbor').setImagePath(path).resize(100, 100).buildUrl(),
      ),
      ...(secret
        ? []
        : [
            transformUrl({ url: 'https://images.example/a.png', provider: 'imgix', ...box }),
            transformUrl({ url: '/a.png', provider: 'ipx', ...box }),
          ]),
    ];
    for (const url of urls) {
      const { pathname, search } = new URL(url ?? '', 'https://images.example');
      t.equal(await shape(await get(pathname + search)), '100x100 RGYB', url);
    }
    if (secret)
      for (const path of ['/a.png', '/imgproxy/insecure/plain/a.png', '/thumbor/unsafe/a.png'])
        t.equal((await get(path)).status, 403, path);
    else
      t.equal(
        await shape(await get(transformUrl({ url: '/a.png', provider: 'nextjs', width: 128 }) ?? '')),
        '128x64 RGYB',
      );
  }
});

await t.test("imgix's signature counts only as a parameter of its own", async (t) => {
  const { get } = await start(t, { sources, dialects: { imgix: { at: '/', secret: 'k' } } });
  const imgix = new Imgix({ domain: 'images.example', secureURLToken: 'k' });
  const { pathname, search } = new URL(imgix.buildURL('a.png', { w: 9, h: 9, fit: 'crop', crop: 'left' }));
  t.equal((await get(pathname + search)).status, 200);
  t.equal((await get(pathname + search.replace('&s=', '?s='))).problem(), '403 signature_missing');
});

await t.test('an unsupported option is named, or ignored and logged once', async (t) => {
  const cases = {
    '/imgix/a.png?sepia=80': 'sepia',
    '/imgix/a.png?rot=45': 'rot',
    '/imgproxy/_/wm:1/plain/a.png': 'wm',
    '/thumbor/unsafe/filters:noise(4)/a.png': 'noise',
    '/_ipx/median_3/a.png': 'median',
    '/_ipx/rotate_90,h_100/a.png': 'rotate with h',
    '/imgix/a.png?license-plate-blur=9': 'lp-blur',
    '/imgix/a.png?interval=3': 'interval',
    '/imgix/a.png?skip=3': 'skip',
    '/imgix/a.png?trim=auto&trimmd=30': 'trim-md',
    '/imgix/a.png?background-remove=1': 'background-remove',
    '/thumbor/unsafe/filters:proportion(10)/a.png': 'proportion(10)',
    '/thumbor/unsafe/adaptive-full-fit-in/200x100/filters:fill(red)/a.png': 'adaptive-full-fit-in',
  };
  const strict = await start(t, { sources, dialects: ALL });
  const lenient = await start(t, {
    sources,
    dialects: Object.fromEntries(Object.keys(ALL).map((name) => [name, { unsupported: 'ignore' }])),
  });
  for (const [path, name] of Object.entries(cases)) {
    t.match((await strict.get(path)).json(), { status: 400, code: 'unsupported_option', detail: name });
    for (const again of ['', path.includes('?') ? '&x' : '?x'])
      t.equal((await lenient.get(path + again)).status, 200);
    t.equal(lenient.logged.filter(({ option }) => String(option).includes(name)).length, 1);
  }
});

await t.test(
  "by default the format and quality are that server's; negotiate makes them Rightsize's",
  async (t) => {
    const paths = [
      '/imgix/a.jpg?w=128',
      '/imgproxy/_/w:128/plain/a.jpg',
      '/thumbor/unsafe/128x/a.jpg',
      '/_ipx/w_128/a.jpg',
      '/_next/image?url=/a.jpg&w=128&q=75',
    ];
    const plain = await start(t, { sources, dialects: ALL });
    for (const path of paths) {
      const isNext = path.includes('_next');
      const { headers, body } = await plain.get(path, BROWSER);
      t.same(
        [headers['rightsize-variant'], headers.vary],
        ['stage=final, from=url', isNext ? 'Accept' : undefined],
        path,
      );
      t.same(
        body,
        (
          await plain.get(
            `/img/a.jpg?w=128&f=${isNext ? 'webp' : 'jpeg'}&q=${isNext || path.includes('imgix') ? 75 : 80}`,
          )
        ).body,
      );
    }
    const dialects = Object.fromEntries(Object.keys(ALL).map((name) => [name, { negotiate: true }]));
    const { get } = await start(t, { sources, dialects, refine: { enabled: true } });
    const final = await finalOf(get, '/img/a.jpg?w=128', BROWSER);
    for (const path of paths)
      t.hasStrict(await get(path, BROWSER), { via: 'memory', body: final.body }, path);
    t.equal((await get('/imgix/a.jpg?w=128&q=50', BROWSER)).headers['content-type'], 'image/jpeg');
  },
);

await t.test('expiry and file names', async (t) => {
  const { get } = await start(t, { sources, dialects: ALL });
  for (const path of ['/imgix/a.png?expires=1', '/imgproxy/_/exp:1/plain/a.png'])
    t.equal((await get(path)).problem(), '403 url_expired');
  for (const path of ['/imgix/a.png?expires=soon', '/imgproxy/_/exp:soon/plain/a.png'])
    t.match((await get(path)).json().detail, 'expected seconds since 1970');
  t.equal(
    (await get('/imgix/a.png?dl=%C3%A9%22%0D%0A.png')).headers['content-disposition'],
    "attachment; filename*=UTF-8''%c3%a9%22%0d%0a.png",
  );
});

await t.test(
  'a dialect is off until it is mounted, and is no way around signing or remote.allow',
  async (t) => {
    t.equal((await (await start(t, { sources })).get('/_ipx/_/a.png')).status, 404);
    for (const name of Object.keys(ALL))
      await t.rejects(
        start(t, { sources, signing: { keys: 'k' }, dialects: { [name]: {} } }),
        /a way around signing.keys/,
      );
    await t.rejects(
      start(t, { sources, dialects: { ipx: { at: '/img' } } }),
      /dialects.ipx.at: expected a path that neither/,
    );
    await t.rejects(
      start(t, { sources, dialects: { imgproxy: { key: 'ab' } } }),
      /salt: expected one for each key/,
    );

    const origin = await startOrigin(t, { 'a.png': image });
    const url = encodeURIComponent(`${origin.url}/a.png`);
    const { get } = await start(t, { sources, dialects: ALL });
    for (const path of [
      `/imgix/${url}`,
      `/imgproxy/_/plain/${url}`,
      `/thumbor/unsafe/${url}`,
      `/_ipx/_/${url}`,
      `/_next/image?url=${url}&w=64&q=75`,
    ]) {
      t.equal((await get(path)).problem(), '403 remote_not_allowed', path);
    }
    t.equal((await get('/imgproxy/_/plain/local:///..%2Fa.png')).problem(), '400 bad_path');
  },
);
