import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, stat, unlink } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';

import { codeOf } from '../errors.js';
import { ReadThread } from './read-thread.js';
import { readWholeFile, writeWholeFile } from '../whole-file.js';
import { FORMAT_VERSION } from './entry-file.js';

export interface StoredFile {
  readonly id: string;
  readonly size: number;
  readonly usedAt: number;
}

/** Only files with names like these are ever counted or deleted. */
const ENTRY_NAME = /^[\da-f]{32}-[\w.]+$/;
const SHARD_NAME = /^[\da-f]{2}$/;

/** Holds any header: a source path is at most a few thousand bytes. */
const HEAD_BYTES = 16_384;

function unlessMissing<T>(fallback: T): (error: unknown) => T {
  return (error) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return fallback;
    throw error;
  };
}

/** The cache folder: `v<format>/<first two characters of the id>/<id>`, and `v<format>/tmp` for unfinished files. */
export class DiskFiles {
  private readonly root: string;
  private readonly unfinished: string;
  private readonly reader: ReadThread;

  constructor(folder: string, mostReadBytes: number) {
    this.reader = new ReadThread(mostReadBytes);
    this.root = join(folder, `v${FORMAT_VERSION}`);
    this.unfinished = join(this.root, 'tmp');
  }

  static shardOf(id: string): string {
    return id.slice(0, 2);
  }

  read(id: string): Promise<Buffer | undefined> {
    return readWholeFile(this.pathOf(id)).catch(unlessMissing(undefined));
  }

  /** For a small file. It is quicker than the pool's three trips, and gives nothing if the thread cannot help. */
  readOnThread(id: string, size: number): Promise<Buffer | undefined> {
    return this.reader.read(this.pathOf(id), size);
  }

  close(): void {
    this.reader.close();
  }

  async readHead(id: string): Promise<Buffer | undefined> {
    const file = await open(this.pathOf(id)).catch(unlessMissing(undefined));
    try {
      const head = await file?.read(Buffer.allocUnsafe(HEAD_BYTES));
      return head?.buffer.subarray(0, head.bytesRead);
    } finally {
      await file?.close();
    }
  }

  /** A reader sees the whole file or none of it. Folders are made when they turn out to be missing. */
  async write(id: string, parts: readonly Buffer[]): Promise<{ isNewFolder: boolean }> {
    const temporary = join(this.unfinished, randomUUID());
    let isNewFolder = false;
    const inFolderOf = async (path: string, step: () => Promise<void>): Promise<void> => {
      const isDone = await step().then(() => true, unlessMissing(false));
      if (isDone) return;
      if ((await mkdir(this.root, { recursive: true })) !== undefined) isNewFolder = true;
      await mkdir(dirname(path), { recursive: true }).then(step);
    };
    try {
      await inFolderOf(temporary, () => writeWholeFile(temporary, parts));
      await inFolderOf(this.pathOf(id), () => rename(temporary, this.pathOf(id)));
      return { isNewFolder };
    } catch (error) {
      await unlink(temporary).catch(() => undefined);
      throw error;
    }
  }

  delete(id: string): Promise<void> {
    return unlink(this.pathOf(id)).catch(unlessMissing(undefined));
  }

  clearUnfinished(): Promise<void> {
    return rm(this.unfinished, { recursive: true, force: true });
  }

  async shards(): Promise<string[]> {
    return (await readdir(this.root).catch(unlessMissing([]))).filter((name) => SHARD_NAME.test(name));
  }

  async idsIn(shard: string): Promise<string[]> {
    const names = await readdir(join(this.root, shard)).catch(unlessMissing([]));
    return names.filter((name) => ENTRY_NAME.test(name) && name.startsWith(shard));
  }

  async describe(id: string): Promise<StoredFile | undefined> {
    const stats = await stat(this.pathOf(id)).catch(unlessMissing(undefined));
    return stats && { id, size: stats.size, usedAt: Math.max(stats.atimeMs, stats.mtimeMs) };
  }

  private pathOf(id: string): string {
    return `${this.root}${sep}${DiskFiles.shardOf(id)}${sep}${id}`;
  }
}
