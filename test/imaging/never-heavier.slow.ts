import { readFileSync } from 'node:fs';

import sharp from 'sharp';
import t from 'tap';

import { jpegQuality } from '#src/imaging/metadata/jpeg.js';

import { sizeOf } from '../support/images.js';
import { finalOf, untilRefined } from '../support/refining.js';
import { BROWSER, folderOf, start, WEBP } from '../support/server.js';

const names = ['indexed.png', 'squeezed.jpg', 'screencast.gif'];
const files = Object.fromEntries(
  names.map((name) => [name, readFileSync(new URL(`../fixtures/reports/${name}`, import.meta.url))]),
);
const sources = folderOf(files);

await t.test('a first answer is no heavier than its source', async (t) => {
  const { get } = await start(t, { sources });
  for (const [name, width, clients] of [
    ['indexed.png', 1280, [BROWSER]],
    ['squeezed.jpg', 1440, [BROWSER, WEBP, {}]],
    ['screencast.gif', 640, [BROWSER, {}]],
  ] as const)
    for (const headers of clients) {
      const { body, headers: given } = await get(`/img/${name}?w=${width}`, headers);
      t.ok(
        body.length <= (files[name]?.length ?? 0),
        `${name} as ${given['content-type'] ?? ''}: ${body.length} bytes`,
      );
      t.match(await sizeOf(body), `${width}x`);
    }
  t.ok(
    (await get('/img/squeezed.jpg?w=1440&q=90', WEBP)).body.length > (files['squeezed.jpg']?.length ?? 0),
    'a fixed quality is obeyed',
  );
});

await t.test(
  'where the screen chooses the width and scaling saves nothing, the source is sent',
  async (t) => {
    const { get } = await start(t, { sources });
    for (const via of ['miss', 'memory']) {
      const answer = await get('/img/squeezed.jpg', { ...WEBP, cookie: 'screen=1,1440' });
      t.same([answer.via, answer.body.equals(files['squeezed.jpg'] ?? Buffer.alloc(0))], [via, true]);
    }
    t.equal(await (await get('/img/squeezed.jpg', { ...WEBP, cookie: 'screen=1,640' })).width(), 640);
  },
);

await t.test(
  'a final is no heavier than its source, even where that puts its target out of reach',
  async (t) => {
    const { get } = await start(t, {
      sources,
      refine: { enabled: true, afterRequests: 1 },
      quality: { target: 88 },
    });
    const { body, headers } = (await untilRefined(async () => {
      const answer = await get('/img/squeezed.jpg?w=1000');
      return answer.headers['rightsize-variant']?.includes('final') && answer;
    })) as Awaited<ReturnType<typeof get>>;
    t.ok(body.length <= (files['squeezed.jpg']?.length ?? 0), `${body.length} bytes`);
    t.ok(Number(/score=(.+)/.exec(headers['rightsize-variant'] ?? '')?.[1]) < 88, 'its real score is given');
  },
);

await t.test(
  "another server's default quality gives way to the source's weight, and a named one does not",
  async (t) => {
    const { get } = await start(t, { sources, dialects: { ipx: {} } });
    for (const [name, width, named] of [
      ['indexed.png', 1280, 'f_png'],
      ['squeezed.jpg', 1440, 'q_80'],
    ] as const) {
      const limit = files[name]?.length ?? 0;
      for (const via of ['miss', 'memory']) {
        const answer = await get(`/_ipx/w_${width}/${name}`);
        t.ok(answer.body.length <= limit, `${name} is ${answer.body.length} bytes`);
        t.same([answer.via, await answer.width()], [via, width]);
      }
      t.ok((await get(`/_ipx/w_${width},${named}/${name}`)).body.length > limit, named);
    }
  },
);

await t.test("a JPEG's quality is read from its tables", async (t) => {
  for (const quality of [25, 50, 75, 92])
    t.ok(
      Math.abs(
        (jpegQuality(await sharp(files['squeezed.jpg']).resize(64).jpeg({ quality }).toBuffer()) ?? 0) -
          quality,
      ) <= 1,
      `${quality}`,
    );
});

await t.test('an animation is refined, and keeps its length', async (t) => {
  const { get } = await start(t, { sources, refine: { enabled: true, afterRequests: 1 } });
  const path = '/img/screencast.gif?w=240';
  const draft = await get(path, BROWSER);
  t.match(draft.headers['rightsize-variant'], 'stage=draft');
  const final = await finalOf(get, path, BROWSER);
  t.ok(final.body.length < draft.body.length, `${final.body.length} bytes after ${draft.body.length}`);
  t.ok(Number(/score=(.+)/.exec(final.headers['rightsize-variant'] ?? '')?.[1]) >= 70);
  const lengthOf = async (file?: Buffer) =>
    (await sharp(file).metadata()).delay?.reduce((sum, ms) => sum + ms);
  t.equal(await lengthOf(final.body), await lengthOf(files['screencast.gif']));
});
