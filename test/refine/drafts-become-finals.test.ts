import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import t from 'tap';

import { animation } from '../support/fixtures.js';
import { corners, jpeg, painted, photo, quadrants } from '../support/images.js';
import { CORPUS, needsCorpus } from '../support/optional.js';
import { finalOf, refinerOf, scoreOf } from '../support/refining.js';
import { BROWSER, folderOf, start, until, WEBP } from '../support/server.js';

let state = 1;
const confetti = painted(64, 64, () =>
  [0, 0, 0].map(() => ((state = (state * 48_271) % 0x7fffffff) & 64 ? 255 : 0)),
);
const files = {
  'a.jpg': await jpeg(900, 600),
  'tight.avif': await photo(300, 200).avif({ quality: 10, effort: 2 }).toBuffer(),
  'chart.png': await quadrants().png().toBuffer(),
  'cutout.png': await photo(300, 200)
    .joinChannel(
      await painted(300, 200, (x) => [x < 150 ? 255 : 0, 0, 0])
        .extractChannel(0)
        .png()
        .toBuffer(),
    )
    .png()
    .toBuffer(),
  'confetti.jpg': await confetti.jpeg({ quality: 100, chromaSubsampling: '4:4:4' }).toBuffer(),
  'a.gif': await (await animation()).gif().toBuffer(),
};
const sources = folderOf(files);
const refine = { enabled: true };
const claimed = ({ headers }: { headers: Record<string, string | undefined> }) =>
  Number(/score=(-?[\d.]+)/.exec(headers['rightsize-variant'] ?? '')?.[1]);

await t.test(
  'a draft is refined after its second request, a 304 included, and the final survives a restart',
  async (t) => {
    const settings = { sources, refine, cache: { dir: folderOf() } };
    const { get, close } = await start(t, settings);
    const path = '/img/a.jpg?w=300&v=1';
    const draft = await get(path, BROWSER);
    t.hasStrict(draft.headers, {
      'content-type': 'image/webp',
      'cache-control': 'public, max-age=86400, s-maxage=60',
    });
    await delay(300);
    t.equal(refinerOf(), undefined, 'one request starts nothing');
    t.equal((await get(path, { ...BROWSER, 'if-none-match': draft.headers.etag ?? '' })).status, 304);
    t.hasStrict(await until(() => refinerOf(), 'the refiner'), { nice: 19 });

    const final = await finalOf(get, path, BROWSER);
    t.hasStrict(final.headers, {
      'content-type': 'image/avif',
      'cache-control': 'public, max-age=31536000, immutable',
    });
    t.match(final.headers['rightsize-variant'], /^stage=final, from=url, score=7\d\.\d$/);
    t.ok(final.body.length < draft.body.length);
    for (const condition of [
      { 'if-none-match': draft.headers.etag ?? '' },
      { 'if-modified-since': draft.headers['last-modified'] ?? '' },
    ]) {
      t.equal((await get(path, { ...BROWSER, ...condition })).status, 200);
    }
    await close();

    const again = await (await start(t, settings)).get(path, BROWSER);
    t.same(
      [again.via, again.body, again.headers['rightsize-variant']],
      ['disk', final.body, final.headers['rightsize-variant']],
    );
  },
);

await t.test('a draft that was waiting at shutdown is refined after its next request', async (t) => {
  const settings = { sources, refine, cache: { dir: folderOf() } };
  const first = await start(t, settings);
  await first.get('/img/a.jpg?w=200', WEBP);
  await first.get('/img/a.jpg?w=200', WEBP);
  await first.close();

  const { get } = await start(t, settings);
  t.match((await get('/img/a.jpg?w=200', WEBP)).headers['rightsize-variant'], 'stage=draft');
  t.ok(await until(() => refinerOf(), 'the refiner'));
  t.ok(claimed(await finalOf(get, '/img/a.jpg?w=200', WEBP)) >= 70);
});

await t.test('finals', async (t) => {
  const { get } = await start(t, { sources, refine });

  await t.test(
    'reach their target in a format that the client takes, and tell their true score',
    async (t) => {
      const reference = (await get('/img/a.jpg?w=320&f=png')).body;
      const cases = [
        ['?w=320', BROWSER, 'avif', 70],
        ['?w=320', WEBP, 'webp|jpeg', 70],
        ['?w=320', {}, 'jpeg', 70],
        ['?w=320&f=webp', BROWSER, 'webp', 70],
        ['?w=160&dpr=2', BROWSER, 'avif', 62],
        ['', { ...WEBP, cookie: 'screen=1,320', 'save-data': 'on' }, 'webp|jpeg', 55],
      ] as const;
      for (const [query, headers, types, target] of cases) {
        const final = await finalOf(get, `/img/a.jpg${query}`, headers);
        const score = await scoreOf(reference, final.body);
        t.match(final.headers['content-type'], new RegExp(types));
        t.ok(score >= target && score < target + 4, `${query} ${types}: ${score.toFixed(1)}`);
        t.ok(Math.abs(score - claimed(final)) <= 0.1);
      }
    },
  );

  await t.test('of a graphic are no larger than the draft, and keep transparency', async (t) => {
    for (const [name, headers] of [
      ['chart.png', BROWSER],
      ['chart.png', {}],
      ['cutout.png', BROWSER],
      ['cutout.png', {}],
    ] as const) {
      const draft = await get(`/img/${name}?w=150`, headers);
      const final = await finalOf(get, `/img/${name}?w=150`, headers);
      t.ok(final.body.length <= draft.body.length && claimed(final) >= 70, name);
      t.match(await corners(final.body), name === 'chart.png' ? 'RGYB' : /^[^-]--[^-]$/);
    }
  });

  await t.test("may be the source's own bytes", async (t) => {
    const final = await finalOf(get, '/img/tight.avif?w=300', BROWSER);
    t.same(
      [final.body, final.headers['rightsize-variant']],
      [files['tight.avif'], 'stage=original, from=url, score=100.0'],
    );
    t.equal(final.headers['cache-control'], 'public, max-age=86400');
  });

  await t.test('stop at a ceiling when the target is out of reach, and say what they score', async (t) => {
    const final = await finalOf(get, '/img/confetti.jpg?w=64&f=webp');
    const score = await scoreOf((await get('/img/confetti.jpg?w=64&f=png')).body, final.body);
    t.ok(score < 70 && Math.abs(score - claimed(final)) <= 0.1, String(score));
  });

  await t.test('are not searched for GIF, fixed qualities or lossless PNG', async (t) => {
    for (const path of ['a.gif?w=100&f=gif', 'a.jpg?w=100&q=50', 'a.jpg?w=100&f=png']) {
      t.hasStrict((await get(`/img/${path}`, BROWSER)).headers, {
        'rightsize-variant': 'stage=final, from=url',
        'cache-control': 'public, max-age=86400',
      });
    }
  });
});

await t.test("no final of the corpus's graphics is larger than its draft", needsCorpus, async (t) => {
  const { get } = await start(t, { sources: join(CORPUS, 'graphics'), refine });
  for (const name of readdirSync(join(CORPUS, 'graphics'))) {
    const draft = await get(`/img/${name}?w=320`, BROWSER);
    const final = await finalOf(get, `/img/${name}?w=320`, BROWSER);
    t.ok(final.body.length <= draft.body.length && claimed(final) >= 70, name);
  }
});
