import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';
import { parse } from 'yaml';

import { CORES, THREADS_FOR_FILES } from '#src/cores.cjs';

import { CLI, rightsize, serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { freePort } from '../support/proxies.js';
import { folderOf, until, WEBP } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(300, 200) });

await t.test('it says where the playground and the dashboard are', async (t) => {
  const { output, origin, get } = await serving(t, serveCommand(folderOf(), '--site', '--playground'));
  for (const page of ['playground', 'dashboard']) {
    const said = await until(
      () => new RegExp(`The ${page} is at ${origin}([\\w/]+)`).exec(output.stdout),
      page,
    );
    t.match((await get(said[1] ?? '')).body.toString(), `<title>Rightsize ${page}`);
  }
});

await t.test('with no source it serves a demo, and the URLs that it prints work', async (t) => {
  const server = await serving(t, serveCommand());
  await until(() => server.output.stdout.includes('To serve your own'));
  const paths = [...server.output.stdout.matchAll(/http:\/\/[\d.:]+(\/img\/\w\S+)/g)].map(
    ([, path = '']) => path,
  );
  t.ok(paths.length >= 3);
  for (const path of paths)
    t.equal((await server.get(path, WEBP)).headers['content-type'], 'image/webp', path);
});

await t.test('serve takes a folder, refuses a port in use, and ends on SIGTERM', async (t) => {
  const server = await serving(t, serveCommand('.'), { cwd: sources });
  t.equal(await (await server.get('/img/a.jpg?w=100')).width(), 100);
  t.match(await rightsize(['serve', sources, '--port', new URL(server.origin).port]), {
    code: 1,
    stderr: /the port is in use/,
  });
  server.child.kill('SIGTERM');
  t.hasStrict(await server.ended, { code: 0, stderr: '' });
});

const onLinux = { skip: process.platform !== 'linux' && 'only Linux is tuned' };

await t.test('serve says so if it cannot tune the allocator, and goes on', onLinux, async (t) => {
  const withoutKoffi = `const { prototype } = require('node:module');
    const { require: load } = prototype;
    prototype.require = function (name) {
      if (name === 'koffi') throw new Error('koffi is not installed');
      return load.call(this, name);
    };`;
  const preload = join(folderOf({ 'preload.cjs': withoutKoffi }), 'preload.cjs');
  const server = await serving(t, serveCommand(sources).toSpliced(1, 0, '--require', preload));
  const line = await until(() => /.*could not be tuned.*/.exec(server.output.stdout)?.[0]);
  t.match(line, 'koffi is not installed');
  t.equal(await (await server.get('/img/a.jpg?w=100')).width(), 100);
});

const withPolicies = {
  skip: spawnSync('chrt', ['--batch', '0', 'true']).status !== 0 && 'no scheduling policy can be set here',
};

await t.test("serve puts Node's pool behind the thread that answers", withPolicies, async (t) => {
  const { child } = await serving(t, serveCommand(sources));
  const schedulingOf = (thread: string) => {
    const stat = readFileSync(`/proc/${child.pid}/task/${thread}/stat`, 'utf8');
    const fields = stat.replace(/^.*\) /s, '').split(' ');
    return { nice: Number(fields[16]), isBatch: fields[38] === '3' };
  };
  const main = schedulingOf(String(child.pid));
  t.notOk(main.isBatch);
  const behind = readdirSync(`/proc/${child.pid}/task`)
    .map(schedulingOf)
    .filter(({ nice, isBatch }) => isBatch && nice === Math.min(19, main.nice + 10));
  t.ok(behind.length >= CORES + THREADS_FOR_FILES);
});

await t.test('a bad setting stops the start with one line', async (t) => {
  t.match(await rightsize(['serve', sources, '--port', 'http']), {
    code: 1,
    stderr: /^port: expected a whole number.*found "http".*\n$/,
  });
  t.match(await rightsize(['serve', join(sources, 'nowhere')]), {
    code: 1,
    stderr: /^sources\[0\].from: expected a folder, found nothing at .*\n$/,
  });
  t.match(await rightsize(['check', '--config', 'nowhere.yaml']), {
    code: 1,
    stderr: /^nowhere.yaml: .*no such file\n$/,
  });
});

await t.test('check prints the settings that take effect, without secrets', async (t) => {
  const RIGHTSIZE_SOURCES =
    '[{ from: "https://me:hunter2@origin.example/a?sig=hunter2", headers: { X-Key: hunter2 } }]';
  const { code, stdout } = await rightsize(['check'], {
    env: { RIGHTSIZE_CACHE_DISK: '1KB', RIGHTSIZE_SOURCES },
  });
  t.equal(code, 0);
  t.match(parse(stdout), { cache: { disk: 1024 }, sources: [{ from: 'origin.example/a' }] });
  t.notMatch(stdout, 'hunter2');
  t.match(JSON.parse((await rightsize(['check', '--schema'])).stdout), {
    properties: { port: { type: 'integer', default: 8080 } },
  });
});

await t.test('the S3 and Redis clients are loaded only when they are configured', async (t) => {
  const report = `process.on('exit', () => console.error('Loaded: ' + ['@aws-sdk', '@redis'].filter((name) =>
    Object.keys(require.cache).some((path) => path.includes(name))).join()))`;
  const hook = join(folderOf({ 'report.cjs': report }), 'report.cjs');
  const closed = `127.0.0.1:${await freePort()}`;
  for (const [env, loaded] of [
    [{ RIGHTSIZE_ADMIN_TOKEN: 'a' }, ''],
    [{ RIGHTSIZE_SOURCES: 's3://bucket' }, '@aws-sdk'],
    [{ RIGHTSIZE_CACHE_SHARED: 's3://bucket' }, '@aws-sdk'],
    [{ RIGHTSIZE_CLUSTER_REDIS: `redis://${closed}` }, '@redis'],
  ] as const) {
    const { child, ended } = await serving(
      t,
      [process.execPath, '--require', hook, CLI, 'serve', '--port', '0'],
      {
        env: { RIGHTSIZE_SOURCES: sources, AWS_ENDPOINT_URL: `http://${closed}`, ...env },
      },
    );
    child.kill();
    t.equal(/^Loaded: (.*)$/m.exec((await ended).stderr)?.[1], loaded);
  }
});
