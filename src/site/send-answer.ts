import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';

import type { FastifyReply } from 'fastify';

import { injectionFor, rewritePage, rewrittenHeaders, startOf } from './page-rewriter.js';

/** What the site itself answers. */
export interface SiteAnswer {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body: Readable;
  /** Lets a page's headers depend on its first bytes. */
  readonly onPageStart?: (first: Buffer) => void;
}

/** Either end's failure ends the other. A cut answer must look cut, so the connection is dropped. */
function pipe(body: Readable, response: ServerResponse): void {
  body.on('error', () => response.destroy()).pipe(response);
  response.once('close', () => body.destroy());
  if (response.destroyed) body.destroy();
  else if (body.errored) response.destroy();
}

/** Node garbles a file name that is not ASCII if Content-Length comes before it. */
function writeHead(response: ServerResponse, status: number, headers: OutgoingHttpHeaders): void {
  response.writeHead(
    status,
    'content-disposition' in headers ? { 'content-disposition': '', ...headers } : headers,
  );
}

/** Streams the site's answer to the visitor, with the script if it is a page. It says whether it was one. */
export async function sendAnswer(
  reply: FastifyReply,
  { status, headers, body, onPageStart }: SiteAnswer,
  scriptSrc: string,
): Promise<boolean> {
  const { raw: response, request } = reply.hijack();
  const injection = injectionFor(
    request.raw,
    status,
    headers,
    scriptSrc,
    () => `${request.protocol}://${request.host}`,
  );
  const start =
    injection && request.method !== 'HEAD'
      ? await startOf(body, Number(headers['content-length']))
      : undefined;
  if (!injection || !start) {
    writeHead(response, status, injection && request.method === 'HEAD' ? rewrittenHeaders(headers) : headers);
    // Events may be long in coming, and the visitor's script waits for the head. flushHeaders would send it as UTF-8.
    if (headers['content-length'] === undefined && body.readableLength === 0) response.write('', 'latin1');
    pipe(body, response);
    return false;
  }
  onPageStart?.(start.first);
  const page = rewritePage(headers, start, body, injection);
  writeHead(response, status, page.headers);
  response.cork();
  for (const part of page.start) response.write(part);
  if (page.rest) {
    response.uncork();
    pipe(page.rest, response);
  } else response.end();
  return true;
}
