import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { MAX_CLASSES, MAX_REPORT_SLOTS, MAX_STEPS } from '#src/slots.js';

import { AS_IMAGE, converted } from '../site/support.js';
import { chosen, pageOf, pathOf, seen, startTemplated } from '../site/templates.js';
import { metric } from '../support/admin.js';
import { needs } from '../support/optional.js';
import { folderOf, until } from '../support/server.js';
import { startRedis } from '../support/services.js';

const HERO = 'body.single > main > figure.hero > img';
const MAP = 'body.single > aside > img.map';
const UNLIMITED = { reportsPerMinute: 1_000_000 };

const bytesOf = ({ origin }: { origin: string }) => metric({ origin }, 'layout_bytes', '/_rightsize');

await t.test('slots survive a restart', async (t) => {
  const cache = { dir: folderOf() };
  const page = pageOf([HERO, 'src=/a.jpg'], [MAP, 'src=/b.jpg']);
  const first = await startTemplated(t, { cache });
  await first.teach([
    { ...seen(HERO, 600, { shape: 'c75' }), isLargest: true, isLate: true },
    { ...seen(MAP, 200), isWhole: true },
  ]);
  await first.teach([seen(HERO, 390)], 390);
  const before = await first.textOf(page);
  t.match(before, /rel="preload".*fetchpriority="high" srcset="[^"]*_w=608c75.*<img class="map" src/);
  await first.close();
  t.notMatch(
    readFileSync(join(cache.dir, 'layout/v2.jsonl'), 'utf8'),
    /shop|hero|visited/,
    'it keeps only numbers',
  );
  t.equal(await (await startTemplated(t, { cache })).textOf(page), before);
});

await t.test('with Redis every node learns a slot', needs('redis-server'), async (t) => {
  const cluster = { redis: (await startRedis(t)).url };
  const [first, second] = [await startTemplated(t, { cluster }), await startTemplated(t, { cluster })];
  await first.teach([seen(HERO, 600)]);
  await until(async () => (await second.widthAt(HERO)) === 608, 'the other node', 20);
  await second.teach([seen(MAP, 84)]);
  const late = await startTemplated(t, { cluster });
  for (const node of [first, late])
    await until(async () => (await node.widthAt(MAP)) === 92, 'the second slot', 20);
  const page = pageOf([HERO, 'src=/a.jpg'], [MAP, 'src=/b.jpg']);
  t.equal(await late.textOf(page), await first.textOf(page));
});

await t.test('thousands of pages that each report do not push their slots out', async (t) => {
  const memory = 100_000;
  const site = await startTemplated(t, { layout: { memory, ...UNLIMITED } });
  await converted(site.get, '/a.jpg', { ...AS_IMAGE, host: 'shop.test' });
  await site.teach([seen(HERO, 600)]);
  t.ok((await bytesOf(site)) > 0, 'the metric counts slots');
  const images = [['/a.jpg', 200, { use: 'image', isFixed: true }]];
  for (let page = 1; page <= 2000; page++) await site.post({ page: `/item/${page}`, images });
  const widthsOn = async (path: string) =>
    (await site.open(pageOf([HERO, 'src=/a.jpg'], [HERO, 'src=/b.jpg']), path)).map(
      (image) => chosen(image).width,
    );
  t.same(
    [await widthsOn('/item/1'), await widthsOn('/item/2000')],
    [
      [608, 608],
      [184, 608],
    ],
  );
  t.ok((await bytesOf(site)) <= memory);
});

await t.test('a report of slots that is out of bounds is refused whole', async (t) => {
  const { post, widthAt } = await startTemplated(t);
  const good = seen(HERO, 600);
  const bad = {
    'too many': Array<object>(MAX_REPORT_SLOTS).fill(good),
    'too deep': [{ ...good, path: Array<number[]>(MAX_STEPS + 1).fill([1]) }],
    'too many classes': [{ ...good, path: [[1], Array<number>(MAX_CLASSES + 2).fill(1)] }],
    'no image': [{ ...good, path: [[1]] }],
    'text in a path': [{ ...good, path: [['body'], ['img']] }],
    'no width': [seen(HERO, 0)],
    'too wide': [seen(HERO, 1e9)],
    'markup in a shape': [seen(HERO, 600, { shape: 'c75" onload="a' })],
    'a shape and a line break': [seen(HERO, 600, { shape: 'c75\n' })],
  };
  for (const [name, slots] of Object.entries(bad))
    t.equal((await post({ slots: [good, ...slots] })).status, 400, name);
  t.equal(await widthAt(HERO), Infinity);
});

await t.test('a false report is outvoted, and the wildest still gives an image', async (t) => {
  const { get, open, teach, widthAt } = await startTemplated(t);
  await teach([seen(HERO, 600)]);
  await teach([seen(HERO, 600)]);
  await teach(Array.from({ length: MAX_REPORT_SLOTS }, () => seen(HERO, 16, { shape: 'f1' })));
  t.equal(await widthAt(HERO), 608);

  for (const [index, room] of [
    { width: 1, shape: 'f0' },
    { width: 1, shape: 'c0' },
    { width: 65_535, shape: 'c9999' },
    { width: 600, shape: 'c9999' },
  ].entries()) {
    const slot = `body > x-${index} > img`;
    await teach([seen(slot, room.width, room)]);
    for (const state of ['unseen', 'seen']) {
      const [image] = await open(pageOf([slot, `src=/${index}.jpg`]));
      t.notMatch(JSON.stringify(image), /NaN|Infinity|undefined| 0w/);
      const answer = await get(chosen(image).url, { ...AS_IMAGE, host: 'shop.test' });
      t.ok(answer.status === 200 && (await answer.width()) <= 1600, `${state}: ${chosen(image).url}`);
    }
  }
});

await t.test(
  'a flood of made-up slots stays within the memory, and spares one that is being served',
  async (t) => {
    const memory = 400_000;
    const site = await startTemplated(t, { layout: { memory, ...UNLIMITED } });
    await site.teach([seen(HERO, 600)]);
    const widths = new Set<number>();
    for (let report = 0; report < 50; report++) {
      await site.post(
        {
          slots: Array.from({ length: MAX_REPORT_SLOTS }, (_, at) => ({
            ...seen(MAP, 16),
            path: [...pathOf('body'), [report, at]],
          })),
        },
        report < 25 ? 'shop.test' : `${report}.test`,
      );
      widths.add(await site.widthAt(HERO));
    }
    t.same([...widths], [608]);
    t.ok((await bytesOf(site)) <= memory);
  },
);
