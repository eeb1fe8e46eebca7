import { stat } from 'node:fs/promises';

import { kindOfSource } from '../config/load.js';
import type { Limits, Settings, SourceSettings } from '../config/schema.js';
import { digestOf } from '../digest.js';
import { Problem, SettingsError } from '../errors.js';
import { findMount } from '../plan/mounts.js';
import { FolderSource } from './folder.js';
import type { Source } from './source.js';

/** Where one source path leads. */
export interface Location {
  /** Names the file in caches. It changes when the path is mounted from somewhere else. */
  readonly id: string;
  readonly path: string;
  readonly source: Source;
  readonly inner: string;
}

/** The clients for origins and buckets are slow to load, so each is loaded only when it is configured. */
async function openSource(mount: SourceSettings, index: number, limits: Limits): Promise<Source> {
  const kind = kindOfSource(mount.from);
  if (kind === 'http') return new (await import('./http.js')).HttpSource(mount, limits);
  if (kind === 's3') return new (await import('./s3.js')).S3Source(mount, limits);
  const stats = await stat(mount.from).catch(() => undefined);
  if (stats?.isDirectory()) return new FolderSource(mount.from, limits);
  const found = stats ? 'a file' : 'nothing';
  throw new SettingsError(`sources[${index}].from: expected a folder, found ${found} at ${mount.from}`);
}

/** Credentials are left out, so that rotating them keeps the cache. */
function identityOf({ from, endpoint = '' }: SourceSettings): string {
  return `${endpoint} ${kindOfSource(from) === 'http' ? from.replace(/\/\/[^/]*@/, '//') : from}`;
}

export class MountedSources {
  private constructor(
    private readonly mounts: readonly SourceSettings[],
    private readonly sources: ReadonlyMap<SourceSettings, Source>,
  ) {}

  static async open({ sources: mounts, limits }: Settings): Promise<MountedSources> {
    const sources = new Map<SourceSettings, Source>();
    for (const [index, mount] of mounts.entries()) sources.set(mount, await openSource(mount, index, limits));
    return new MountedSources(mounts, sources);
  }

  locate(path: string): Location {
    const mounted = findMount(this.mounts, path);
    const source = mounted && this.sources.get(mounted.mount);
    if (!source || mounted.inner === '') throw new Problem('not_found');
    const { mount, inner } = mounted;
    return { id: digestOf([identityOf(mount), mount.at, inner].join('\0')), path, source, inner };
  }

  async close(): Promise<void> {
    await Promise.all([...this.sources.values()].map((source) => source.close()));
  }
}
