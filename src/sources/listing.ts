import { readdir } from 'node:fs/promises';
import { join, posix } from 'node:path';

import { kindOfSource } from '../config/load.js';
import type { SourceSettings } from '../config/schema.js';

const PICTURE_NAME = /\.(jpe?g|jfif|png|gif|webp|avif|tiff?|hei[cf]|jxl|svg|bmp|ico)$/i;

/** Each folder's own files come before its subfolders', and photographs before the rest. */
async function* picturesIn(folder: string, at: string): AsyncGenerator<string> {
  const entries = (await readdir(folder, { withFileTypes: true }).catch(() => [])).filter(
    ({ name }) => !name.startsWith('.'),
  );
  const names = entries
    .filter((entry) => !entry.isDirectory() && PICTURE_NAME.test(entry.name))
    .map(({ name }) => name);
  const rank = (name: string): number => (/\.jpe?g$/i.test(name) ? 0 : 1);
  for (const name of names.sort().sort((a, b) => rank(a) - rank(b))) yield posix.join(at, name).slice(1);
  for (const entry of entries)
    if (entry.isDirectory()) yield* picturesIn(join(folder, entry.name), posix.join(at, entry.name));
}

/** The source paths of files that are named like pictures. Only folders can be listed. */
export async function listPictures(sources: readonly SourceSettings[], limit = Infinity): Promise<string[]> {
  const paths: string[] = [];
  for (const { from, at } of sources.filter((source) => kindOfSource(source.from) === 'folder')) {
    for await (const path of picturesIn(from, at)) if (paths.push(path) >= limit) return paths;
  }
  return paths;
}
