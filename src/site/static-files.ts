import { isUtf8 } from 'node:buffer';
import { stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { Readable } from 'node:stream';

import fastifyStatic from '@fastify/static';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';

import { cleanPath, decodeOnce, splitTarget } from '../dialects/source-path.js';
import { Problem } from '../errors.js';
import { resolveInFolder } from '../sources/folder.js';
import type { SiteAnswer } from './send-answer.js';

/** The plugin calls all text UTF-8, which would overrule a page or a style sheet that says otherwise. */
function isPlainUtf8(start: Buffer): boolean {
  const head = start.subarray(0, 1024);
  // The last character may be cut.
  const lastAscii = start.findLastIndex((byte) => byte < 0x80);
  return !/charset/i.test(head.toString('latin1')) && isUtf8(start.subarray(0, lastAscii + 1));
}

async function find(folder: string, path: string): Promise<{ file: string; isFolder: boolean } | undefined> {
  try {
    const file = await resolveInFolder(folder, path, true);
    const stats = await stat(file);
    return stats.isFile() || stats.isDirectory() ? { file, isFolder: stats.isDirectory() } : undefined;
  } catch (error) {
    if (error instanceof Problem && error.status >= 500) throw error;
    return undefined;
  }
}

/** Serves the files of a folder, as static hosts do: `index.html` for a folder, `/a` from `a.html`, and `404.html`. */
export async function addStaticFiles(
  app: FastifyInstance,
  folder: string,
): Promise<(reply: FastifyReply) => Promise<SiteAnswer>> {
  await app.register(fastifyStatic, { serve: false, index: false, dotfiles: 'allow' });
  const waiting = new WeakMap<FastifyRequest, (body: unknown) => void>();
  // The answer is taken just before Fastify would send it, and so `done` is not called for it.
  app.addHook('onSend', (request, _reply, body, done) => {
    const take = waiting.get(request);
    if (take) take(body);
    else done(null, body);
  });

  const send = (reply: FastifyReply, file: string, status?: number): Promise<SiteAnswer> =>
    new Promise((resolve) => {
      waiting.set(reply.request, (body) => {
        const headers = { ...reply.getHeaders() } as SiteAnswer['headers'];
        const dropCharset = (): void =>
          void (headers['content-type'] = String(headers['content-type']).replace(/;.*/, ''));
        if (String(headers['content-type']).startsWith('text/css')) dropCharset();
        const onPageStart = (start: Buffer): void => {
          if (!isPlainUtf8(start)) dropCharset();
        };
        resolve({
          status: status ?? reply.statusCode,
          headers,
          onPageStart,
          body:
            body instanceof Readable
              ? body
              : Readable.from(typeof body === 'string' ? [Buffer.from(body)] : []),
        });
      });
      const isErrorPage = status !== undefined;
      // A 304 or a part of the error page would be taken for one of the missing file.
      if (isErrorPage)
        for (const name of ['if-none-match', 'if-modified-since', 'if-match', 'if-unmodified-since', 'range'])
          reply.request.raw.headers[name] = undefined;
      reply.sendFile(basename(file), dirname(file), isErrorPage ? { etag: false, lastModified: false } : {});
    });

  return async (reply) => {
    const { method, originalUrl } = reply.request;
    if (method !== 'GET' && method !== 'HEAD') throw new Problem('method_not_allowed');
    const [written, query] = splitTarget(originalUrl);
    const path = cleanPath(decodeOnce(written));
    const named = await find(folder, path);
    if (named && !named.isFolder) return send(reply, named.file);
    const index = named && (await find(folder, `${path}/index.html`.replace(/^\//, '')));
    if (index && !written.endsWith('/')) {
      // One leading slash, or the redirect could name another host.
      const location = `${written.replace(/^[/\\]+/, '/')}/${query && `?${query}`}`;
      return { status: 301, headers: { location, 'content-length': 0 }, body: Readable.from([]) };
    }
    const page = index ?? (await find(folder, `${path}.html`));
    if (page && !page.isFolder) return send(reply, page.file);
    const missing = await find(folder, '404.html');
    if (!missing || missing.isFolder) throw new Problem('not_found', 'There is no such file.');
    return send(reply, missing.file, 404);
  };
}
