import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { TOKEN } from '../support/admin.js';
import { CLI, launch, rightsize, ROOT, serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { held, startOrigin } from '../support/origin.js';
import { freePort } from '../support/proxies.js';
import { folderOf, start, until } from '../support/server.js';

const image = await jpeg(300, 200);
const sources = folderOf({ 'a.jpg': image, 'b.jpg': image });

await t.test("the Dockerfile's health check finds the server, wherever the settings put it", async (t) => {
  const [words = ''] =
    /(?<=^HEALTHCHECK .* CMD ).*/m.exec(readFileSync(join(ROOT, 'Dockerfile'), 'utf8')) ?? [];
  const check = [process.execPath, ...(JSON.parse(words) as string[]).slice(1)];
  const app = await startOrigin(t, {});
  const file = `{ port: ${await freePort()}, site: true, prefix: /_r, sources: [{ hosts: a.test, from: '${app.url}' }] }`;
  for (const args of [
    [sources, '--port', '0'],
    ['--config', join(folderOf({ 'a.yaml': file }), 'a.yaml')],
  ]) {
    const env = { HEALTH_URL_FILE: join(folderOf(), 'url') };
    const health = async () => (await launch(check, { env }).ended).code;
    t.equal(await health(), 1, 'before the start');
    const server = await serving(t, [process.execPath, CLI, 'serve', ...args], { env });
    await server.get('/img/_/device');
    t.equal(await health(), 0, args.join(' '));
    server.child.kill('SIGKILL');
    await server.ended;
    t.equal(await health(), 1, 'after the end');
  }
  t.notOk(
    app.requests.some(({ url }) => url?.includes('healthz')),
    'the site is not asked',
  );
});

await t.test('a command whose reader has left is quiet, and finishes its work', async (t) => {
  const server = await start(t, { sources, adminToken: TOKEN });
  const env = { RIGHTSIZE_ADMIN_TOKEN: TOKEN, RIGHTSIZE_SIGNING_KEYS: 'key' };
  const url = ['--url', server.origin];
  for (const args of [
    ['--help'],
    ['check'],
    ['check', '--schema'],
    ['sign', '/img/a.jpg', '/img/b.jpg'],
    ['warm', 'b.jpg', '-w', '50', ...url],
    ['purge', 'a.jpg', 'b.jpg', ...url],
  ]) {
    const { child, ended } = launch([process.execPath, CLI, ...args], { env });
    child.stdout.destroy();
    t.hasStrict(await ended, { code: 0, stderr: '' }, args.join(' '));
  }
  t.ok(server.logged.some(({ purged }) => purged === 'b.jpg'));
});

await t.test('warm says why a bucket cannot be had', async (t) => {
  const silent = await startOrigin(t, {}, () => undefined);
  const refusing = await startOrigin(t, {}, (_, response) =>
    response
      .writeHead(403)
      .end('<Error><Code>InvalidAccessKeyId</Code><Message>No such key id</Message></Error>'),
  );
  const stopped = await startOrigin(t, {});
  stopped.stop();
  for (const [{ url: endpoint }, fetchTime, cause] of [
    [stopped, '20s', /ECONNREFUSED 127\.0\.0\.1/],
    [refusing, '20s', /No such key id/],
    [silent, '0.2s', /No whole answer within 0.2 s/],
  ] as const) {
    const bucket = { from: 's3://media', endpoint, region: 'us-east-1' };
    const { origin } = await start(t, { sources: [bucket], adminToken: TOKEN, limits: { fetchTime } });
    for (const path of ['**', 'a.jpg'])
      t.match(
        await rightsize(['warm', path, '--url', origin], { env: { RIGHTSIZE_ADMIN_TOKEN: TOKEN } }),
        { code: 1, stderr: cause },
        path,
      );
  }
});

await t.test('a fault that nothing caught is logged, answers are finished, and serve fails', async (t) => {
  for (const fault of ['throw new Error("injected")', 'Promise.reject(new Error("injected"))']) {
    const slow = held(image);
    const origin = await startOrigin(t, { 'slow.jpg': slow.handler });
    const preload = join(folderOf({ 'a.cjs': `process.on('SIGUSR2', () => { ${fault} });` }), 'a.cjs');
    const server = await serving(t, serveCommand(origin.url).toSpliced(1, 0, '--require', preload));
    const waiting = server.get('/img/slow.jpg?w=100');
    await until(() => origin.requests.length);
    server.child.kill('SIGUSR2');
    await until(
      () =>
        server.get('/healthz').then(
          () => false,
          () => true,
        ),
      'the port to close',
    );
    slow.release();
    t.equal(await (await waiting).width(), 100);
    t.match(await server.ended, {
      code: 1,
      stdout: /"code":"uncaught","reason":"injected","stack":".*a\.cjs/,
    });
  }
});
