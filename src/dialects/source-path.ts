import { WIDER } from '../drawn-size.js';
import { Problem } from '../errors.js';
import type { Options } from '../plan/request.js';
import { asMountedPath, isRemote } from '../plan/source-paths.js';

/** Longer than any file system or bucket allows. */
const MAX_PATH_LENGTH = 2048;

export function decodeOnce(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Problem('bad_path', 'The path is not percent-encoded UTF-8. Write a percent sign as %25.');
  }
}

/** A decoded path with no way up. What its other slashes mean depends on its mount: see `canonicalSource`. */
export function cleanPath(path: string): string {
  if (path.length > MAX_PATH_LENGTH) throw new Problem('bad_path', 'The path is too long.');
  // Some origins take a backslash for a slash.
  if (/\p{Cc}|(^|[/\\])\.\.?($|[/\\])/u.test(path)) {
    throw new Problem('bad_path', 'The path holds a "." or ".." segment, or a control character.');
  }
  return asMountedPath(path);
}

/** The same for a decoded source, which may be a whole URL. */
export function cleanSource(source: string): string {
  if (!isRemote(source)) return cleanPath(source);
  const url = source.length <= MAX_PATH_LENGTH && URL.canParse(source) ? new URL(source) : undefined;
  if (!url || url.username || url.password)
    throw new Problem('bad_path', 'A remote source must be a URL with no user or password.');
  url.hash = '';
  return url.href;
}

/** A source at the end of a path, where a proxy may have merged the slashes of an unescaped `https://`. */
export function trailingSource(sent: string): string {
  return cleanSource(decodeOnce(sent).replace(/^(https?:\/)(?!\/)/, '$1/'));
}

/** Splits a request target at its first question mark. */
export function splitTarget(target: string): [path: string, query: string] {
  const mark = target.indexOf('?');
  return mark < 0 ? [target, ''] : [target.slice(0, mark), target.slice(mark + 1)];
}

/** Takes the page script's `_w` off the end of a target, and gives the options that it stands for. */
export function splitWider(whole: string): [target: string, options: Pick<Options, 'wider'>] {
  const [added = '', wider] = WIDER.exec(whole) ?? [];
  return [whole.slice(0, whole.length - added.length), Number(wider) > 0 ? { wider: Number(wider) } : {}];
}

/** Leaves out the query, and the slashes around the first segment. */
export function splitFirstSegment(target: string): [first: string, rest: string] {
  const [, first = '', ...rest] = splitTarget(target)[0].split('/');
  return [first, rest.join('/')];
}
