import { stat } from 'node:fs/promises';
import { posix } from 'node:path';

import { kindOfSource } from '../config/load.js';
import type { Settings, SourceSettings } from '../config/schema.js';
import { digestOf } from '../digest.js';
import { Problem, SettingsError } from '../errors.js';
import { isNamedLikeImage } from '../formats.js';
import { splitSite, withSite } from '../plan/hosts.js';
import { canonicalSource, isRemote, matchSource } from '../plan/source-paths.js';
import { Backoff } from './backoff.js';
import { FolderSource } from './folder.js';
import type { RemoteSource } from './remote.js';
import type { Source } from './source.js';

/** Where one source path leads. */
export interface Location {
  /** Names the file in caches. It changes when the path is mounted from somewhere else. */
  readonly id: string;
  readonly path: string;
  /** The mount or remote host. Its files stall together. */
  readonly home: string;
  readonly source: Source;
  readonly inner: string;
}

/** Gives a source of the caller's own for a folder or an origin. */
export type OpenSource = (mount: SourceSettings) => Source;

/** The clients for origins and buckets are slow to load, so each is loaded only when it is configured. */
async function openSource(
  mount: SourceSettings,
  index: number,
  settings: Settings,
  backoff: Backoff,
  openOwn?: OpenSource,
): Promise<Source> {
  const { limits } = settings;
  const kind = kindOfSource(mount.from);
  if (kind === 'http')
    return openOwn?.(mount) ?? new (await import('./http.js')).HttpSource(mount, limits, backoff);
  if (kind === 's3') return new (await import('./s3.js')).S3Source(mount, limits, backoff);
  const stats = await stat(mount.from).catch(() => undefined);
  if (stats?.isDirectory()) return openOwn?.(mount) ?? new FolderSource(mount.from, limits);
  const found = stats ? 'a file' : 'nothing';
  throw new SettingsError(`sources[${index}].from: expected a folder, found ${found} at ${mount.from}`);
}

/** Credentials are left out, so that rotating them keeps the cache. */
function identityOf({ from, endpoint = '' }: SourceSettings): string {
  return `${endpoint} ${kindOfSource(from) === 'http' ? from.replace(/\/\/[^/]*@/, '//') : from}`;
}

/** A mount's `Location.home`. */
export function homeOf({ at, hosts }: SourceSettings): string {
  return hosts ? withSite(hosts[0], at.slice(1)) : at;
}

export class SourceRouter {
  private constructor(
    private readonly mounts: readonly SourceSettings[],
    private readonly sources: ReadonlyMap<SourceSettings, Source>,
    private readonly remote?: RemoteSource,
  ) {}

  /** All sources share `backoff`, since several may lead to one origin. */
  static async open(
    settings: Settings,
    backoff = new Backoff(),
    openOwn?: OpenSource,
  ): Promise<SourceRouter> {
    const {
      sources: mounts,
      limits,
      remote: { allow },
    } = settings;
    const sources = new Map<SourceSettings, Source>();
    for (const [index, mount] of mounts.entries())
      sources.set(mount, await openSource(mount, index, settings, backoff, openOwn));
    const remote =
      allow.length > 0 ? new (await import('./remote.js')).RemoteSource(allow, limits, backoff) : undefined;
    return new SourceRouter(mounts, sources, remote);
  }

  locate(path: string): Location {
    if (isRemote(path)) {
      if (!this.remote) throw new Problem('remote_not_allowed');
      this.remote.admit(new URL(path));
      return { id: digestOf(path), path, home: new URL(path).host, source: this.remote, inner: path };
    }
    const match = matchSource(this.mounts, path);
    const source = match && this.sources.get(match.mount);
    if (!source || match.inner === '') throw new Problem('not_found');
    const { mount, inner, site } = match;
    return {
      id: digestOf([identityOf(mount), homeOf(mount), inner].join('\0')),
      path: canonicalSource(this.mounts, splitSite(path)[1], site),
      home: homeOf(mount),
      source,
      inner,
    };
  }

  groupsQueries(path: string): boolean {
    const mount = matchSource(this.mounts, path)?.mount;
    return mount !== undefined && this.sources.get(mount)?.groupsQueries === true;
  }

  /** A site's paths below `folder` that are named like images and pass `matches`. An HTTP origin has no list. */
  async list(
    folder: string,
    matches: (path: string) => boolean,
    { limit = Infinity, site }: { limit?: number; site?: string } = {},
  ): Promise<string[]> {
    const paths: string[] = [];
    const wanted = folder === '' ? '/' : `/${folder.replace(/^\//, '')}/`;
    for (const [mount, source] of this.sources) {
      const root = posix.join(mount.at, '/');
      if (!source.list || mount.hosts?.includes(site ?? '') === false) continue;
      if (!(wanted.startsWith(root) || root.startsWith(wanted))) continue;
      for await (const inner of source.list(wanted.slice(root.length))) {
        const path = root.slice(1) + inner;
        const canonical = canonicalSource(this.mounts, path, site);
        const isImage = isNamedLikeImage(path) && matchSource(this.mounts, canonical)?.mount === mount;
        // No URL can name a key that starts with a slash.
        const isReachable = splitSite(canonical)[1] === path;
        if (isImage && isReachable && matches(path) && paths.push(path) >= limit) return paths;
      }
    }
    return paths;
  }

  async close(): Promise<void> {
    await Promise.all([...this.sources.values(), this.remote].map(async (source) => source?.close()));
  }
}
