import { isUtf8 } from 'node:buffer';
import { stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { Readable } from 'node:stream';

import send from '@fastify/send';

import { cleanPath, decodeOnce, splitTarget } from '../dialects/source-path.js';
import { Problem } from '../errors.js';
import { secondsOfDate } from '../http-date.js';
import { resolveInFolder } from '../sources/folder.js';
import { Fields } from './fields.js';
import type { SiteAnswer, Upstream, Visit } from './upstream.js';

const CONDITIONS = [
  'if-none-match',
  'if-modified-since',
  'if-match',
  'if-unmodified-since',
  'if-range',
  'range',
  'cache-control',
];

/** Drops dates that are malformed or in the future: the `send` library would read even `9999` as a date. */
function isValid(name: string, value: string | undefined): boolean {
  return name.endsWith('-since') ? secondsOfDate(value) <= Date.now() / 1000 : value !== undefined;
}

/** The `send` library labels all text UTF-8, which would overrule a page that declares another charset. */
function isPlainUtf8(start: Buffer): boolean {
  const head = start.subarray(0, 1024);
  // The last character may be cut.
  const lastAscii = start.findLastIndex((byte) => byte < 0x80);
  return !/charset/i.test(head.toString('latin1')) && isUtf8(start.subarray(0, lastAscii + 1));
}

/**
 * With `errorStatus`, the file is an error page. Conditions and ranges are then ignored, since a 304 or a 206 would
 * seem to be about the missing file.
 */
async function sendFile(
  { method, headers: asked }: Visit,
  file: string,
  errorStatus?: number,
): Promise<SiteAnswer> {
  const isWanted = errorStatus === undefined;
  const given = isWanted ? CONDITIONS.filter((name) => isValid(name, asked.get(name))) : [];
  const conditions = Object.fromEntries(given.map((name) => [name, asked.get(name)]));
  // `send` reads only these two properties of a request.
  const request = { method, headers: conditions } as unknown as Readable;
  const {
    statusCode,
    headers: own,
    stream,
  } = await send(request, encodeURIComponent(basename(file)), {
    root: dirname(file),
    dotfiles: 'allow',
    index: false,
    etag: isWanted,
    lastModified: isWanted,
  });
  const headers = Fields.of(Object.entries(own).flat().map(String));
  const dropCharset = (): void =>
    void headers.set('content-type', headers.get('content-type')?.replace(/;.*/, ''));
  if (headers.get('content-type')?.startsWith('text/css')) dropCharset();
  const onPageStart = (start: Buffer): void => {
    if (!isPlainUtf8(start)) dropCharset();
  };
  // The file is opened already, and that may fail before anyone reads it.
  stream.on('error', () => undefined);
  return { status: errorStatus ?? statusCode, headers, body: stream, onPageStart };
}

/** Serves the files of a folder, as static hosts do: `index.html` for a folder, `/a` from `a.html`, and `404.html`. */
export class Folder implements Upstream {
  constructor(private readonly root: string) {}

  async ask(visit: Visit): Promise<SiteAnswer> {
    const { method, target } = visit;
    if (method !== 'GET' && method !== 'HEAD') throw new Problem('method_not_allowed');
    const [written, query] = splitTarget(target);
    const path = cleanPath(decodeOnce(written));
    const named = await this.find(path);
    if (named && !named.isFolder) return sendFile(visit, named.file);
    const index = named && (await this.find(`${path}/index.html`.replace(/^\//, '')));
    if (index && !written.endsWith('/')) {
      // One leading slash, or the redirect could name another host.
      const location = `${written.replace(/^[/\\]+/, '/')}/${query && `?${query}`}`;
      return { status: 301, headers: Fields.of(['location', location, 'content-length', '0']) };
    }
    const page = index ?? (await this.find(`${path}.html`));
    if (page && !page.isFolder) return sendFile(visit, page.file);
    const missing = await this.find('404.html');
    if (!missing || missing.isFolder) throw new Problem('not_found', 'There is no such file.');
    return sendFile(visit, missing.file, 404);
  }

  private async find(path: string): Promise<{ file: string; isFolder: boolean } | undefined> {
    try {
      const file = await resolveInFolder(this.root, path, true);
      const stats = await stat(file);
      return stats.isFile() || stats.isDirectory() ? { file, isFolder: stats.isDirectory() } : undefined;
    } catch (error) {
      if (error instanceof Problem && error.status >= 500) throw error;
      return undefined;
    }
  }
}
