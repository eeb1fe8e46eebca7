import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';

import sharp from 'sharp';
import t from 'tap';

import { Detector } from '#src/imaging/faces/detector.js';
import type { Region } from '#src/plan/request.js';

import { ROOT, serving } from '../support/command.js';
import { PEOPLE } from '../support/faces.js';
import { colours, isNear, jpeg, sizeOf } from '../support/images.js';
import { CORPUS, needsCorpus } from '../support/optional.js';
import { folderOf, start } from '../support/server.js';

type Get = Awaited<ReturnType<typeof start>>['get'];

const facesOf = async (get: Get, name: string) =>
  (await get(`/img/${name}?f=json&pos=faces`)).json().faces as Region[];

/** One face near the right of a wide scene, whose busy left half is what `attention` prefers. */
async function scene(t: Parameters<typeof start>[0]) {
  const { get } = await start(t, { sources: folderOf({ 'people.jpg': PEOPLE }) });
  const head = (await get('/img/people.jpg?f=json&pos=faces')).json().faces as [Region];
  const { left, top, width, height } = head[0];
  const margin = Math.min(left, top, Math.round(width / 3));
  const face = await sharp(PEOPLE)
    .extract({
      left: left - margin,
      top: top - margin,
      width: width + 2 * margin,
      height: height + 2 * margin,
    })
    .resize(200, 240, { fit: 'fill' })
    .toBuffer();
  const busy = await sharp(await jpeg(500, 600))
    .modulate({ saturation: 3 })
    .toBuffer();
  return sharp({ create: { width: 1600, height: 600, channels: 3, background: '#336699' } })
    .composite([
      { input: busy, left: 0, top: 0 },
      { input: face, left: 1100, top: 120 },
    ])
    .png()
    .toBuffer();
}

const sources = folderOf({ 'scene.png': await scene(t), 'plain.jpg': await jpeg(900, 300) });
const GROUND = [0x33, 0x66, 0x99];

await t.test('a crop holds the face, however the image is cut, mirrored and turned first', async (t) => {
  const { get } = await start(t, { sources });
  const [face, ...others] = await facesOf(get, 'scene.png');
  t.same([others, Math.abs((face?.left ?? 0) + (face?.width ?? 0) / 2 - 1200) < 30], [[], true]);
  for (const [query, x, y] of [
    ['w=100&h=200', 0.5, 0.4],
    ['w=100&h=200&flop=1', 0.5, 0.4],
    ['w=100&h=200&flip=1', 0.5, 0.6],
    ['w=200&h=100&rotate=90', 0.6, 0.5],
    ['w=200&h=100&rotate=270&flop=1', 0.4, 0.5],
    ['w=100&h=200&crop=600,0,1000,600', 0.5, 0.4],
    ['w=100&h=200&trim=1', 0.5, 0.4],
  ] as const) {
    const at = await colours((await get(`/img/scene.png?${query}&fit=cover&pos=faces&f=png`)).body);
    t.same(
      [isNear(at(x, y), GROUND), isNear(at(0.03, 0.03), GROUND), isNear(at(0.97, 0.97), GROUND)],
      [false, true, true],
      query,
    );
  }
});

await t.test('zoom crops close for an avatar, and still gives the size that was asked for', async (t) => {
  const { get } = await start(t, { sources });
  const shareOfFace = async (query: string) => {
    const { body } = await get(`/img/scene.png?fit=cover&pos=faces&f=png&${query}`);
    const at = await colours(body);
    const across = Array.from({ length: 100 }, (_, x) => at(x / 100, 0.45));
    return { size: await sizeOf(body), share: across.filter((colour) => !isNear(colour, GROUND)).length };
  };
  const [far, middle, close] = [
    await shareOfFace('w=96&h=96'),
    await shareOfFace('w=96&h=96&zoom=0.5'),
    await shareOfFace('w=96&h=96&zoom=1'),
  ];
  t.ok(
    far.share < middle.share && middle.share < close.share && close.share > 55,
    `${far.share}, ${middle.share}, ${close.share}`,
  );
  t.equal(close.size, '96x96');
  t.equal((await shareOfFace('w=500&h=500&zoom=1')).size, '500x500');
  t.equal((await get('/img/scene.png?pos=faces&zoom=2')).problem(), '400 bad_parameter');
});

await t.test('with no face it is attention, and the same variant', async (t) => {
  const { get } = await start(t, { sources });
  t.same(await facesOf(get, 'plain.jpg'), []);
  await get('/img/plain.jpg?w=100&h=100&fit=cover&pos=attention');
  t.equal((await get('/img/plain.jpg?w=100&h=100&fit=cover&pos=faces&zoom=1')).via, 'memory');
});

await t.test(
  'the detector runs once for a source, only when a crop needs it, and not again after a restart',
  async (t) => {
    const calls = t.capture(Detector.prototype, 'detect', Reflect.get(Detector.prototype, 'detect'));
    const first = await start(t, { sources });
    await first.get('/img/scene.png?w=100&pos=faces');
    t.notOk('faces' in (await first.get('/img/scene.png?f=json')).json());
    t.equal(calls().length, 0);
    await Promise.all([50, 60, 70].map((w) => first.get(`/img/scene.png?w=${w}&ar=1&pos=faces`)));
    await first.get('/img/scene.png?w=80&ar=1&pos=faces&v=2');
    t.equal(calls().length, 1);
    await first.close();
    const second = await start(t, { sources, cache: { dir: first.cacheDir } });
    t.equal((await second.get('/img/scene.png?w=50&ar=1&pos=faces')).via, 'disk');
    t.equal((await facesOf(second.get, 'scene.png')).length, 1);
    t.equal(calls().length, 0);
  },
);

await t.test('without the detector it is attention, and the log says so once', async (t) => {
  const folder = folderOf();
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  cpSync(join(ROOT, 'package.json'), join(folder, 'package.json'));
  mkdirSync(join(folder, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')).filter((name) => name !== '@vladmandic'))
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  const { get, output } = await serving(t, [
    process.execPath,
    join(folder, 'dist/cli.js'),
    'serve',
    sources,
    '--port',
    '0',
  ]);
  for (const w of [50, 60]) {
    const path = `/img/scene.png?w=${w}&ar=1&f=png&pos=`;
    t.same((await get(`${path}faces`)).body, (await get(`${path}attention`)).body);
  }
  t.equal((await get('/img/plain.jpg?f=json&pos=faces')).json().faces, null);
  t.equal(output.stdout.match(/@vladmandic\/face-api/g)?.length, 1);
});

await t.test(
  "the corpus's portraits keep their faces in the middle 70% at each shape",
  needsCorpus,
  async (t) => {
    const { get } = await start(t, { sources: join(CORPUS, 'people') });
    const rawOf = async (path: string) =>
      sharp((await get(`/img/${path}&f=png`)).body)
        .greyscale()
        .raw()
        .toBuffer({ resolveWithObject: true });
    const without = [];
    for (const name of readdirSync(join(CORPUS, 'people'))) {
      const [face] = await facesOf(get, name);
      if (!face) without.push(name);
      if (!face || name === 'crowd.jpg') continue;
      const source = await sharp(join(CORPUS, 'people', name)).metadata();
      for (const [w, h] of [
        [150, 60],
        [90, 90],
        [60, 120],
      ] as const) {
        const crop = await rawOf(`${name}?w=${w}&h=${h}&fit=cover&pos=faces`);
        const whole = await rawOf(`${name}?w=${w}&h=${h}&fit=outside`);
        const { width, height } = whole.info;
        const places = Array.from({ length: width - w + height - h + 1 }, (_, step) =>
          width > w ? [step, 0] : [0, step],
        );
        const [left = NaN, top = NaN] =
          places.find(([x = 0, y = 0]) =>
            crop.data.every(
              (level, at) => level === whole.data[(y + Math.floor(at / w)) * width + x + (at % w)],
            ),
          ) ?? [];
        const x = (((face.left + face.width / 2) * width) / source.width - left) / w;
        const y = (((face.top + face.height / 2) * height) / source.height - top) / h;
        t.ok(
          Math.max(Math.abs(x - 0.5), Math.abs(y - 0.5)) <= 0.35,
          `${name} at ${w}x${h}: ${x.toFixed(2)}, ${y.toFixed(2)}`,
        );
      }
    }
    t.same(without, ['pepper.jpg', 'toy.jpg']);
  },
);
