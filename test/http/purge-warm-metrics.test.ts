import t, { type Test } from 'tap';

import { ADMIN } from '../support/admin.js';
import { rightsize } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { held, startOrigin } from '../support/origin.js';
import { refinerOf, untilRefined } from '../support/refining.js';
import { BROWSER, filesIn, folderOf, send, start, until } from '../support/server.js';

const image = await jpeg(400, 200);
const NAMES = ['a.jpg', 'a.jpg.bak', 'shop/b c.jpg', 'shop/deep/c.jpg', 'shopping/d.jpg'];
const sources = folderOf({
  ...Object.fromEntries(NAMES.map((name) => [name, image])),
  'shop/notes.txt': 'x',
});

async function startWithAdmin(t: Test, settings: object = {}) {
  const server = await start(t, { sources, adminToken: 'hunter2', ...settings });
  const command = (args: string[], input?: string) =>
    rightsize([...args, '--url', server.origin], { env: { RIGHTSIZE_ADMIN_TOKEN: 'hunter2' }, input });
  /** Asks for every image, and gives those that had to be made. */
  const missing = async () => {
    const answers = await Promise.all(
      NAMES.map((name) => server.get(`/img/${encodeURI(name)}?w=50`, BROWSER)),
    );
    return NAMES.filter((_, index) => answers[index]?.via === 'miss');
  };
  return {
    ...server,
    command,
    missing,
    purge: (path: string) => server.get(`/admin/cache/${path}`, ADMIN, 'DELETE'),
  };
}

await t.test('the routes are 404 with no token set, and 401 without the right one', async (t) => {
  const closed = [await start(t, { sources }), await start(t, { sources, prefix: '/' })];
  const guarded = await startWithAdmin(t);
  for (const [path, method] of [
    ['/metrics', 'GET'],
    ['/admin/cache/a.jpg', 'DELETE'],
    ['/admin/warm', 'POST'],
  ] as const) {
    for (const { get } of closed) t.equal((await get(path, ADMIN, method)).status, 404);
    for (const authorization of ['', 'Bearer', 'Bearer hunter', 'Basic hunter2']) {
      const answer = await guarded.get(path, { authorization }, method);
      t.same([answer.problem(), answer.headers['www-authenticate']], ['401 unauthorized', 'Bearer']);
    }
  }
});

await t.test(
  'a purge takes one source or a prefix out of every tier, entries from before a restart too',
  async (t) => {
    const cache = { dir: folderOf() };
    const first = await startWithAdmin(t, { cache });
    await first.missing();
    await first.close();

    const { purge, missing, command } = await startWithAdmin(t, { cache });
    t.same((await purge('shop/*')).json(), { purged: 'shop/*' });
    t.same(await missing(), ['shop/b c.jpg', 'shop/deep/c.jpg']);
    await purge('a.jpg');
    await purge('shop%2A');
    t.same(await missing(), ['a.jpg']);
    t.hasStrict(await command(['purge', '/shop/b c.jpg', 'shopp*']), {
      code: 0,
      stdout: 'Purged "shop/b c.jpg"\nPurged "shopp*"\n',
    });
    t.same(await missing(), ['shop/b c.jpg', 'shopping/d.jpg']);
    await command(['purge', '*']);
    t.same(filesIn(cache.dir), []);
    t.same(await missing(), NAMES);
  },
);

await t.test('a purge reaches a fetch in progress, and a remembered failure', async (t) => {
  const old = held(image);
  const origin = await startOrigin(t, { 'a.jpg': old.handler });
  const { get, purge } = await startWithAdmin(t, { sources: origin.url });
  const before = get('/img/a.jpg?w=50');
  await until(() => origin.requests.length === 1);
  origin.files['a.jpg'] = await jpeg(400, 400);
  await purge('a.jpg');
  const after = await get('/img/a.jpg?w=50');
  old.release();
  t.notSame((await before).body, after.body);
  t.same(
    (await get('/img/a.jpg?w=50')).body,
    after.body,
    'the older fetch, which ended last, was not stored',
  );

  t.equal((await get('/img/late.jpg')).status, 404);
  origin.files['late.jpg'] = image;
  await purge('late.jpg');
  t.equal((await get('/img/late.jpg')).status, 200);
});

await t.test('a purge discards a final that is being searched for', async (t) => {
  const { get, purge, cacheDir } = await startWithAdmin(t, { refine: { enabled: true, afterRequests: 1 } });
  await get('/img/a.jpg?w=100', BROWSER);
  const { pid } = await until(() => refinerOf());
  process.kill(pid, 'SIGSTOP');
  await purge('a.jpg');
  process.kill(pid, 'SIGCONT');
  await untilRefined(async () =>
    (await get('/metrics', ADMIN)).body.includes('refine_jobs_total{result="done"} 1'),
  );
  t.same(filesIn(cacheDir), []);
  t.equal((await get('/img/a.jpg?w=100', BROWSER)).via, 'miss');
});

await t.test('public answers carry tags by which a CDN can purge the same way', async (t) => {
  const { get } = await start(t, { sources });
  t.hasStrict((await get('/img/shop/deep/c.jpg?w=50')).headers, {
    'surrogate-key': 'shop/deep/c.jpg shop/* shop/deep/*',
    'cache-tag': 'shop/deep/c.jpg,shop/*,shop/deep/*',
  });
  t.equal((await get('/img/shop/b%20c.jpg?w=50')).headers['surrogate-key'], 'shop/b%20c.jpg shop/*');
  t.equal((await get('/img/a.jpg')).headers['surrogate-key'], undefined);
});

await t.test('warm takes paths, a glob or standard input, and reports', async (t) => {
  const { command, missing, get, origin } = await startWithAdmin(t, { refine: { enabled: true } });
  const glob = await command(['warm', 'shop/**', '--widths', '50,500,600', '--wait']);
  t.match(glob, {
    code: 0,
    stdout: /Width +Variants +Finals.*\n +50 +2 +2 .*%\n +full +2 +2 .*%\n +All +4 +4 .*%\n$/,
  });
  t.match(
    (await get('/img/shop/deep/c.jpg', { ...BROWSER, cookie: 'screen=1,400' })).headers['rightsize-variant'],
    'stage=final',
  );

  const piped = await command(['warm', '-w', '50'], './a.jpg\r\n\r\nnone.jpg\r\n');
  t.match(piped, { code: 1, stdout: /All +1 /, stderr: '"none.jpg": There is no such image' });
  t.same(await missing(), ['a.jpg.bak', 'shopping/d.jpg']);

  t.match(await command(['warm', '*.png']), { code: 1, stderr: /Nothing in a folder or a bucket matches/ });
  for (const body of ['{', '{"paths":"a.jpg"}', ''])
    t.equal((await send(origin, '/admin/warm', ADMIN, 'POST', body)).problem(), '400 bad_request', body);
});

await t.test('metrics count by tier and status, with no label from a request', async (t) => {
  const { get } = await startWithAdmin(t);
  const { body, headers } = await get('/img/a.jpg?w=50');
  await get('/img/a.jpg?w=50');
  await get('/img/a.jpg?w=50', { 'if-none-match': headers.etag ?? '' });
  await get('/img/nowhere.jpg');
  await get('/metrics', ADMIN);
  const text = (await get('/metrics', ADMIN)).body.toString();
  const lines = ['miss",status="200', 'memory",status="200', 'memory",status="304', 'none",status="404'].map(
    (labels) => `requests_total{tier="${labels}"} 1`,
  );
  for (const line of [
    ...lines,
    `saved_bytes_total ${2 * (image.length - body.length)}`,
    'request_duration_seconds_count{tier="miss"} 1',
    'queue_jobs 0',
    'refine_backlog 0',
  ]) {
    t.ok(text.includes(`\nrightsize_${line}\n`), line);
  }
  t.match(text, /rightsize_cache_bytes\{cache="memory"\} [1-9]/);
  t.notMatch(text, /\.jpg/);
});

await t.test('a request has an id, which is in its answer and its log lines', async (t) => {
  const { get, logged } = await startWithAdmin(t, { log: { level: 'debug' } });
  t.equal(
    (await get('/img/none.jpg?s=hunter2', { 'x-request-id': 'edge-17' })).headers['x-request-id'],
    'edge-17',
  );
  t.match(logged.at(-1), { reqId: 'edge-17', code: 'not_found' });
  t.match((await get('/img/a.jpg', { 'x-request-id': 'a "b"' })).headers['x-request-id'], /^[\da-f-]{36}$/);
  await get('/metrics', ADMIN);
  t.notMatch(JSON.stringify(logged), 'hunter2');
  const { stdout } = await rightsize(['check'], {
    env: { RIGHTSIZE_ADMIN_TOKEN: 'hunter2', RIGHTSIZE_SIGNING_KEYS: 'hunter2' },
  });
  t.same([stdout.includes('hunter2'), stdout.includes('adminToken: "[hidden]"')], [false, true]);
});
