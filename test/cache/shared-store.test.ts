import { setImmediate as nextTurn } from 'node:timers/promises';

import fc from 'fast-check';
import t, { type Test } from 'tap';

import { objectOf, prefixOf } from '#src/cache/shared/names.js';
import { keyOf } from '#src/cache/store.js';
import { withIoTimeout } from '#src/deadline.js';

import { metric, purge, TOKEN } from '../support/admin.js';
import { jpeg, sizeOf } from '../support/images.js';
import { forward, startOrigin } from '../support/origin.js';
import { finalOf } from '../support/refining.js';
import { folderOf, start, until, WEBP } from '../support/server.js';
import { startGate, startS3 } from '../support/services.js';

const image = await jpeg(256, 128);
const s3 = await startS3(t);
let stores = 0;

/** Nodes that share a part of the bucket that no other test has. A fixed `q` makes a final at once. */
function sharing(t: Test, sources: string, port = s3.port) {
  const prefix = `store-${++stores}/`;
  const cache = { shared: `s3://media/${prefix}`, sharedEndpoint: `http://127.0.0.1:${port}` };
  return {
    keys: async () => (await s3.keys(prefix)).map((key) => key.slice(prefix.length)),
    prefix,
    node: ({ cache: own, ...settings }: { cache?: object; refine?: object } = {}) =>
      start(t, { sources, adminToken: TOKEN, cache: { ...cache, ...own }, ...settings }),
  };
}

const uploaded = (node: { origin: string }) =>
  until(async () => (await metric(node, 'shared_uploads')) === 0);
const warnings = ({ logged }: { logged: Record<string, unknown>[] }) =>
  logged.filter(({ level }) => Number(level) >= 40).map(({ msg }) => msg);

await t.test('finals are shared, and drafts and untouched files are not', async (t) => {
  const { node, keys, prefix } = sharing(
    t,
    folderOf({
      'a.jpg': image,
      'b.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>',
    }),
  );
  const [first, second] = [await node(), await node()];
  const made = await first.get('/img/a.jpg?w=64&q=70', WEBP);
  for (const path of ['a.jpg?w=64', 'b.svg']) t.equal((await first.get(`/img/${path}`, WEBP)).via, 'miss');
  await uploaded(first);
  t.match((await keys()).join(), /^v1\/a\.jpg(\/[\da-f]{32}){3}$/);

  const stored = await s3.read(prefix + (await keys()).join());
  t.match(
    stored.toString('latin1'),
    /^RSZ1.{8}{"id":"[\da-f-]{65}","path":"a.jpg","meta":{"lastPurge":"0-0","meta":{"type":"webp"/s,
  );

  const found = await second.get('/img/a.jpg?w=64&q=70', WEBP);
  t.equal(found.via, 'shared');
  for (const name of ['etag', 'last-modified', 'content-type'])
    t.equal(found.headers[name], made.headers[name]);
  t.equal(await metric(second, 'requests_total{tier="shared"'), 1);
  await second.close();
  t.equal(
    (await (await node({ cache: { dir: second.cacheDir } })).get('/img/a.jpg?w=64&q=70', WEBP)).via,
    'disk',
  );
});

await t.test("a node that holds a draft takes another's final instead of refining", async (t) => {
  const { node } = sharing(t, folderOf({ 'a.jpg': image }));
  const [first, second] = [
    await node({ refine: { enabled: true } }),
    await node({ refine: { enabled: true } }),
  ];
  const draft = await second.get('/img/a.jpg?w=128', WEBP);
  const final = await finalOf(first.get, '/img/a.jpg?w=128', WEBP);
  await uploaded(first);
  const taken = await finalOf(second.get, '/img/a.jpg?w=128', WEBP);
  t.same(taken.body, final.body);
  t.equal(await metric(second, 'refine_jobs_total'), 0);
  const since = { ...WEBP, 'if-modified-since': draft.headers['last-modified'] ?? '' };
  t.equal((await second.get('/img/a.jpg?w=128', since)).status, final.body.equals(draft.body) ? 304 : 200);
});

await t.test("a source's refusal or change deletes no final, and a new node learns of it", async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const { node, keys } = sharing(t, origin.url);
  const first = await node({ cache: { revalidateAfter: 0 } });
  const url = '/img/a.jpg?w=64&q=70';
  const duringOutage = async () => {
    await uploaded(first);
    origin.files['a.jpg'] = (_, response) => response.writeHead(500).end();
    return (await node()).get(url);
  };
  const made = await first.get(url);
  t.same((await duringOutage()).body, made.body);
  const stored = await keys();

  delete origin.files['a.jpg'];
  t.equal((await first.get(url)).status, 404);
  t.equal((await duringOutage()).status, 502, 'the withdrawn image does not come back');
  t.same(await keys(), stored);

  origin.files['a.jpg'] = await jpeg(256, 256);
  await first.get('/img/a.jpg?w=64');
  t.equal((await duringOutage()).status, 502, 'nor does the replaced one');

  origin.files['a.jpg'] = image;
  t.hasStrict(await (await node()).get(url), { via: 'shared', body: made.body }, 'after a roll-back');

  await first.get(url);
  first.clock.skip(8 * 86_400);
  await first.get(url);
  await uploaded(first);
  origin.files['a.jpg'] = (_, response) => response.writeHead(500).end();
  const later = await node();
  later.clock.skip(8 * 86_400);
  t.same((await later.get(url)).body, made.body, 'the shared facts follow confirmations');

  origin.files['a.jpg'] = (_, response) => response.writeHead(304, { 'cache-control': 'private' }).end();
  await first.get(url);
  t.equal((await duringOutage()).status, 502, 'what has become private is not served as public');
});

await t.test('what its origin calls private is kept out of the store', async (t) => {
  const origin = await startOrigin(t, {
    'a.jpg': (_, response) => response.writeHead(200, { 'cache-control': 'private' }).end(image),
  });
  const { node, keys } = sharing(t, origin.url);
  for (const [ignoreCacheControl, count] of [
    [false, 0],
    [true, 2],
  ] as const) {
    const server = await node({ cache: { ignoreCacheControl } });
    await server.get('/img/a.jpg?w=64&q=70');
    await uploaded(server);
    t.equal((await keys()).length, count);
  }
});

await t.test('purges reach awkward names, and no further than they should', async (t) => {
  const names = [
    'a.jpg',
    'a.jpg.bak',
    'shop/b c+=!.jpg',
    'shop/.hid/猫.jpg',
    'shopping/d.jpg',
    `${'長'.repeat(80)}/e.jpg`,
  ];
  const { node, keys } = sharing(t, folderOf(Object.fromEntries(names.map((name) => [name, image]))));
  const first = await node();
  const urlOf = (name: string) => `/img/${encodeURI(name)}?w=32&q=70`;
  for (const name of names) await first.get(urlOf(name));
  await uploaded(first);
  t.equal((await keys()).length, names.length);
  for (const path of ['a.jpg', 'shop/*', `${encodeURI('長'.repeat(70))}*`])
    t.equal((await purge(first, path)).status, 200);
  const second = await node();
  const kept = [];
  for (const name of names) if ((await second.get(urlOf(name))).via === 'shared') kept.push(name);
  t.same(kept, ['a.jpg.bak', 'shopping/d.jpg']);
});

await t.test('a purge follows a listing over all its pages', async (t) => {
  // s3rver's own paging needs a cipher that Node no longer has.
  const front = await startOrigin(t, {}, async (request, response) => {
    const query = new URL(request.url ?? '', s3.endpoint).searchParams;
    if (!query.has('list-type')) {
      forward(s3.endpoint, request, response);
      return;
    }
    const after = query.get('continuation-token') ?? '';
    const left = (await s3.keys(query.get('prefix') ?? '')).filter((key) => key > after).sort();
    const page = left.slice(0, 2).map((key) => `<Contents><Key>${key}</Key></Contents>`);
    const next = left.length > 2 ? `<NextContinuationToken>${left[1] ?? ''}</NextContinuationToken>` : '';
    response.end(`<ListBucketResult>${page.join('')}${next}</ListBucketResult>`);
  });
  const { node, keys } = sharing(t, folderOf({ 'a.jpg': image, 'b.jpg': image }), front.port);
  const first = await node();
  for (const width of [16, 24, 32, 40, 48]) await first.get(`/img/a.jpg?w=${width}&q=70`);
  await first.get('/img/b.jpg?w=16&q=70');
  await uploaded(first);
  t.equal((await keys()).length, 6);
  t.equal((await purge(first, 'a.jpg')).status, 200);
  t.match((await keys()).join(), /^v1\/b\.jpg[^,]+$/);
});

await t.test('every path has a key that a store takes, under each of its prefixes', (t) => {
  const piece = fc.constantFrom(
    '/',
    '.',
    '..',
    'a',
    'x'.repeat(127),
    '猫',
    '😀',
    ' ',
    '!',
    '?',
    'https://h/',
  );
  const pieces = fc.array(piece, { maxLength: 20 }).map((parts) => parts.join(''));
  fc.assert(
    fc.property(pieces, pieces, (start, rest) => {
      const key = objectOf(
        keyOf({ id: 'a'.repeat(32), path: `${start}${rest}x` }, 'b'.repeat(32), 'c'.repeat(32)),
      );
      const isTaken = key.length < 800 && key.split('/').every((part) => /^(?!\.)[\w.=-]{1,200}$/.test(part));
      return isTaken && key.startsWith(prefixOf({ prefix: start }));
    }),
    { seed: 8, numRuns: 2000 },
  );
  t.notMatch(objectOf(keyOf({ id: 'a', path: 'https://h/a.jpg?token=secret' }, 'source')), 'secret');
  t.end();
});

await t.test('a damaged object is a miss', async (t) => {
  const { node, keys, prefix } = sharing(t, folderOf({ 'a.jpg': image }));
  const first = await node();
  await first.get('/img/a.jpg?w=64&q=70');
  await uploaded(first);
  const key = prefix + (await keys()).join();
  await s3.put(key, (await s3.read(key)).subarray(0, -1));
  const answer = await (await node()).get('/img/a.jpg?w=64&q=70');
  t.same([answer.via, await sizeOf(answer.body)], ['miss', '64x32']);
});

await t.test("a node's own busy spell is not held against the store", async (t) => {
  let onRead: () => unknown = () => undefined;
  const front = await startOrigin(t, {}, (request, response) => {
    onRead();
    forward(s3.endpoint, request, response);
  });
  const { node } = sharing(t, folderOf({ 'a.jpg': image }), front.port);
  const [first, busy] = [await node(), await node()];
  const urls = [16, 32, 48].map((width) => `/img/a.jpg?w=${width}&q=70`);
  for (const url of urls) await first.get(url);
  await uploaded(first);

  // The front shares the node's thread, and holds it for longer than a read may take.
  onRead = () => {
    onRead = () => undefined;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
  };
  const answers = await Promise.all(urls.map((url) => busy.get(url)));
  t.equal(answers.map(({ via }) => via).join(), 'shared,shared,shared');
  t.same(warnings(busy), []);
});

await t.test('a node that is never idle still gives up on a call', async (t) => {
  const patience = withIoTimeout(20, async (signal) => {
    while (!signal.aborted) await nextTurn();
  });
  await t.rejects(patience, { name: 'TimedOut' });
});

t.jobs = 4;
for (const fault of ['cut', 'stalled'] as const) {
  void t.test(`with the store ${fault}`, async (t) => {
    const gate = await startGate(t, s3.port);
    const { node, keys } = sharing(t, folderOf({ 'a.jpg': image, 'b.jpg': image }), gate.port);
    const server = await node();
    await server.get('/img/a.jpg?w=64&q=70');
    await uploaded(server);
    t.equal(await metric(server, 'cluster_up{service="shared"}'), 1);

    gate.set(fault);
    for (const width of [16, 32, 48])
      t.equal(await (await server.get(`/img/b.jpg?w=${width}&q=70`)).width(), width);
    t.equal(await metric(server, 'cluster_up{service="shared"}'), 0);
    t.ok((await metric(server, 'cluster_failures_total{service="shared"}')) >= 1);
    t.same(warnings(server), ['The shared store is slow or down; images are served without it']);
    t.match((await purge(server, 'a.jpg')).json(), { code: 'purge_incomplete', detail: /shared store/ });

    gate.set('open');
    const folders = async () => (await keys()).map((key) => key.split('/')[1]).join();
    await until(
      async () => (await folders()) === 'b.jpg,b.jpg,b.jpg',
      'the purge and the uploads to be made up for',
      60,
    );
    t.equal(await metric(server, 'cluster_up{service="shared"}'), 1);
  });
}

void t.test('a bucket that does not exist is reported, and images are served', async (t) => {
  const cache = { shared: 's3://missing', sharedEndpoint: s3.endpoint };
  const server = await start(t, { sources: folderOf({ 'a.jpg': image }), cache });
  t.equal((await server.get('/img/a.jpg?w=64')).status, 200);
  t.match(
    server.logged.filter(({ level }) => level === 40),
    [{ err: { name: 'NoSuchBucket' } }],
  );
});

/** Nodes behind a front that refuses some calls with a status, and makes the others wait. */
async function behindFront(t: Test) {
  const faults = { refused: /^$/, status: 403, delayMs: 0 };
  const front = await startOrigin(t, {}, (request, response) => {
    if (faults.refused.test(`${request.method ?? ''} ${request.url ?? ''}`))
      response.writeHead(faults.status).end('<Error><Code>Refused</Code></Error>');
    else setTimeout(forward, faults.delayMs, s3.endpoint, request, response);
  });
  const nodes = sharing(t, folderOf({ 'a.jpg': image, 'b.jpg': image }), front.port);
  const first = await nodes.node();
  for (const name of ['a', 'b']) await first.get(`/img/${name}.jpg?w=64&q=70`);
  await uploaded(first);
  return { ...nodes, first, faults };
}

void t.test(
  'a store without batch deletes is purged one by one, and a refused purge is made up for',
  async (t) => {
    const { first, keys, faults } = await behindFront(t);
    faults.refused = /^POST/;
    t.equal((await purge(first, 'a.jpg')).status, 200);
    t.match((await keys()).join(), /^v1\/b\.jpg[^,]+$/);

    Object.assign(faults, { refused: /list-type/, status: 429 });
    t.equal((await purge(first, 'b.jpg')).problem(), '500 purge_incomplete');
    t.equal((await first.get('/img/b.jpg?w=64&q=70')).via, 'miss', 'meanwhile it is not read');
    await uploaded(first);
    faults.refused = /^$/;
    await until(async () => (await keys()).length === 0);
  },
);

for (const status of [403, 507]) {
  void t.test(`a store that answers writes with ${status} is still read`, async (t) => {
    const { node, faults } = await behindFront(t);
    Object.assign(faults, { refused: /^PUT/, status });
    const second = await node();
    for (const width of [16, 32]) await second.get(`/img/a.jpg?w=${width}&q=70`);
    await uploaded(second);
    t.same(warnings(second), ['The shared store can be read, but a change to it failed']);
    t.equal((await second.get('/img/b.jpg?w=64&q=70')).via, 'shared');
  });
}

void t.test('a store that stays slow is reported and passed over, until it is quick again', async (t) => {
  const { first, faults } = await behindFront(t);
  faults.delayMs = 600;
  // The tests beside this one keep the node busy at times, and it does not count those against the store.
  let width = 0;
  await until(async () => {
    await Promise.all([++width, ++width, ++width].map((width) => first.get(`/img/a.jpg?w=${width}`)));
    return (await metric(first, 'cluster_up')) === 0;
  });
  t.same(warnings(first), ['The shared store is slow or down; images are served without it']);
  faults.delayMs = 0;
  await until(async () => (await metric(first, 'cluster_up')) === 1);
});
