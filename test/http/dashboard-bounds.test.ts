import t from 'tap';

import { Problem } from '#src/errors.js';
import { CostTable, type CountedResponse } from '#src/http/admin/dashboard/cost-table.js';
import { History } from '#src/http/admin/dashboard/history.js';
import { MAX_REMOTE_HOSTS, SourceHealth } from '#src/source-cache/source-health.js';
import type { Location } from '#src/sources/source-router.js';

import { TOKEN } from '../support/admin.js';
import { manualClock } from '../support/clock.js';
import { snapshotOf } from '../support/dashboard.js';
import { jpeg } from '../support/images.js';
import { folderOf, start } from '../support/server.js';

/** Only what the table reads. */
function sentOf(path: string, length: number, variant = '') {
  const spec = { source: { location: { path }, revision: '' }, key: { id: variant } };
  return { spec, bytes: length } as CountedResponse;
}

for (const skew of [0.8, 1.1])
  await t.test(`the costliest of 300,000 images are found under a Zipf load of ${skew}`, (t) => {
    let sum = 0;
    const upTo = Float64Array.from({ length: 300_000 }, (_, rank) => (sum += (rank + 1) ** -skew));
    let seed = 1;
    const draw = () => {
      const target = ((seed = (seed * 48_271) % 0x7fffffff) / 0x7fffffff) * sum;
      let [low, high] = [0, upTo.length - 1];
      while (low < high) {
        const middle = (low + high) >> 1;
        if ((upTo[middle] ?? 0) < target) low = middle + 1;
        else high = middle;
      }
      return low;
    };
    const table = new CostTable();
    const hits = new Map<number, CountedResponse>();
    const exact = new Map<string, number>();
    let largest = 0;
    for (let request = 0; request < 1_000_000; request++) {
      const rank = draw();
      // A tenth of the way through, other images become the popular ones.
      const image = request < 100_000 ? rank + 1000 : rank;
      const [path, bytes] = [String(image), 5000 + ((image * 7919) % 95_000)];
      const sent = hits.get(image) ?? sentOf(path, bytes);
      if (image < 20_000) hits.set(image, sent);
      table.add(sent);
      exact.set(path, (exact.get(path) ?? 0) + bytes);
      largest = Math.max(largest, table.size);
    }
    t.ok(exact.size > 80_000);
    t.equal(largest, 2000);
    const found = new Map(table.top(25).map(({ path, bytes }) => [path, bytes]));
    for (const [path, bytes] of [...exact].sort((a, b) => b[1] - a[1]).slice(0, 20)) {
      const share = (found.get(path) ?? 0) / bytes;
      t.ok(share > 0.9 && share <= 1, `${path} has ${share} of its bytes`);
    }
    t.end();
  });

await t.test('a repeated hit is not looked up, and a dropped image comes back with its hits', (t) => {
  const table = new CostTable(4);
  const first = sentOf('a', 10);
  table.add(first);
  // With no spec, a lookup would throw.
  const repeated = { bytes: first.bytes, tally: first.tally } as CountedResponse;
  table.add(repeated);
  for (const path of 'bcde') table.add(sentOf(path, 400));
  t.notOk(table.top(4).some(({ path }) => path === 'a'));
  for (let hit = 0; hit < 9; hit++) table.add(repeated);
  for (let hit = 0; hit < 91; hit++) table.add(first);
  t.hasStrict(table.top(1), [{ path: 'a', bytes: 1000, requests: 100 }]);
  t.end();
});

await t.test("a source's variants are bounded, and the costliest is kept", (t) => {
  const table = new CostTable();
  for (let width = 0; width < 1000; width++) {
    table.add(sentOf('a', 20, `w${width}`));
    table.add(sentOf('a', 15, 'usual'));
  }
  const [row] = table.top(1);
  t.same([row?.variants.length, row?.costliest.id, row?.bytes], [4, 'usual', 35_000]);
  t.end();
});

await t.test('remote hosts are bounded, and never push out a mount', (t) => {
  const health = new SourceHealth();
  for (const home of ['/', ...Array.from({ length: 100 }, (_, index) => `${index}.test`)])
    health.record({ home, path: 'a.jpg' } as Location, 'failed', 0, new Problem('origin_failed'));
  t.same([health.mounts.size, health.hosts.size, health.totals.failed], [1, MAX_REMOTE_HOSTS, 101]);
  t.end();
});

await t.test('history keeps a day, and nothing older', (t) => {
  const history = new History();
  const MINUTES = 3 * 24 * 60;
  for (let minute = 1; minute < MINUTES; minute++)
    history.sample(minute * 60_000, { sentBytes: minute, sourceBytes: 9 * minute });
  const { hour, day } = history.read(MINUTES * 60_000 - 1);
  t.same(hour.bytes, Array(60).fill([1, 9]));
  t.same(day.bytes, Array(48).fill([30, 270]));
  t.same(history.read(24 * 3_600_000).day.bytes, Array(48).fill([0, 0]));
  t.end();
});

await t.test('history is sampled while nobody looks, and the list is cut short', async (t) => {
  const image = await jpeg(40, 20);
  const names = Array.from({ length: 30 }, (_, index) => `${index}.jpg`);
  const clock = manualClock();
  const sources = folderOf(Object.fromEntries(names.map((name) => [name, image])));
  const server = await start(t, { sources, adminToken: TOKEN }, { ...clock, skip: () => undefined });
  for (const name of names) await server.get(`/img/${name}`);
  for (let step = 0; step < 6; step++) clock.advance(5000);
  const { history, sentBytes, images } = await snapshotOf(server);
  t.equal(
    history.minutes.bytes.findIndex(([sent]) => sent === sentBytes),
    55,
  );
  t.equal(images.length, 25);
});
