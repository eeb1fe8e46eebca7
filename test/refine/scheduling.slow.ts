import { availableParallelism } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';

import sharp from 'sharp';
import t from 'tap';

import { FairQueue } from '#src/queues/fair-queue.js';
import { Backlog } from '#src/refine/backlog.js';
import { spareCores } from '#src/refine/cpu-share.js';

import { TOKEN } from '../support/admin.js';
import { jpeg, photo } from '../support/images.js';
import { finalOf, processes, scoreOf, untilRefined } from '../support/refining.js';
import { BROWSER, folderOf, start } from '../support/server.js';

const sources = folderOf({
  'a.jpg': await jpeg(1600, 1200),
  'b.jpg': await jpeg(1600, 1200, 2),
  'c.png': await photo(900, 600).png().toBuffer(),
});
const debug = { sources, log: { level: 'debug' } };
const jobsIn = (logged: Record<string, unknown>[]) =>
  logged.filter(({ msg }) => String(msg).startsWith('Refined'));
const refiners = () =>
  processes().filter(
    ({ parent, command }) => parent === process.pid && /rightsize-refine|refine\/child/.test(command),
  );

await t.test('the most bytes saved for each second go first, and a full queue loses the least', (t) => {
  const backlog = new Backlog<string>(100, 3);
  const demand = { once: [1, 9000], slow: [2, 10], popular: [50, 100], quick: [2, 1000], middling: [2, 500] };
  for (const [id, [requests = 0, rate = 0]] of Object.entries(demand))
    for (let request = 0; request < requests; request++)
      backlog.count(id, 'first', () => ({
        task: id,
        step: 'first',
        family: id,
        dueAt: 2,
        rate,
        memory: 0,
      }));
  const take = () => {
    const best = backlog.best();
    if (best) backlog.start(best);
    return best?.task;
  };
  t.same([take(), take(), take(), take()], ['popular', 'quick', 'middling', undefined]);
  t.end();
});

await t.test(
  'refining gets the cores that visitors, other programs and the cap leave, and never none',
  (t) => {
    const quiet = { encoders: 0, loop: 0.05, idleCores: 8 };
    for (const [name, load, cap, wanted] of [
      ['idle', quiet, 8, 8],
      ['capped', quiet, 2.5, 2.5],
      ['misses on two encoders', { ...quiet, encoders: 2 }, 8, 4],
      ['misses on all', { ...quiet, encoders: 8 }, 8, 0.05],
      ['hits', { ...quiet, loop: 0.6 }, 8, 6.5],
      ['other programs on five', { ...quiet, idleCores: 3.1 }, 8, 3],
      ['other programs on all', { ...quiet, idleCores: 0 }, 8, 1],
    ] as const)
      t.equal(spareCores(load, cap, 8), wanted, name);
    t.equal(spareCores({ ...quiet, loop: 1 }, 2, 2), 0.05, 'hits on two cores');
    t.end();
  },
);

await t.test('a final that stays in demand is replaced by a smaller one, once', async (t) => {
  const refine = { enabled: true, afterRequests: 1, againAfterRequests: 100 };
  const { get, logged } = await start(t, { ...debug, refine });
  const path = '/img/a.jpg?w=240';
  const first = await finalOf(get, path, BROWSER);
  await delay(300);
  t.match(jobsIn(logged), { length: 1, 0: { step: 'first' } });
  const second = await untilRefined(async () => {
    const answer = await get(path, BROWSER);
    return answer.headers.etag === first.headers.etag ? undefined : answer;
  });
  t.ok(second.body.length < first.body.length, `${second.body.length} bytes after ${first.body.length}`);
  t.match(second.headers['rightsize-variant'], /^stage=final, from=url, score=7[01]\.\d$/);
  t.ok((await scoreOf((await get(`${path}&f=png`)).body, second.body)) >= 70);
  t.equal((await sharp(second.body).metadata()).bitsPerSample, 10);
  t.equal(
    (await get(path, { ...BROWSER, 'if-modified-since': first.headers['last-modified'] ?? '' })).status,
    200,
  );
  for (let request = 0; request < 200; request++) await get(path, BROWSER);
  await delay(300);
  t.equal(jobsIn(logged).length, 2);
});

await t.test('hits on the fast path count towards the second step', async (t) => {
  const { get } = await start(t, { sources, adminToken: TOKEN, refine: { enabled: true, afterRequests: 1 } });
  const path = '/img/b.jpg?w=120';
  await finalOf(get, path, BROWSER);
  for (let request = 0; request < 20; request++) await get(path, BROWSER);
  const metrics = async () => (await get('/metrics', { authorization: `Bearer ${TOKEN}` })).body.toString();
  t.ok(await untilRefined(async () => (await metrics()).includes('refine_jobs_total{result="done"} 2')));
});

await t.test('a draft does not wait for a second step', async (t) => {
  for (const memory of ['1GB', '1MB']) {
    const refine = { enabled: true, afterRequests: 1, againAfterRequests: 1, cpuShare: 1, memory };
    const { get, logged, warnings, close } = await start(t, { ...debug, refine });
    await finalOf(get, '/img/a.jpg?w=800', BROWSER);
    await delay(300);
    await get('/img/b.jpg?w=200', BROWSER);
    await untilRefined(() => jobsIn(logged).length >= 2);
    t.match([jobsIn(logged)[1], warnings()], [{ path: 'b.jpg', step: 'first' }, { length: 0 }], memory);
    await close();
  }
});

await t.test(
  'widths that share a decode still reach their target against a decode of their own',
  async (t) => {
    const { get } = await start(t, { sources, refine: { enabled: true, cpuShare: 1 } });
    const paths = [500, 400, 300].map((width) => `/img/c.png?w=${width}`);
    for (let round = 0; round < 2; round++) await Promise.all(paths.map((path) => get(path, BROWSER)));
    for (const path of paths) {
      const { body, headers } = await finalOf(get, path, BROWSER);
      const claimed = Number(/score=(.+)/.exec(headers['rightsize-variant'] ?? '')?.[1]);
      const score = await scoreOf((await get(`${path}&f=png`)).body, body);
      t.ok(score >= 70 && Math.abs(score - claimed) <= 0.1, `${score} and ${claimed}`);
    }
  },
);

await t.test(
  'jobs run one at a time when the memory budget holds no more',
  { skip: availableParallelism() < 2 && 'one core' },
  async (t) => {
    await untilRefined(() => refiners().length === 0);
    const { get, logged } = await start(t, {
      ...debug,
      refine: { enabled: true, afterRequests: 1, memory: '1MB' },
    });
    await Promise.all(
      ['a', 'b'].flatMap((name) => [300, 400].map((w) => get(`/img/${name}.jpg?w=${w}`, BROWSER))),
    );
    let most = 0;
    await untilRefined(() => {
      most = Math.max(most, refiners().length);
      return jobsIn(logged).length === 4;
    });
    t.equal(most, 1);
  },
);

await t.test('a server whose encoders are never free still makes a final', async (t) => {
  t.capture(FairQueue.prototype, 'busyWithin', () => availableParallelism());
  const { get } = await start(t, { sources, refine: { enabled: true, afterRequests: 1 } });
  t.ok(await finalOf(get, '/img/c.png?w=32&f=jpeg'));
});
