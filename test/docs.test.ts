import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import t from 'tap';

import { launch, ROOT } from './support/command.js';

const pages = readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

await t.test('the settings, errors and markup sizes in the docs are those of the code', async (t) => {
  t.hasStrict(await launch([process.execPath, join(ROOT, 'scripts/reference.js'), '--check']).ended, {
    code: 0,
    stderr: '',
  });
});

await t.test('the README lists every page, and no link is broken', (t) => {
  const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
  for (const page of pages) t.ok(readme.includes(`(${page})`), page);
  for (const page of ['README.md', ...pages]) {
    for (const [, link = ''] of readFileSync(join(ROOT, page), 'utf8').matchAll(
      /\]\((?!https?:|#)([^)#]+)/g,
    )) {
      t.ok(existsSync(join(ROOT, dirname(page), link)), `${page}: ${link}`);
    }
  }
  t.end();
});
