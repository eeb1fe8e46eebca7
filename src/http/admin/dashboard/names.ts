// What the dashboard may show of a path or a URL. A query's values, a signature and a password may all be secrets.
import { basename } from 'node:path';

import { redactTarget } from '../../../config/secrets.js';
import { type Mount, mountOf, tryParse } from '../../../dialects/mounts.js';
import { splitTarget } from '../../../dialects/source-path.js';

const MAX_LENGTH = 240;

/** The end is kept too, since it has the file's name. */
function shortened(text: string): string {
  return text.length > MAX_LENGTH
    ? `${text.slice(0, MAX_LENGTH / 2)}…${text.slice(1 - MAX_LENGTH / 2)}`
    : text;
}

export function sourceName(source: string): string {
  const [path, query] = splitTarget(source.replace(/^\/\//, ''));
  if (query === '') return shortened(path);
  // A part that does not look like name=value may be a bare token.
  const names = query.split('&').map((part) => `${/^[\w.-]{1,20}=(?=[^=])/.exec(part)?.[0] ?? ''}…`);
  return shortened(`${path}?${names.join('&')}`);
}

/** The source that a URL asks for. Of one that cannot be read, it is as much as can hold no secret. */
export function requestName(
  url: string,
  site: string | undefined,
  mounts: readonly Mount[],
  ownRoot: string,
): string {
  const mount = mountOf(mounts, url);
  if (!mount) return '…';
  const request = tryParse(mounts, url, site);
  if (request) return sourceName(request.source) || '/';
  // Other servers' URLs have their signature, and an encoded source, in the path.
  if (mount.root !== ownRoot && mount.root !== '') return `${mount.root}/…`;
  return shortened(redactTarget(url).replace(/(https?(?::|%3A)).*(@|%40)/i, '$1//…@'));
}

/** An origin or a bucket without its credentials or query, or a folder without the way to it. */
export function originName(from: string): string {
  return /^[a-z\d]+:\/\//i.test(from)
    ? splitTarget(from.replace(/\/\/[^/]*@/, '//'))[0]
    : `${basename(from)}/`;
}
