import { readFileSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';

import sharp from 'sharp';
import t from 'tap';

import { packEntry, unpackEntry } from '#src/cache/entry-file.js';
import { keyOf } from '#src/cache/store.js';
import type { SourceFacts } from '#src/source-cache/facts-store.js';

import { AS_IMAGE, converted, startProxy, tagged } from '../site/support.js';
import { colours, jpeg, RED } from '../support/images.js';
import { DRAWABLE, MISREAD, READ_WELL, svg, UNDRAWABLE } from '../support/misread.js';
import { startOrigin } from '../support/origin.js';
import { filesIn, folderOf, start, WEBP } from '../support/server.js';

const VARIABLE = svg('fill="var(--x)"', ':root{--x:red}');

await t.test('a file that a browser shows otherwise is sent as it is, and others are resized', async (t) => {
  const { get } = await start(t, { sources: folderOf({ ...MISREAD, ...READ_WELL }) });
  for (const [name, file] of Object.entries(MISREAD)) {
    for (const query of ['', 'w=40', 'w=40&f=webp'])
      t.ok((await get(`/img/${name}?${query}`, WEBP)).body.equals(file), `${name}?${query}`);
    t.match((await get(`/img/${name}?blur=9`)).json(), {
      code: 'undecodable',
      detail: /as it is, because it/,
    });
  }
  t.hasStrict((await get('/img/optimised.gif?f=json')).json(), {
    width: 800,
    height: 600,
    frames: 2,
    srcset: null,
  });
  for (const name of Object.keys(READ_WELL))
    t.hasStrict(
      await sharp((await get(`/img/${name}?w=40`, WEBP)).body).metadata(),
      { width: 40, pages: 2 },
      name,
    );
});

await t.test("so it is at a site's _w", async (t) => {
  const headers = { 'content-type': 'image/gif' };
  const { get } = await startProxy(t, {
    'a.gif': tagged(MISREAD['optimised.gif'], '"a"', headers),
    'b.gif': tagged(READ_WELL['whole.gif'], '"b"', headers),
  });
  await get('/a.gif?_w=200', AS_IMAGE);
  t.ok((await (await converted(get, '/b.gif?_w=200')).width()) < 400);
  t.ok((await get('/a.gif?_w=200', AS_IMAGE)).body.equals(MISREAD['optimised.gif']));
});

await t.test('an SVG is drawn in its colours, or refused with the cause', async (t) => {
  const files = [...UNDRAWABLE.map(([, text]) => text), ...DRAWABLE];
  const sources = folderOf({
    ...Object.fromEntries(files.map((text, index) => [`${index}.svg`, text])),
    'utf16.svg': Buffer.from(`\ufeff${VARIABLE}`, 'utf16le'),
    'a.jpg': await jpeg(200, 100),
  });
  const { get } = await start(t, { sources, presets: { marked: { watermark: { source: '0.svg' } } } });
  for (const [index, [cause, text]] of UNDRAWABLE.entries()) {
    t.match(
      (await get(`/img/${index}.svg?f=png`)).json(),
      { status: 422, code: 'undecodable', detail: cause },
      text,
    );
    t.equal((await get(`/img/${index}.svg?w=10`, WEBP)).body.toString(), text);
  }
  for (const path of ['utf16.svg?f=webp', '0.svg?crop=0,0,5,5', 'a.jpg?preset=marked'])
    t.match((await get(`/img/${path}`)).json(), { status: 422, detail: 'var()' }, path);
  t.hasStrict((await get('/img/0.svg?f=json')).json(), { width: 20, dominantColor: null, placeholder: null });
  for (const text of DRAWABLE)
    t.same(
      (await colours((await get(`/img/${files.indexOf(text)}.svg?f=png`)).body))(0.9, 0.9),
      [...RED, 255],
      text,
    );
});

await t.test('facts from a release that did not check are checked against the stored copy', async (t) => {
  const origin = await startOrigin(t, { 'a.gif': MISREAD['optimised.gif'], 'a.svg': Buffer.from(VARIABLE) });
  const settings = { sources: origin.url, cache: { dir: folderOf() } };
  const first = await start(t, settings);
  for (const name of ['a.gif', 'a.svg']) await first.get(`/img/${name}`);
  await first.close();
  origin.stop();
  const storedFacts = () =>
    filesIn(settings.cache.dir)
      .filter(({ path }) => path.endsWith('-source'))
      .map(({ path }) => {
        const file = readFileSync(path);
        const key = keyOf(
          { id: basename(path).slice(0, 32), path: file.includes('a.gif') ? 'a.gif' : 'a.svg' },
          'source',
        );
        return { path, key, facts: unpackEntry(key, file)?.meta as SourceFacts };
      });
  for (const { path, key, facts } of storedFacts()) {
    const info = {
      ...facts.info,
      misread: undefined,
      ...(facts.info.type === 'gif' && { width: 400, height: 300 }),
    };
    writeFileSync(path, Buffer.concat(packEntry(key, { meta: { ...facts, info }, body: Buffer.alloc(0) })));
  }

  const second = await start(t, settings);
  t.ok((await second.get('/img/a.gif?w=100', WEBP)).body.equals(MISREAD['optimised.gif']));
  t.hasStrict((await second.get('/img/a.gif?f=json')).json(), { width: 800, height: 600 });
  t.equal((await second.get('/img/a.svg?f=png')).problem(), '422 undecodable');
  await second.close();
  t.same(
    storedFacts().map(({ facts }) => typeof facts.info.misread),
    ['string', 'string'],
    'only once',
  );
});
