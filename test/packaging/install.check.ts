import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

import t, { type Test } from 'tap';
import { parse } from 'yaml';

import { freshCheckout, run } from '../support/checkout.js';
import { converted } from '../site/support.js';
import { launch, ROOT, serving } from '../support/command.js';
import { PEOPLE } from '../support/faces.js';
import { jpeg } from '../support/images.js';
import { needsChromium } from '../support/browser.js';
import { needs } from '../support/optional.js';
import { adapt, freePort, startNginx } from '../support/proxies.js';
import { folderOf, WEBP } from '../support/server.js';

t.setTimeout(30 * 60_000);

const images = folderOf({
  'a.jpg': await jpeg(600, 400),
  'people.jpg': PEOPLE,
  'a.heic': readFileSync(join(ROOT, 'test/fixtures/quadrants.heic')),
  'index.html': '<!doctype html><title>A site</title>',
});

async function installed(t: Test, ...specs: string[]) {
  const project = folderOf({ 'package.json': '{}' });
  await run(project, 'npm', 'install', '--prefer-offline', ...specs);
  const serve = (...args: string[]) =>
    serving(t, [join(project, 'node_modules/.bin/rightsize'), 'serve', images, '--port', '0', ...args], {
      cwd: project,
    });
  return { project, serve };
}

async function checkServing(t: Test, { serve }: Awaited<ReturnType<typeof installed>>, faces: unknown) {
  const { get } = await serve();
  const answer = await get('/img/a.jpg?w=200', WEBP);
  t.same([answer.headers['content-type'], await answer.width()], ['image/webp', 200]);
  t.match((await get('/img/people.jpg?f=json&pos=faces')).json(), { faces });
  t.equal(await (await get('/img/people.jpg?w=90&ar=1:1&pos=faces')).width(), 90);

  const site = await serve('--site');
  const script = /<script src="(.*?)"/.exec(
    (await site.get('/', { 'sec-fetch-dest': 'document' })).body.toString(),
  );
  t.match((await site.get(script?.[1] ?? '')).headers['content-type'], 'javascript');
  t.equal(await (await converted(site.get, '/a.jpg?_w=320')).width(), 321, 'at its exact shape');
  return get;
}

await t.test(
  'what a fresh checkout packs can be installed, and serves without the optional packages',
  async (t) => {
    const checkout = await freshCheckout();
    // As docs/installing.md has it.
    await run(checkout, 'npm', 'ci');
    const name = (await run(checkout, 'npm', 'pack', '--silent')).trim();
    const whole = await installed(t, join(checkout, name));
    await checkServing(t, whole, [{ width: Number }]);
    const site = folderOf({
      'index.html': '<!doctype html><img src="a.jpg" width="200">',
      'a.jpg': await jpeg(1600, 800),
    });
    const auditIn = ({ project }: typeof whole) =>
      launch(['npx', 'rightsize', 'audit', site], { cwd: project }).ended;
    await t.test('its audit runs', needsChromium, async (t) => {
      t.match(await auditIn(whole), { code: 0, stdout: 'No differences' });
    });

    // sharp's binaries are optional packages too, so they have to be named.
    const binaries = readdirSync(join(ROOT, 'node_modules/@img')).map((folder) => {
      const own = JSON.parse(
        readFileSync(join(ROOT, 'node_modules/@img', folder, 'package.json'), 'utf8'),
      ) as { version: string };
      return `@img/${folder}@${own.version}`;
    });
    const lean = await installed(t, '--omit=optional', join(checkout, name), ...binaries);
    t.notOk(existsSync(join(lean.project, 'node_modules/koffi')));
    t.match(await auditIn(lean), { code: 2, stderr: 'needs the optional package' });
    const get = await checkServing(t, lean, null);
    t.equal((await get('/img/a.heic?w=20')).problem(), '415 decoder_missing');
  },
);

await t.test('it installs from a git URL', async (t) => {
  const checkout = await freshCheckout();
  await run(checkout, 'git', 'init');
  await run(checkout, 'git', 'add', '.');
  await run(
    checkout,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-m',
    'Snapshot',
  );
  await checkServing(t, await installed(t, `git+file://${checkout}`), [{ width: Number }]);
});

/** Where a font is missing, every letter is the same box. */
async function drawsLetters(t: Test, command: string[], cwd: string, fonts: string[]) {
  const text = (word: string) =>
    `<svg xmlns="http://www.w3.org/2000/svg" width="200" height="60"><text y="50" font-size="50" font-family="sans-serif">${word}</text></svg>`;
  const folders = [...new Set(fonts.map((path) => `<dir>${dirname(path)}</dir>`))].join('');
  const folder = folderOf({
    'narrow.svg': text('iii'),
    'wide.svg': text('WWW'),
    'fonts.conf': `<fontconfig>${folders}<include>/etc/fonts/conf.d</include><cachedir>${folderOf()}</cachedir></fontconfig>`,
  });
  const env = { FONTCONFIG_FILE: join(folder, 'fonts.conf') };
  const { get } = await serving(t, [...command, folder, '--port', '0'], { cwd, env });
  const widthOf = async (name: string) => (await get(`/img/${name}.svg?f=png&trim=1&h=40`)).width();
  return (await widthOf('wide')) > 2 * (await widthOf('narrow'));
}

/** Carries out a Dockerfile's steps in plain folders, one standing for each stage's file system. */
async function buildWithoutDocker(context: string) {
  const stages = new Map<string, string>();
  const image = {
    root: '',
    workdir: '/',
    env: {} as Record<string, string>,
    steps: {} as Record<string, string>,
    packages: [] as string[],
  };
  const inImage = (path: string) => join(image.root, resolve(image.workdir, path));
  const sent = readFileSync(join(context, '.dockerignore'), 'utf8').split('\n');
  for (const [, verb = '', rest = ''] of readFileSync(join(context, 'Dockerfile'), 'utf8').matchAll(
    /^([A-Z]+) (.*)$/gm,
  )) {
    const words = rest.split(' ');
    image.steps[verb] = rest;
    if (verb === 'FROM') stages.set(words.at(-1) ?? '', (image.root = folderOf()));
    if (verb === 'WORKDIR') mkdirSync(inImage((image.workdir = rest)), { recursive: true });
    if (verb === 'ENV') Object.assign(image.env, Object.fromEntries(words.map((word) => word.split('='))));
    // System packages are not installed on this machine, only noted.
    const packages = /^apt-get .*--no-install-recommends ([^&]+) &&/.exec(rest)?.[1];
    if (packages) image.packages.push(...packages.split(' '));
    else if (verb === 'RUN') await run(inImage('.'), 'sh', '-c', rest);
    if (verb !== 'COPY') continue;
    const stage = stages.get(/--from=(\w+)/.exec(rest)?.[1] ?? '');
    const paths = words.filter((word) => !word.startsWith('--'));
    const target = inImage(paths.pop() ?? '');
    for (const path of paths) {
      if (!stage && !sent.includes(`!${path}`)) throw new Error(`.dockerignore leaves out ${path}`);
      const from = join(stage ?? context, path);
      cpSync(from, statSync(from).isDirectory() ? target : join(target, basename(from)), {
        recursive: true,
        verbatimSymlinks: true,
      });
    }
  }
  return { ...image, inImage };
}

await t.test(
  "the Dockerfile's commands give a server that works behind the compose file's nginx",
  needs('nginx'),
  async (t) => {
    const { env, steps, packages, inImage } = await buildWithoutDocker(await freshCheckout());
    t.equal(steps.USER, 'node');
    t.notOk(existsSync(inImage('node_modules/typescript')), 'development packages are left out');

    const port = String(await freePort());
    const cacheDir = inImage(env.RIGHTSIZE_CACHE_DIR ?? '');
    const options = {
      cwd: inImage('.'),
      env: {
        ...env,
        RIGHTSIZE_HOST: '127.0.0.1',
        RIGHTSIZE_PORT: port,
        RIGHTSIZE_CACHE_DIR: cacheDir,
        HEALTH_URL_FILE: join(folderOf(), 'url'),
      },
    };
    const words = (step = '') => JSON.parse(step.slice(step.indexOf('['))) as string[];
    const health = async () => (await launch(words(steps.HEALTHCHECK), options).ended).code;
    t.equal(await health(), 1);
    await serving(t, [...words(steps.ENTRYPOINT), ...words(steps.CMD)], options);
    t.equal(await health(), 0);

    const compose = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8')) as {
      services: { nginx: { volumes: string[] } };
    };
    const [settings = '', site = ''] = compose.services.nginx.volumes.map((volume) =>
      join(ROOT, volume.split(':')[0] ?? ''),
    );
    const { get } = await startNginx(t, (listen, folder) =>
      adapt(readFileSync(settings, 'utf8'), {
        'rightsize:8080': `127.0.0.1:${port}`,
        'listen 80': `listen 127.0.0.1:${listen}`,
        '/usr/share/nginx/html': site,
        '/var/cache/': `${folder}/`,
        '/srv/rightsize': folder,
      }),
    );
    const linked = [...(await get('/')).body.toString().matchAll(/src="(.*?)"/g)].map(([, path = '']) =>
      path.replaceAll('&amp;', '&'),
    );
    t.ok(linked.length >= 2);
    for (const path of linked) t.equal((await get(path)).status, 200, path);
    t.equal(await (await get('/img/dusk.jpg', { cookie: 'screen=1,780' })).width(), 800);

    const fonts = (await run(ROOT, 'dpkg', '--listfiles', ...packages)).match(/^.*\.ttf$/gm) ?? [];
    const command = [...words(steps.ENTRYPOINT), ...words(steps.CMD)];
    t.ok(
      await drawsLetters(t, command, options.cwd, fonts),
      "an SVG's text is drawn with the image's fonts alone",
    );
    t.notOk(await drawsLetters(t, command, options.cwd, []), 'and without them it is not');
  },
);
