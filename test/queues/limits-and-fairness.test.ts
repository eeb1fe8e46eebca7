import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { clientKeyOf } from '#src/http/rate-limit.js';
import { FairQueue } from '#src/queues/fair-queue.js';
import { MemoryBudget } from '#src/queues/memory-budget.js';
import { FolderSource } from '#src/sources/folder.js';

import { jpeg } from '../support/images.js';
import { folderOf, start } from '../support/server.js';

const sources = folderOf({ 'big.jpg': await jpeg(1500, 1000), 'other.jpg': await jpeg(200, 100) });

await t.test('a file that outgrows the limit while it is being fetched is refused', async (t) => {
  const folder = folderOf({ 'a.jpg': Buffer.alloc(1000) });
  const { limits } = loadSettings({ overrides: { sources: folder, limits: { sourceSize: 1500 } } });
  // The validator is compared after the file's stat, and before the read.
  const known = {
    get etag() {
      appendFileSync(join(folder, 'a.jpg'), Buffer.alloc(1000));
      return 'another';
    },
  };
  await t.rejects(new FolderSource(folder, limits).fetch('a.jpg', known), { code: 'source_too_large' });
});

await t.test('lanes take turns, and work that is over the budget waits or runs alone', async (t) => {
  const events: string[] = [];
  const run = (queue: FairQueue, name: string, cost = 0) =>
    queue.run({ lane: name.charAt(0) }, cost, async () => {
      events.push(`+${name}`);
      await delay(5);
      events.push(`-${name}`);
    });
  const single = new FairQueue('test', 1);
  await Promise.all(['a1', 'a2', 'a3', 'a4', 'b1', 'c1', 'b2'].map((name) => run(single, name)));
  t.equal(events.filter((event) => event.startsWith('+')).join(''), '+a1+a2+b1+c1+a3+b2+a4');

  events.length = 0;
  const budgeted = new FairQueue('test', 4, new MemoryBudget(100));
  await Promise.all([
    run(budgeted, 'a', 60),
    run(budgeted, 'b', 30),
    run(budgeted, 'c', 500),
    run(budgeted, 'd', 10),
  ]);
  t.equal(events.join(''), '+a+b-a-b+c-c+d-d');
});

await t.test('one image in many widths fills the queue, and still does not starve another', async (t) => {
  const { get } = await start(t, { sources, limits: { queue: 30 } });
  await get('/img/big.jpg?w=10');
  const finished: string[] = [];
  const flood = Array.from({ length: 60 }, async (_, index) => {
    const { status } = await get(`/img/big.jpg?w=${1000 + index}&q=80`);
    if (status === 200) finished.push('big');
    return status;
  });
  await Promise.any(
    flood.map(async (status) => ((await status) === 503 ? 503 : Promise.reject(new Error('Served')))),
  );
  const waiting = 30 - finished.length;
  t.equal((await get('/img/other.jpg?w=50')).status, 200);
  t.ok(
    30 - finished.length > waiting / 3,
    `it was served with ${30 - finished.length} of the flood still to come`,
  );
  t.same([...new Set(await Promise.all(flood))].sort(), [200, 503]);
});

await t.test('images that are each over the memory budget are all served in turn', async (t) => {
  const { get } = await start(t, { sources, limits: { workMemory: '1MB' } });
  const answers = await Promise.all([1, 2, 3, 4].map((index) => get(`/img/big.jpg?w=${1000 + index}&q=80`)));
  t.same(await Promise.all(answers.map(({ width }) => width())), [1001, 1002, 1003, 1004]);
});

await t.test(
  "a client's misses are limited, its hits are not, and only a trusted proxy can name it",
  async (t) => {
    for (const trustedProxies of [[], ['loopback']]) {
      const { get } = await start(t, { sources, trustedProxies, limits: { missesPerMinute: 2 } });
      const ask = (width: number, client: string) =>
        get(`/img/other.jpg?w=${width}`, { 'x-forwarded-for': client });
      t.same([(await ask(1, '203.0.113.1')).status, (await ask(2, '203.0.113.1')).status], [200, 200]);
      const refused = await ask(3, '203.0.113.9, 203.0.113.1');
      t.match([refused.problem(), refused.headers['retry-after']], ['429 rate_limited', /^(2\d|30)$/]);
      t.equal((await ask(1, '203.0.113.1')).status, 200);
      t.equal((await ask(3, '203.0.113.2')).status, trustedProxies.length > 0 ? 200 : 429);
    }
    t.equal(clientKeyOf('2001:db8::1'), clientKeyOf('2001:db8::ffff:2'));
    t.not(clientKeyOf('2001:db8::1'), clientKeyOf('2001:db8:0:1::1'));
    t.equal(clientKeyOf('::ffff:203.0.113.1'), clientKeyOf('203.0.113.1'));
  },
);
