import { constants, copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, extname, join, resolve } from 'node:path';

import { scratchFolder } from '../lib/processes.js';
import { choosePhotos, type Photos } from '../lib/report.js';
import { cardGrid, landingPage } from './templates.js';

const MAX_PAGES = 10;

export interface Site {
  readonly name: string;
  readonly folder: string;
  readonly pages: readonly string[];
}

/** Writes a site of one page, which calls `nextPhoto` for the name of each image that it shows. */
function writeSite(
  name: string,
  { folder: from, photos }: Photos,
  page: (nextPhoto: () => string) => string,
): Site {
  const folder = scratchFolder();
  let count = 0;
  // Each use gets a file of its own, so that a few photos make the same page as many do.
  const nextPhoto = (): string => {
    const photo = photos[count % photos.length] ?? '';
    const copy = `photo-${count++}${extname(photo).toLowerCase()}`;
    copyFileSync(join(from, photo), join(folder, copy), constants.COPYFILE_FICLONE);
    return copy;
  };
  writeFileSync(join(folder, 'index.html'), page(nextPhoto));
  return { name, folder, pages: ['index.html'] };
}

export function writeGrid(name: string, set: Photos): Site {
  return writeSite(name, set, (nextPhoto) => cardGrid(set.photos.map(nextPhoto)));
}

async function siteIn(argument: string): Promise<Site> {
  const folder = resolve(process.env.INIT_CWD ?? '.', argument);
  const pages = readdirSync(folder)
    .filter((name) => name.endsWith('.html'))
    .sort((a, b) => Number(b === 'index.html') - Number(a === 'index.html') || a.localeCompare(b));
  if (pages.length === 0) return writeGrid(`card grid of ${basename(folder)}`, await choosePhotos(folder));
  return { name: basename(folder), folder, pages: pages.slice(0, MAX_PAGES) };
}

/** The folders named, else the project's own two pages. */
export async function chooseSites(folders: readonly string[]): Promise<Site[]> {
  if (folders.length > 0) return Promise.all(folders.map(siteIn));
  const set = await choosePhotos();
  return [writeGrid('card grid', set), writeSite('landing page', set, landingPage)];
}
