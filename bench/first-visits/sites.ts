// The sites that are visited. Of a generated one, only the pages that are chosen get their files.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';

import sharp from 'sharp';

import { distinct } from '../lib/distinct.js';
import { scratchFolder } from '../lib/processes.js';
import { seeded, shuffled } from '../lib/random.js';
import { choosePhotos, type Photos } from '../lib/report.js';
import type { Site } from '../pages/sites.js';
import { PAGES, type Sizes, type Template, TEMPLATES, type Upload } from './templates.js';

/** Width over height. */
const SHAPES = [1, 1, 4 / 3, 3 / 2, 3 / 2, 16 / 9, 2, 4 / 5, 3 / 4, 2 / 3];

function choose<T>(items: readonly T[], count: number): T[] {
  return shuffled(items, seeded(5)).slice(0, count);
}

async function writePage(folder: string, template: Template, id: number, set: Photos): Promise<void> {
  // Neighbouring seeds begin with nearly the same number.
  const random = seeded(((id + 1) * 2_654_435_761) % 0x7fffffff);
  const pick = <T>(items: readonly T[]): T => items[Math.floor(random() * items.length)] as T;
  const uploads: Upload[] = [];
  const upload = ([least, most]: Sizes): Upload => {
    const [side, shape] = [least + random() * (most - least), pick(SHAPES)];
    const made = {
      url: `/uploads/${id}-${uploads.length}.jpg`,
      width: Math.round(side * Math.min(1, shape)),
      height: Math.round(side / Math.max(1, shape)),
    };
    uploads.push(made);
    return made;
  };
  writeFileSync(join(folder, `${id}.html`), template.page(id, { random, upload }));
  await Promise.all(
    uploads.map(async ({ url, width, height }) => {
      const file = await sharp(join(set.folder, pick(set.photos)), { autoOrient: true })
        .resize(width, height)
        .jpeg({ quality: 90 })
        .toBuffer();
      writeFileSync(join(folder, url), Buffer.concat(distinct(file, url)));
    }),
  );
}

async function generate(name: string, template: Template, count: number): Promise<Site> {
  const [folder, set] = [scratchFolder(), await choosePhotos(null)];
  mkdirSync(join(folder, 'uploads'));
  writeFileSync(join(folder, 'site.css'), template.style);
  const ids = choose([...Array(PAGES).keys()], count);
  for (const id of ids) await writePage(folder, template, id, set);
  return { name, folder, pages: ids.map((id) => `${id}.html`) };
}

/** A template's name or a folder, with `count` of its pages. They are the same in every run. */
export async function siteOf(argument: string, count: number): Promise<Site> {
  const template = TEMPLATES.get(argument);
  if (template) return generate(argument, template, count);
  const folder = resolve(process.env.INIT_CWD ?? '.', argument);
  if (!existsSync(folder))
    throw new Error(`Expected ${[...TEMPLATES.keys()].join(', ')} or a folder, found "${argument}"`);
  const pages = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.html'))
    .sort();
  if (pages.length < count) throw new Error(`Expected ${count} pages in ${folder}, found ${pages.length}`);
  return { name: basename(folder), folder, pages: choose(pages, count) };
}
