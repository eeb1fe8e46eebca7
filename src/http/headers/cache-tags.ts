import { digestOf } from '../../digest.js';
import { isRemote } from '../../plan/source-paths.js';

/** Google Cloud CDN caches nothing with a longer tag. Tags are ASCII, so a character is a byte. */
const MAX_TAG_LENGTH = 120;

/** With a watermark's tags that makes 18, well within the same CDN's 50 tags and 4096 bytes. */
const MAX_FOLDERS = 8;

function tagOf(path: string, ending = ''): string {
  const tag = encodeURIComponent(path).replaceAll('%2F', '/').replaceAll('*', '%2A') + ending;
  return tag.length <= MAX_TAG_LENGTH ? tag : digestOf(tag);
}

/** The tags that let a CDN purge as the admin route does: the source's path, and each folder above it with `*`. */
export function cacheTagsOf(source: string): string[] {
  // A site's name counts as its top folder.
  const path = source.replace(/^\/\//, '');
  const named = isRemote(path) ? (path.split('?')[0] ?? '') : path;
  const folders = [...named.matchAll(/[^:/]\//g)]
    .slice(0, MAX_FOLDERS)
    .map(({ index }) => named.slice(0, index + 2));
  return [tagOf(path), ...folders.map((folder) => tagOf(folder, '*'))];
}
