import { type BigIntStats, statSync } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';

import type { Limits } from '../config/schema.js';
import { codeOf, Problem } from '../errors.js';
import { readWholeFile } from '../whole-file.js';
import { decompress, refuseLargerThan } from './body.js';
import { LocalDisks } from './local-disks.js';
import type { Fetched, NotModified, Source, Validators } from './source.js';

const MISSING = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP']);

/** Differs whenever a file does. The change time catches a copy that kept the old file's size and modification time. */
function stampOf({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return `${ino}-${size}-${mtimeNs}-${ctimeNs}`;
}

/** `/.well-known/` is there to be served (RFC 8615). */
function hasDotName(path: string): boolean {
  return /(^|[/\\])\./.test(path.replace(/^[/\\]?\.well-known(?=$|[/\\])/, ''));
}

/** The real path of a file in a folder. The root is resolved each time too, since deployments often repoint it as a symlink. */
export async function resolveInFolder(folder: string, path: string, hidesDotfiles: boolean): Promise<string> {
  // A root that has gone is an outage, such as a lost mount, and not the deletion of every image.
  const root = await realpath(folder).catch((error: unknown) => {
    throw Problem.from(error, 'origin_failed');
  });
  const file = await realpath(join(root, path));
  const isInside = file === root || file.startsWith(root.endsWith(sep) ? root : root + sep);
  const isHidden = hidesDotfiles && (hasDotName(path) || hasDotName(file.slice(root.length)));
  if (!isInside || isHidden) throw new Problem('not_found');
  return file;
}

export class FolderSource implements Source {
  readonly isLocal = true;
  private readonly disks = new LocalDisks();

  constructor(
    private readonly root: string,
    private readonly limits: Limits,
    private readonly hidesDotfiles = false,
  ) {}

  async fetch(path: string, known?: Validators): Promise<Fetched | NotModified> {
    try {
      const file = await resolveInFolder(this.root, path, this.hidesDotfiles);
      const stats = await stat(file, { bigint: true });
      if (!stats.isFile()) throw new Problem('not_found');
      await this.disks.note(file, stats.dev);
      const etag = stampOf(stats);
      if (etag === known?.etag) return {};
      const { sourceSize } = this.limits;
      // The size is that of the open file, since this one may have grown or been replaced by then.
      const bytes = await readWholeFile(file, (size) => {
        refuseLargerThan(sourceSize, size);
      });
      return { bytes: await decompress(bytes, sourceSize), validators: { etag } };
    } catch (error) {
      throw Problem.from(error, MISSING.has(codeOf(error) ?? '') ? 'not_found' : 'origin_failed');
    }
  }

  /** The same inode is the file that `fetch` found to be inside the folder, so links need no second look. */
  isUnchanged(path: string, { etag }: Validators): boolean {
    try {
      return this.disks.holdAll && stampOf(statSync(this.root + sep + path, { bigint: true })) === etag;
    } catch {
      return false;
    }
  }

  async *list(folder: string): AsyncGenerator<string> {
    const entries = await readdir(join(this.root, folder), { withFileTypes: true }).catch(() => []);
    const visible = entries
      .filter(({ name }) => !name.startsWith('.'))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
    for (const entry of visible) if (!entry.isDirectory()) yield folder + entry.name;
    for (const entry of visible) if (entry.isDirectory()) yield* this.list(`${folder}${entry.name}/`);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
