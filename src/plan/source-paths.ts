import { posix } from 'node:path';

import { kindOfSource } from '../config/load.js';
import type { SourceSettings } from '../config/schema.js';
import { splitSite, withSite } from './hosts.js';

export interface SourceMatch {
  readonly mount: SourceSettings;
  /** The path below the mount, without a leading slash. */
  readonly inner: string;
  /** Present if the mount has `hosts`. */
  readonly site?: string;
}

/** A path in a mount never looks like this: see `asMountedPath`. */
export function isRemote(source: string): boolean {
  return /^https?:\/\//i.test(source);
}

/** Drops the leading slashes, but keeps one before a path that would otherwise read as a remote URL. */
export function asMountedPath(path: string): string {
  const bare = path.replace(/^\/+/, '');
  return isRemote(bare) ? `/${bare}` : bare;
}

/** A path as a file system reads it, and as many origins do: with no empty segment. */
export function mergeSlashes(path: string): string {
  return path.split('/').filter(Boolean).join('/');
}

function startOf({ at }: SourceSettings): string {
  return at === '/' ? '' : `${at.slice(1)}/`;
}

/**
 * The source with the longest `at` that holds `path`, among the site's own and those with no `hosts`. The site's own
 * wins a tie. Extra slashes never change which, or they would dodge it.
 */
function matchInSite(
  sources: readonly SourceSettings[],
  path: string,
  asked: string | undefined,
): SourceMatch | undefined {
  if (isRemote(path)) return undefined;
  const merged = mergeSlashes(path);
  const rank = ({ at, hosts }: SourceSettings): number => 2 * at.length + (hosts ? 1 : 0);
  let mount: SourceSettings | undefined;
  for (const other of sources) {
    const fits = merged.startsWith(startOf(other)) && (other.hosts?.includes(asked ?? '') ?? true);
    if (fits && (!mount || rank(other) > rank(mount))) mount = other;
  }
  if (!mount) return undefined;
  const site = mount.hosts && asked;
  const start = startOf(mount);
  if (kindOfSource(mount.from) === 'folder') return { mount, site, inner: merged.slice(start.length) };
  // To an origin or a bucket, every slash from the first name below the mount is part of the file's name.
  let inner = path.replace(/^\/+/, '');
  for (let depth = start.split('/').length - 1; depth > 0; depth--) inner = inner.replace(/^[^/]+\/+/, '');
  return { mount, site, inner };
}

/** Where a canonical source path leads. */
export function matchSource(sources: readonly SourceSettings[], source: string): SourceMatch | undefined {
  const [site, path] = splitSite(source);
  return matchInSite(sources, path, site);
}

/** The one spelling of a source, by which caches, purges and patterns know it. */
export function canonicalSource(sources: readonly SourceSettings[], path: string, site?: string): string {
  if (isRemote(path)) return path;
  const match = matchInSite(sources, path, site);
  return match ? withSite(match.site, asMountedPath(startOf(match.mount) + match.inner)) : mergeSlashes(path);
}

/** Whether `text` fits a pattern in which `*` stands for one character or more. Never backtracks. */
export function fitsPattern(pattern: string, text: string): boolean {
  const [first = '', ...rest] = pattern.split('*');
  const last = rest.pop();
  if (last === undefined) return text === pattern;
  if (!text.startsWith(first) || !text.endsWith(last)) return false;
  let end = first.length;
  for (const part of rest) {
    const start = text.indexOf(part, end + 1);
    if (start < 0) return false;
    end = start + part.length;
  }
  return end < text.length - last.length;
}

/** A `*` stays within one folder's name, except that a last segment of `*` alone is every depth below. */
function fitsFolder(pattern: string, folders: readonly string[]): boolean {
  const parts = pattern.split('/').filter(Boolean);
  const isDeepEnough =
    parts.at(-1) === '*' ? folders.length >= parts.length : folders.length === parts.length;
  return isDeepEnough && parts.every((part, depth) => fitsPattern(part, folders[depth] ?? ''));
}

export function isInResizedFolder({ mount, inner }: SourceMatch): boolean {
  const { resizeIn } = mount;
  if (!resizeIn) return true;
  const folders = mergeSlashes(inner).split('/').slice(0, -1);
  // As in .gitignore, the last pattern that fits decides, and one that takes a folder out takes all that is below it.
  const last = resizeIn.findLast((pattern) =>
    pattern.startsWith('!')
      ? fitsFolder(pattern.slice(1), folders) || fitsFolder(`${pattern.slice(1)}/*`, folders)
      : fitsFolder(pattern, folders),
  );
  return last === undefined ? resizeIn[0]?.startsWith('!') === true : !last.startsWith('!');
}

/** The path of a ready-made thumbnail, if this source holds them. */
export function thumbnailPath(
  sources: readonly SourceSettings[],
  { mount, inner, site }: SourceMatch,
  style: string,
): string | undefined {
  if (mount.stylePath === undefined) return undefined;
  // Joining would drop the source's empty segments, so each is held by a character that no path has.
  const { dir, base, name, ext } = posix.parse(inner.replace(/\/+$/, '').replace(/\/(?=\/)/g, '/\0'));
  const parts: Record<string, string> = {
    dirname: dir,
    filename: base,
    basename: name,
    extension: ext.slice(1),
    style,
  };
  const path = mount.stylePath.replace(
    /:(dirname|filename|basename|extension|style)/g,
    (_, key: string) => parts[key] ?? '',
  );
  // Joined to the root first, so that no `..` can climb out of the mount.
  return canonicalSource(sources, posix.join(mount.at, posix.join('/', path)).replaceAll('\0', ''), site);
}
