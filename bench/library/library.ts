// A library of images with a warm disk cache. Rendering 60,000 variants would take a quarter of an hour, so those of a
// few sources are rendered, and the server's own entries for them are stored again under the names of all the others.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import sharp from 'sharp';

import { FORMAT_VERSION, packEntry, pathOfEntry, unpackEntry } from '../../dist/lib/cache/entry-file.js';
import { type Entry, keyOf } from '../../dist/lib/cache/store.js';
import { loadSettings } from '../../dist/lib/config/load.js';
import { SourceRouter } from '../../dist/lib/sources/source-router.js';
import { startRightsize } from '../lib/contenders.js';
import { fetchAll } from '../lib/load.js';
import { scratchFolder } from '../lib/processes.js';
import type { Photos } from '../lib/report.js';

const WIDTHS = [384, 544];
export const SOURCE_WIDTH = 640;
const SOURCES_PER_FOLDER = 500;

export interface Library {
  /** Holds the sources, and beside each its variants as plain files for nginx. */
  readonly folder: string;
  /** `photo` names the photograph that the source is a copy of. */
  readonly variants: readonly { readonly path: string; readonly width: number; readonly photo: string }[];
  readonly bytes: number;
  /** Makes a cache folder that holds every variant, for a server whose source is `from`. */
  readonly cacheFor: (from: string) => Promise<string>;
}

export function fileOf({ path, width }: Library['variants'][number]): string {
  return `${path}-${width}.webp`;
}

function put(path: string, bytes: Buffer): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, bytes);
}

function pathOf(index: number): string {
  return `${Math.floor(index / SOURCES_PER_FOLDER)}/photo-${index}.jpg`;
}

/** Each source's entries by name, less its copy. */
function entriesIn(cacheDir: string): Map<string, [name: string, entry: Entry][]> {
  const found = new Map<string, [string, Entry][]>();
  for (const name of readdirSync(cacheDir, { recursive: true, encoding: 'utf8' })) {
    const [, id = '', own = ''] = /([\da-f]{32})-(\w+)$/.exec(name) ?? [];
    const file = id ? readFileSync(join(cacheDir, name)) : undefined;
    const path = file && pathOfEntry(file);
    const entry = path && unpackEntry(keyOf({ id, path }, own), file);
    if (entry) found.set(path, [...(found.get(path) ?? []), [own, entry]]);
  }
  return found;
}

export async function makeLibrary({ folder: given, photos }: Photos, variantCount: number): Promise<Library> {
  const [folder, seeds] = [scratchFolder(), scratchFolder()];
  const files = await Promise.all(
    photos.map((photo) =>
      sharp(join(given, photo), { autoOrient: true }).resize(SOURCE_WIDTH).jpeg({ quality: 88 }).toBuffer(),
    ),
  );
  for (const [index, file] of files.entries()) put(join(folder, pathOf(index)), file);
  const variants = Array.from({ length: variantCount }, (_, index) => ({
    path: pathOf(Math.floor(index / WIDTHS.length)),
    width: WIDTHS[index % WIDTHS.length] ?? 0,
    photo: photos[Math.floor(index / WIDTHS.length) % photos.length] ?? '',
  }));
  const server = await startRightsize(folder, {}, seeds);
  const first = variants.slice(0, files.length * WIDTHS.length);
  const { replies } = await fetchAll(
    first.map(({ path, width }) => `${server.origin}/img/${path}?w=${width}`),
  );
  await server.stop();

  let bytes = 0;
  for (const [index, variant] of variants.entries()) {
    const body = replies[index % replies.length]?.body ?? Buffer.alloc(0);
    bytes += body.length;
    put(join(folder, fileOf(variant)), body);
  }
  const sourceCount = variantCount / WIDTHS.length;
  for (let index = files.length; index < sourceCount; index++)
    put(join(folder, pathOf(index)), files[index % files.length] ?? Buffer.alloc(0));

  const cacheFor = async (from: string): Promise<string> => {
    const [cacheDir, entries] = [scratchFolder(), entriesIn(seeds)];
    const router = await SourceRouter.open(loadSettings({ overrides: { sources: from } }));
    const indexes = Array(sourceCount).keys();
    const store = async (): Promise<void> => {
      for (const index of indexes) {
        const location = router.locate(pathOf(index));
        const fetched = await location.source.fetch(location.inner);
        for (const [name, { meta, body }] of entries.get(pathOf(index % files.length)) ?? []) {
          const own =
            name === 'source' && fetched.bytes
              ? { ...(meta as object), validators: fetched.validators }
              : meta;
          const key = keyOf(location, name);
          put(
            join(cacheDir, `v${FORMAT_VERSION}`, key.id.slice(0, 2), key.id),
            Buffer.concat(packEntry(key, { meta: own, body })),
          );
        }
      }
    };
    await Promise.all(Array.from({ length: 8 }, store));
    await router.close();
    return cacheDir;
  };
  return { folder, variants, bytes, cacheFor };
}
