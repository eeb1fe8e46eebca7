import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { metric, purge, TOKEN } from '../support/admin.js';
import { CLI, ROOT, serving } from '../support/command.js';
import { jpeg, sizeOf } from '../support/images.js';
import { needs } from '../support/optional.js';
import { startOrigin, underOneTag } from '../support/origin.js';
import { adapt, freePort, startNginx } from '../support/proxies.js';
import { finalOf, untilRefined } from '../support/refining.js';
import { folderOf, until, WEBP } from '../support/server.js';
import { startRedis, startS3 } from '../support/services.js';

const NAMES = Array.from({ length: 9 }, (_, index) => `shop/image ${index}.jpg`);
const urlOf = (name: string, width = 64) => `/img/${encodeURI(name)}?w=${width}`;

await t.test('three nodes behind nginx', { ...needs('nginx'), ...needs('redis-server') }, async (t) => {
  const images = new Map(
    await Promise.all(NAMES.map(async (name, seed) => [name, await jpeg(256, 128, seed + 1)] as const)),
  );
  // Revalidating cannot tell that one of these has changed, so only a purge can bring a new one.
  const origin = await startOrigin(
    t,
    Object.fromEntries(NAMES.map((name) => [name, underOneTag(() => images.get(name))])),
  );
  const downloads = () => origin.requests.filter(({ headers }) => !headers['if-none-match']).length;
  const [s3, redis] = await Promise.all([startS3(t), startRedis(t)]);
  const env = {
    RIGHTSIZE_SOURCES: origin.url,
    // The finals must stay the same bytes under load.
    RIGHTSIZE_REFINE_AGAIN_AFTER_REQUESTS: '1000000',
    RIGHTSIZE_ADMIN_TOKEN: TOKEN,
    RIGHTSIZE_CACHE_REVALIDATE_AFTER: '1h',
    RIGHTSIZE_CACHE_SHARED: 's3://media/rightsize',
    RIGHTSIZE_CACHE_SHARED_ENDPOINT: s3.endpoint,
    RIGHTSIZE_CLUSTER_REDIS: redis.url,
  };
  const startNode = async (port: number, folder = folderOf()) => ({
    port,
    folder,
    ...(await serving(t, [process.execPath, CLI, 'serve', '--port', String(port), '--cache-dir', folder], {
      env,
    })),
  });
  const started: Awaited<ReturnType<typeof startNode>>[] = [];
  for (let index = 0; index < 3; index++) started.push(await startNode(await freePort()));
  const nginx = await startNginx(t, (port) =>
    adapt(readFileSync(join(ROOT, 'config/cluster/nginx.conf'), 'utf8'), {
      'listen 80': `listen 127.0.0.1:${port}`,
      'proxy_http_version 1.1;': 'proxy_http_version 1.1; add_header X-Node $upstream_addr;',
      ...Object.fromEntries(
        started.map(({ port }, index) => [`rightsize-${index}:8080`, `127.0.0.1:${port}`]),
      ),
    }),
  );
  const homes = new Map<string, string>();
  const ownedBy = ({ port }: { port: number }) =>
    NAMES.filter((name) => homes.get(name) === `127.0.0.1:${port}`);

  await t.test('fetch each source once, whatever is asked of it', async (t) => {
    for (const name of NAMES) {
      const spellings = [
        urlOf(name),
        urlOf(name, 96),
        `${urlOf(name, 48)}&utm=x`,
        urlOf(name, 32).replace('shop', '%73hop'),
      ];
      const answers = await Promise.all(spellings.map((url) => nginx.get(url, WEBP)));
      const [home = '', ...others] = new Set(answers.map(({ headers }) => headers['x-node']));
      t.same([answers.map(({ status }) => status), others], [[200, 200, 200, 200], []], name);
      homes.set(name, home);
    }
    t.equal(origin.requests.length, NAMES.length);
    t.ok(new Set(homes.values()).size > 1, 'the images are spread');
  });

  const finals = new Map<string, Buffer>();
  await t.test('refine each once, and share the finals', async (t) => {
    await Promise.all(
      NAMES.map(async (name) => finals.set(name, (await finalOf(nginx.get, urlOf(name), WEBP)).body)),
    );
    await untilRefined(
      async () => (await s3.keys()).length === 2 * NAMES.length,
      'a final and the facts of each source',
    );
    const jobs = await Promise.all(started.map((node) => metric(node, 'refine_jobs_total')));
    t.equal(
      jobs.reduce((sum, count) => sum + count),
      NAMES.length,
    );
  });

  // The ports are new each time, and so is the ring. The node with the most images has at least three.
  const [busiest, second, third] = started.toSorted((a, b) => ownedBy(b).length - ownedBy(a).length);
  if (!busiest || !second || !third) throw new Error('Three nodes were started');
  const orphans = ownedBy(busiest);

  await t.test('fail no request when one is killed under load', async (t) => {
    const wrong: string[] = [];
    let [sent, failedOver] = [0, 0];
    const client = async () => {
      while (sent < 600) {
        const name = NAMES[sent % NAMES.length] ?? '';
        if (++sent === 200) busiest.child.kill('SIGKILL');
        const { status, body, headers } = await nginx.get(urlOf(name), WEBP);
        if (status !== 200 || !finals.get(name)?.equals(body)) wrong.push(`${name}: ${status}`);
        if (headers['x-node'] !== homes.get(name)) failedOver++;
      }
    };
    await Promise.all(Array.from({ length: 16 }, client));
    t.same(wrong, [], 'every answer is the final');
    t.ok(failedOver >= 100, `${failedOver} came from another node`);
    t.equal(downloads(), NAMES.length, 'and nothing was downloaded again');
  });

  await busiest.ended;
  let replacement = await startNode(busiest.port);

  await t.test('give a replacement its finals, with nothing to encode', async (t) => {
    for (const name of orphans) {
      const { headers, body } = await replacement.get(urlOf(name), WEBP);
      t.equal(headers['cache-status'], 'rightsize; hit; detail=shared');
      t.same(body, finals.get(name));
      t.equal((await replacement.get(urlOf(name), WEBP)).via, 'memory');
    }
    t.equal(await metric(replacement, 'requests_total{tier="miss"'), 0);
    t.equal(await metric(replacement, 'refine_'), 0);
    t.equal(downloads(), NAMES.length);
    const [name = ''] = orphans;
    await until(
      async () => (await nginx.get(urlOf(name), WEBP)).headers['x-node'] === homes.get(name),
      'nginx to return',
    );
  });

  const [changed = '', deleted = '', untouched = ''] = orphans;

  await t.test('pass a purge on, to one that was stopped too', async (t) => {
    t.equal(await sizeOf((await third.get(urlOf(changed), WEBP)).body), '64x32');
    replacement.child.kill('SIGTERM');
    await replacement.ended;
    images.set(changed, await jpeg(256, 256));
    images.delete(deleted);
    for (const name of [changed, deleted]) t.equal((await purge(second, encodeURI(name))).status, 200);

    await until(
      async () => (await sizeOf((await third.get(urlOf(changed), WEBP)).body)) === '64x64',
      'the new image',
    );
    replacement = await startNode(replacement.port, replacement.folder);
    t.equal(
      await sizeOf((await replacement.get(urlOf(changed), WEBP)).body),
      '64x64',
      'from its first answer',
    );
    t.equal((await replacement.get(urlOf(untouched), WEBP)).via, 'disk', 'and it keeps the rest');
  });

  await t.test('do not bring a purged image back from the shared store', async (t) => {
    t.same(await s3.keys(`rightsize/v1/${deleted.replace(' ', '=20')}/`), []);
    t.equal((await s3.keys(`rightsize/v1/${untouched.replace(' ', '=20')}/`)).length, 2);
    // With the origin down, whatever any tier still held would be served.
    origin.stop();
    const newcomer = await startNode(await freePort());
    for (const node of [newcomer, replacement, second, third])
      t.equal((await node.get(urlOf(deleted), WEBP)).problem(), '502 origin_failed');
    t.equal((await newcomer.get(urlOf(untouched), WEBP)).via, 'shared');
  });
});
