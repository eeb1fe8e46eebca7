// Writes the parts of the docs that come from the code: npm run docs. With --check it only says if they are stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { format, resolveConfig } from 'prettier';

import { jsonSchema, settingEntries } from '../dist/lib/config/outline.js';
import { PROBLEMS } from '../dist/lib/errors.js';
import { artworkTag, headScript, imgTag, pictureTag } from '../dist/lib/markup/index.js';

/** @param {(string | number)[][]} rows */
function table([head = [], ...rows]) {
  return [head, head.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** @param {unknown} value */
function shown(value) {
  const text = [value]
    .flat()
    .filter((item) => typeof item !== 'object')
    .join(', ');
  return text && `\`${text}\``;
}

/** The settings that most people need, in the order that they come up. */
const COMMON = [
  'sources',
  'site',
  'host',
  'port',
  'cache.dir',
  'cache.disk',
  'adminToken',
  'trustedProxies',
  'remote.allow',
  'exclude',
  'viewport.delivery',
  'cdn.honoursVary',
].map((name) => `\`${name}\``);

function settings() {
  const entries = settingEntries(jsonSchema()).flatMap((entry) => [
    entry,
    ...(entry.outline.items?.properties
      ? settingEntries(entry.outline.items, [`${entry.path.join('.')}[]`])
      : []),
  ]);
  const all = entries.map(({ path, outline }) => [
    `\`${path.join('.').replace(/^dialects\.\w+\.(negotiate|unsupported)$/, 'dialects.*.$1')}\``,
    shown(outline.default),
    outline.description ?? '',
  ]);
  // What every dialect has stands once.
  const rows = all.filter((row, at) => all.findLastIndex((other) => other.join() === row.join()) === at);
  const head = ['Setting', 'Default', 'Meaning'];
  const common = COMMON.flatMap((name) => rows.filter((row) => row[0] === name));
  return [
    '## The settings that most people need',
    table([head, ...common]),
    '## All other settings',
    'Their defaults suit most sites.',
    table([head, ...rows.filter((row) => !common.includes(row))]),
  ].join('\n\n');
}

function errors() {
  return table([
    ['Status', 'Code', 'Title'],
    ...Object.entries(PROBLEMS).map(([code, [status, title]]) => [status, `\`${code}\``, title]),
  ]);
}

function markup() {
  const size = { width: 2400, height: 1600 };
  const forms = {
    "`imgTag('hero.jpg')`": imgTag('hero.jpg'),
    "`imgTag('hero.jpg', { ...size, srcset: false })`": imgTag('hero.jpg', { ...size, srcset: false }),
    "`artworkTag('hero.jpg', '720x', size)`": artworkTag('hero.jpg', '720x', size),
    "`imgTag('hero.jpg', { width: 600, height: 400 })`": imgTag('hero.jpg', { width: 600, height: 400 }),
    "`imgTag('hero.jpg', { ...size, sizes: '100vw' })`": imgTag('hero.jpg', { ...size, sizes: '100vw' }),
    "`pictureTag` with that `sizes`, `formats: ['avif', 'webp']` and `f: 'jpeg'`": pictureTag('hero.jpg', {
      ...size,
      sizes: '100vw',
      formats: ['avif', 'webp'],
      f: 'jpeg',
    }),
    '`headScript()`, once a page': headScript(),
  };
  return table([['Form', 'Bytes'], ...Object.entries(forms).map(([form, html]) => [form, html.length])]);
}

for (const [page, generate] of Object.entries({ settings, errors, markup })) {
  const filepath = join(import.meta.dirname, `../docs/${page}.md`);
  const current = readFileSync(filepath, 'utf8');
  const filled = current.replace(
    /(<!-- generated -->)[^]*(<!-- end -->)/,
    (_, start, end) => `${start}\n\n${generate()}\n\n${end}`,
  );
  const fresh = await format(filled, { ...(await resolveConfig(filepath)), filepath });
  if (!process.argv.includes('--check')) writeFileSync(filepath, fresh);
  else if (fresh !== current) throw new Error(`docs/${page}.md is out of date; run npm run docs`);
}
