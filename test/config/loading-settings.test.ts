import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { redactAt } from '#src/config/secrets.js';
import { compileRules } from '#src/dialects/rules.js';

import { ROOT } from '../support/command.js';
import { folderOf } from '../support/server.js';

function fromFile(content: string | Buffer, environment = {}, overrides = {}) {
  const settings = loadSettings({
    file: join(folderOf({ 'settings.yaml': content }), 'settings.yaml'),
    environment,
    overrides,
  });
  compileRules(settings);
  return settings;
}

await t.test('the defaults', (t) => {
  t.hasStrict(loadSettings({}), {
    host: '127.0.0.1',
    port: 8080,
    prefix: '/img',
    formats: ['avif', 'webp'],
    viewport: { cookie: 'screen', maxDensity: 3, fallback: 'guess', delivery: 'private', maxAge: 3600 },
    cache: { memory: 256 * 2 ** 20, disk: 5 * 2 ** 30, maxAge: 86_400 },
    limits: { sourceSize: 64 * 2 ** 20, outputSide: 8192, queue: 512, fetchTime: 20 },
  });
  t.end();
});

await t.test('flags beat the environment, which beats the file', (t) => {
  const environment = {
    RIGHTSIZE_PORT: '2',
    RIGHTSIZE_CACHE_DISK: '10GB',
    RIGHTSIZE_CACHE_MAX_AGE: '90m',
    RIGHTSIZE_HOST: '',
  };
  const settings = fromFile('port: 1\nhost: example\ncache: { disk: 1GB, memory: 1.5 mb }', environment, {
    port: '3',
  });
  t.hasStrict(settings, {
    port: 3,
    host: 'example',
    cache: { disk: 10 * 2 ** 30, memory: 1.5 * 2 ** 20, maxAge: 5400 },
  });
  t.end();
});

await t.test('the environment gives lists and structures', (t) => {
  const load = (environment: Record<string, string>) => loadSettings({ environment });
  t.same(load({ RIGHTSIZE_VIEWPORT_BREAKPOINTS: '800, 400' }).viewport.breakpoints, [400, 800]);
  t.same(load({ RIGHTSIZE_SIGNING_UNSIGNED: '/my files/*, /b/*' }).signing.unsigned, ['/my files/*', '/b/*']);
  t.same(load({ RIGHTSIZE_FORMATS: '[]' }).formats, []);
  t.equal(load({ RIGHTSIZE_WIDTH_PARAM: 'false' }).width.param, false);
  t.same(load({ RIGHTSIZE_SOURCES: '/srv/my images' }).sources, [{ at: '/', from: '/srv/my images' }]);
  t.same(load({ RIGHTSIZE_SOURCES: '[{"at":"a","from":"s3://b"}]' }).sources, [{ at: '/a', from: 's3://b' }]);
  t.equal(
    load({ RIGHTSIZE_PORT: 'tcp://127.0.0.1:80', RIGHTSIZE_SERVICE_HOST: '127.0.0.1' }).port,
    8080,
    "Kubernetes' own variables",
  );
  t.throws(() => load({ RIGHTSIZE_CACHE_DSK: '1' }), {
    message: 'RIGHTSIZE_CACHE_DSK: unknown setting; did you mean RIGHTSIZE_CACHE_DISK?',
  });
  t.throws(
    () => load({ RIGHTSIZE_CACHE_DISK: 'lots' }),
    /cache.disk: expected a size .* found "lots" \(RIGHTSIZE_CACHE_DISK\)/,
  );
  t.end();
});

await t.test('paths in a file are relative to the file', (t) => {
  const folder = folderOf({
    'settings.json': '{ "$schema": "x", "sources": ["images"], "cache": { "dir": "../cache" } }',
  });
  const { sources, cache } = loadSettings({
    environment: { RIGHTSIZE_CONFIG: join(folder, 'settings.json') },
  });
  t.same([sources[0]?.from, cache.dir], [join(folder, 'images'), join(folder, '../cache')]);
  t.end();
});

await t.test('a fault names the key, what was expected, what was found, and the line', (t) => {
  const cases = {
    'port: 1\ncache:\n  dsk: 1GB':
      /^cache.dsk: unknown setting; did you mean cache.disk\? \(.*settings.yaml:3\)$/,
    'breakpoints: [1]': /did you mean viewport.breakpoints/,
    'cache.disk: 1GB': /did you mean cache.disk, as "cache: { disk: … }"/,
    'sources:\n  - form: a': /sources\[0\].form: unknown setting; did you mean sources\[0\].from\?/,
    'sources:\n  - at: /a': /sources\[0\].from: expected a folder.*found nothing/,
    'sources: [ftp://a]': /sources\[0\].from: expected a folder.*found "ftp:\/\/a"/,
    'sources: [a, b]': /sources\[1\].at: expected a path that no other source has/,
    'port: 70000': /^port: expected a whole number from 0 to 65535, found 70000 /,
    'cache: 5': /^cache: expected a section of settings, found 5 /,
    'cache: { disk: -1 }': /^cache.disk: expected a size/,
    'limits: { fetchTime: 5 parsecs }': /^limits.fetchTime: expected a time/,
    'viewport:\n  scaleBy: width': /expected one of breakpoint, viewport, found "width" \(.*:2\)/,
    'viewport: { breakpoints: [320, wide] }':
      /^viewport.breakpoints\[1\]: expected a whole number.*found "wide"/,
    'viewport: { breakpoints: [] }': /expected a list that is not empty/,
    'width: { param: h }': /^width.param: expected a name that no other parameter has/,
    'parameters: { allowed: [dpi] }': /"dpi" is unknown; did you mean dpr/,
    'port: 1\nport: 2': /settings.yaml:2: Map keys must be unique/,
    'cache:\n\tdisk: 1GB': /settings.yaml:2: Tabs are not allowed as indentation/,
    'presets: { a: { bg: 003366 } }': /^presets.a.bg: expected a colour in quotes/,
    'presets:\n  a:\n    bg: #ffffff': /settings.yaml:3: YAML reads this colour as a comment/,
    'port:\u00a01\nhost: a': /settings.yaml:1: there is a non-breaking space/,
    '// Ours\n{ "port": 1 }': /settings.yaml:1: comments start with #/,
    '- port': /settings.yaml:1: expected settings by name/,
  };
  for (const [content, message] of Object.entries(cases))
    t.throws(() => fromFile(content), { name: 'SettingsError', message }, content);
  t.end();
});

await t.test('files load as people save them', (t) => {
  const yaml = '# Café\nport: "9000"\nprefix: /café\ncache:\nlimits:\n  queue: \'5\'\t# tab\n';
  const json = '{\n\t"port": "9000",\n\t"prefix": "/café",\n\t"limits": {\n\t\t"queue": 5,\n\t},\n}';
  for (const text of [yaml, json, yaml.replaceAll('\n', '\r\n'), yaml.replaceAll('\n', '\r')]) {
    const utf16 = Buffer.from(`\uFEFF${text}`, 'utf16le');
    for (const content of [text, `\uFEFF${text}`, utf16, Buffer.from(utf16).swap16()]) {
      t.hasStrict(fromFile(content), { port: 9000, prefix: '/café', limits: { queue: 5 } });
    }
  }
  t.throws(() => fromFile(Buffer.from(yaml, 'utf16le')), /settings.yaml:2: this line is not UTF-8/);
  t.equal(fromFile('').port, 8080);
  t.equal(fromFile(Buffer.from('# Café\nport: 1', 'latin1')).port, 1);
  t.throws(() => fromFile(Buffer.from(yaml, 'latin1')), /settings.yaml:3: this line is not UTF-8/);
  t.end();
});

await t.test('the example files are valid', (t) => {
  const examples = readdirSync(join(ROOT, 'config')).filter((name) => name.endsWith('.yaml'));
  t.ok(examples.length > 0);
  for (const name of examples)
    t.doesNotThrow(() => compileRules(loadSettings({ file: join(ROOT, 'config', name) })), name);
  t.end();
});

await t.test('the settings for several nodes, whose passwords are never shown', (t) => {
  const load = (RIGHTSIZE_CLUSTER_REDIS: string) =>
    loadSettings({ environment: { RIGHTSIZE_CLUSTER_REDIS } });
  for (const url of ['redis://cache', 'rediss://user:p%2Fw@cache:6380/2', 'redis://[::1]:6379/'])
    t.equal(load(url).cluster.redis, url);
  for (const url of [
    'redis://:hunter/2@cache',
    'redis://:hunter#2@cache',
    'redis://:hunter%@cache',
    ':hunter2@cache:6379',
  ])
    t.throws(
      () => load(url),
      /^cluster.redis: expected a URL such as .* found "(redis:\/\/)?\[hidden]@cache/,
    );
  t.same(redactAt([], load('redis://:hunter2@cache').cluster), { redis: 'redis://[hidden]@cache' });
  t.throws(
    () => loadSettings({ overrides: { cache: { shared: 'https://bucket' } } }),
    /cache.shared: expected s3:/,
  );
  t.end();
});
