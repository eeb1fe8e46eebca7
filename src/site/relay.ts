import { IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';

import type { Problem } from '../errors.js';
import { pairsOf } from './forwarding.js';
import type { SiteAnswer } from './upstream.js';

function writeHead(response: ServerResponse, { status, reason, headers }: SiteAnswer): void {
  const { method, httpVersion } = response.req;
  const length = headers.get('content-length');
  // Node garbles a file name that is not ASCII if Content-Length comes before it.
  if (headers.has('content-disposition')) headers.delete('content-length').set('content-length', length);
  const isEmpty = method === 'HEAD' || status === 204 || status === 304;
  // Only chunks can be followed by trailers, and Node refuses to announce any otherwise.
  if (length !== undefined || isEmpty || httpVersion !== '1.1') headers.delete('trailer');
  response.writeHead(status, reason?.replace(/[^\t -~\x80-\xff]/g, ''), headers.raw);
}

function end(response: ServerResponse, answer: SiteAnswer): void {
  const trailers = answer.trailers?.() ?? [];
  if (trailers.length > 0) response.addTrailers(pairsOf(trailers));
  response.end();
}

/** Ends an unfinished answer so that the visitor can tell: sends what did arrive, then closes the connection. */
export function cut(response: ServerResponse, { headers }: SiteAnswer): void {
  const { socket } = response;
  if (!socket) response.destroy();
  else if (response.chunkedEncoding || headers.has('content-length')) socket.destroySoon();
  // With HTTP/1.0, which nginx speaks by default, an ordinary close would make the answer look complete.
  else socket.write('', () => socket.destroyed || socket.resetAndDestroy());
}

/** Sends an answer on as it arrives. Either end's failure ends the other. */
export function relay(response: ServerResponse, answer: SiteAnswer): void {
  const { start = [], body } = answer;
  if (response.destroyed) {
    body?.destroy();
    return;
  }
  writeHead(response, answer);
  response.cork();
  for (const part of start) response.write(part);
  if (!body || body.readableEnded || (body instanceof IncomingMessage && body.complete)) {
    // Nothing is left to wait for, so it all goes in one write.
    for (let part: unknown; (part = body?.read());) response.write(part);
    end(response, answer);
    return;
  }
  // Send the headers now, since the first event may be long in coming. `flushHeaders` would encode them as UTF-8.
  if (start.length === 0) response.write('', 'latin1');
  response.uncork();
  if (body.destroyed) {
    cut(response, answer);
    return;
  }
  body.on('data', (chunk: Buffer) => response.writableEnded || response.write(chunk) || body.pause());
  body.on('end', () => {
    if (!response.writableEnded) end(response, answer);
  });
  body.on('error', () => {
    if (!response.writableEnded) cut(response, answer);
  });
  response.on('drain', () => body.resume()).once('close', () => body.destroy());
  body.resume();
}

/** Sends an error in the site's place, so it is plain text and not one of Rightsize's JSON errors. */
export function sendFault(response: ServerResponse, { status, message }: Problem): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const headers = {
    'content-type': 'text/plain; charset=utf-8',
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
    ...(status === 405 && { allow: 'GET, HEAD' }),
  };
  response.writeHead(status, STATUS_CODES[status], headers).end(`${message}\n`);
}
