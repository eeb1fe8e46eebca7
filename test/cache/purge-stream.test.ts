import t, { type Test } from 'tap';

import { digestOf } from '#src/digest.js';

import { metric, purge, TOKEN } from '../support/admin.js';
import { jpeg, sizeOf } from '../support/images.js';
import { needs } from '../support/optional.js';
import { startOrigin, underOneTag } from '../support/origin.js';
import { start, until } from '../support/server.js';
import { startGate, startRedis, startS3 } from '../support/services.js';

const STREAM = 'rightsize:v1:purges';
const NAMES = ['a.jpg', 'shop/b.jpg', 'blog/c.jpg', 'd.jpg'];
const [wide, square] = await Promise.all([jpeg(128, 64), jpeg(128, 128)]);
// Each test gets its own options, since tap keeps the output of tests that run at once in them.
const withRedis = () => needs('redis-server');

type Node = Awaited<ReturnType<typeof start>>;

/** Nodes on one Redis. Their origin's images change without a new ETag, so that only a purge shows it. */
async function cluster(t: Test) {
  const redis = await startRedis(t);
  const changed = new Set<string>();
  const files = NAMES.map((name) => [name, underOneTag(() => (changed.has(name) ? square : wide))] as const);
  const origin = await startOrigin(t, Object.fromEntries(files));
  const node = ({ port = redis.port, ...cache }: { port?: number; [setting: string]: unknown } = {}) =>
    start(t, {
      sources: origin.url,
      adminToken: TOKEN,
      cache: { revalidateAfter: '1h', ...cache },
      cluster: { redis: `redis://127.0.0.1:${port}` },
    });
  const downloads = () => origin.requests.filter(({ headers }) => !headers['if-none-match']).length;
  return { redis, origin, changed, node, downloads };
}

/** Asks for every image, and names those that are the new one. */
async function renewed({ get }: Node) {
  const sizes = await Promise.all(
    NAMES.map(async (name) => sizeOf((await get(`/img/${name}?w=32&q=70`)).body)),
  );
  return NAMES.filter((_, index) => sizes[index] === '32x32').join();
}

const warnings = ({ logged }: Node) =>
  logged.filter(({ level }) => level === 40).map(({ msg }) => String(msg));

t.jobs = 3;

void t.test(
  'purges of paths and prefixes are applied once, at once or after a restart',
  withRedis(),
  async (t) => {
    const { node, changed, downloads } = await cluster(t);
    const [sender, listener, sleeper] = [await node(), await node(), await node()];
    for (const each of [sender, listener, sleeper]) await renewed(each);
    await sleeper.close();
    for (const name of NAMES) changed.add(name);
    for (const path of ['a.jpg', 'shop/*', 'blog*'])
      t.same((await purge(sender, path)).json(), { purged: path });

    const purged = 'a.jpg,shop/b.jpg,blog/c.jpg';
    t.equal(await renewed(sender), purged);
    await until(async () => (await renewed(listener)) === purged, 'the purges to arrive');
    const woken = await node({ dir: sleeper.cacheDir });
    t.equal(await renewed(woken), purged);
    await woken.close();

    t.equal(downloads(), 3 * NAMES.length + 3 * 3, 'each node fetched each purged source once more');
    const before = downloads();
    const again = await node({ dir: sleeper.cacheDir });
    for (const each of [sender, again]) await renewed(each);
    t.equal(downloads(), before, 'neither the sender nor a second restart applies them again');
    t.same([sender, listener, woken, again].flatMap(warnings), []);
  },
);

void t.test("a node behind the stream's start revalidates everything, once", withRedis(), async (t) => {
  const { node, changed, redis, downloads } = await cluster(t);
  const [sender, sleeper] = [await node(), await node()];
  await renewed(sleeper);
  await sleeper.close();
  changed.add('a.jpg');
  for (const path of ['a.jpg', 'other.jpg']) await purge(sender, path);
  await redis.command('XTRIM', STREAM, 'MAXLEN', '1');

  // The doubt outlasts a restart that comes before any image has been asked for.
  const woken = await node({ dir: sleeper.cacheDir });
  t.match(warnings(woken), [/may have been missed/]);
  await woken.close();
  const again = await node({ dir: sleeper.cacheDir });
  t.equal((await again.get('/img/d.jpg?w=32&q=70')).via, 'disk', 'what has not changed is kept');
  await until(async () => (await renewed(again)) === 'a.jpg');
  t.equal(downloads(), 2 * NAMES.length);
  await again.close();
  await renewed(await node({ dir: sleeper.cacheDir }));
  t.equal(downloads(), 2 * NAMES.length);
});

void t.test('so does a running one, when Redis has lost its data', withRedis(), async (t) => {
  const { node, changed, redis } = await cluster(t);
  for (const cache of [{}, { disk: 0 }]) {
    const running = await node(cache);
    changed.clear();
    await renewed(running);
    changed.add('d.jpg');
    await redis.command('FLUSHALL');
    await until(async () => (await renewed(running)) === 'd.jpg');
    t.match(warnings(running), [/may have been missed/]);
  }
});

void t.test(
  'purges that were applied are not applied again when only the last is lost',
  withRedis(),
  async (t) => {
    const { node, changed, redis } = await cluster(t);
    const [sender, listener] = [await node(), await node()];
    await renewed(listener);
    changed.add('a.jpg').add('shop/b.jpg');
    for (const path of ['shop/*', 'a.jpg']) await purge(sender, path);
    await until(async () => (await renewed(listener)) === 'a.jpg,shop/b.jpg');
    const [[last]] = (await redis.command('XREVRANGE', STREAM, '+', '-', 'COUNT', '1')) as [[string]];
    await redis.command('XDEL', STREAM, last);
    await until(() => warnings(listener).length > 0);
    t.equal((await listener.get('/img/shop/b.jpg?w=32&q=70')).via, 'memory');
  },
);

for (const fault of ['cut', 'stalled'] as const) {
  void t.test(`with Redis ${fault}`, withRedis(), async (t) => {
    const { node, changed, redis } = await cluster(t);
    const gate = await startGate(t, redis.port);
    const [connected, parted] = [await node(), await node({ port: gate.port })];
    await renewed(parted);
    gate.set(fault);
    await until(async () => (await metric(parted, 'cluster_up{service="redis"}')) === 0);
    await until(async () => (await metric(parted, 'cluster_failures_total{service="redis"}')) >= 2);
    t.match(warnings(parted).join('\n'), /^Redis is slow or down[^\n]+$/, 'one line says so');

    changed.add('a.jpg').add('d.jpg');
    t.equal((await purge(connected, 'a.jpg')).status, 200);
    const [refusal, newcomer] = await Promise.all([purge(parted, 'd.jpg'), node({ port: gate.port })]);
    t.match(refusal.json(), { status: 500, code: 'purge_incomplete', detail: /other nodes/ });
    t.equal(await renewed(parted), 'd.jpg', 'it serves, and has purged itself');
    t.equal(await renewed(newcomer), 'a.jpg,d.jpg', 'a node can start');

    gate.set('open');
    await until(async () => (await renewed(parted)) === 'a.jpg,d.jpg', 'the purge that it missed');
    await until(async () => (await metric(parted, 'cluster_up{service="redis"}')) === 1);
    t.equal((await purge(parted, 'd.jpg')).status, 200);
  });
}

void t.test('an upload that crossed a purge is not served', withRedis(), async (t) => {
  const { node, changed, redis } = await cluster(t);
  const [s3, gate] = await Promise.all([startS3(t), startGate(t, redis.port)]);
  const cache = { shared: 's3://media', sharedEndpoint: s3.endpoint };
  const [sender, unaware] = [await node(cache), await node({ ...cache, port: gate.port })];
  for (const name of NAMES) await unaware.get(`/img/${name}?w=64`);
  gate.set('cut');
  for (const name of NAMES) changed.add(name);
  for (const path of ['a.jpg', 'shop/*']) await purge(sender, path);
  t.equal(await renewed(unaware), '');
  await until(async () => (await s3.keys()).length === 2 * NAMES.length, 'its old images to be uploaded');

  t.equal(await renewed(await node(cache)), 'a.jpg,shop/b.jpg', 'by a node that started after the purge');
  t.equal(await renewed(sender), 'a.jpg,shop/b.jpg');

  // The stream will forget the purges, so the writer deletes what it sent once it hears of them.
  const stale = digestOf(wide);
  gate.set('open');
  await until(
    async () => (await s3.keys()).filter((key) => key.includes(stale)).length === 2,
    'only the unpurged',
  );
});

void t.test(
  "Redis's password is used, and a wrong one is reported without being shown",
  withRedis(),
  async (t) => {
    const { port } = await startRedis(t, '--requirepass', 'p@ss/word');
    const node = (password: string) =>
      start(t, {
        sources: 'http://127.0.0.1:9',
        adminToken: TOKEN,
        cluster: { redis: `redis://:${password}@127.0.0.1:${port}/3` },
      });
    t.equal((await purge(await node('p%40ss%2Fword'), 'a.jpg')).status, 200);
    const locked = await node('mistaken');
    t.equal((await purge(locked, 'a.jpg')).problem(), '500 purge_incomplete');
    t.match(JSON.stringify(locked.logged), 'WRONGPASS');
    t.notMatch(JSON.stringify(locked.logged), 'mistaken');
  },
);
