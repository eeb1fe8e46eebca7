import { type IncomingMessage, request as plainRequest, type Server } from 'node:http';
import { request as secureRequest } from 'node:https';
import { type Duplex, pipeline } from 'node:stream';

import { forwardedHeaders, forwardedTarget, type Upstream } from './forwarding.js';

function headOf(
  { statusCode = 502, statusMessage = '', rawHeaders }: IncomingMessage,
  isClosing: boolean,
): Buffer {
  const lines = [`HTTP/1.1 ${statusCode} ${statusMessage}`];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] ?? '';
    if (!isClosing || !/^(connection|keep-alive|transfer-encoding)$/i.test(name))
      lines.push(`${name}: ${rawHeaders[at + 1] ?? ''}`);
  }
  return Buffer.from(
    `${[...lines, ...(isClosing ? ['Connection: close'] : [])].join('\r\n')}\r\n\r\n`,
    'latin1',
  );
}

/**
 * Joins a visitor's WebSocket to the origin's, byte for byte. The origin itself accepts or refuses it, so its
 * status, cookies, subprotocol and extensions all reach the visitor.
 */
export function tunnel(
  request: IncomingMessage,
  visitor: Duplex,
  early: Buffer,
  upstream: Upstream,
  onFault: (error: unknown) => void,
): void {
  const refuse = (status: string): void =>
    void visitor.end(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () =>
      visitor.destroy(),
    );
  const ignore = (): void => undefined;
  visitor.on('error', ignore);
  const path = request.url?.startsWith('/') ? forwardedTarget(request.url, upstream) : undefined;
  if (path === undefined) {
    refuse('400 Bad Request');
    return;
  }
  const headers = {
    ...forwardedHeaders(request, upstream),
    connection: 'Upgrade',
    upgrade: request.headers.upgrade,
  };
  const send = upstream.url.protocol === 'https:' ? secureRequest : plainRequest;
  const onward = send(upstream.url.origin, { method: request.method, path, headers, agent: false });
  visitor.once('close', () => onward.destroy());
  onward.on('upgrade', (answer, origin, first) => {
    visitor.write(Buffer.concat([headOf(answer, false), first]));
    origin.write(early);
    pipeline(visitor, origin, ignore);
    pipeline(origin, visitor, () => visitor.destroy());
  });
  onward.on('response', (answer) => {
    visitor.write(headOf(answer, true));
    pipeline(answer, visitor, () => visitor.destroy());
  });
  onward.on('error', (error) => {
    if (!visitor.writable) return;
    onFault(error);
    refuse('502 Bad Gateway');
  });
  onward.end();
}

/** Clients such as curl and Java's offer HTTP/2 with an ordinary request. It is read again without the offer. */
export function declineUpgrade(
  server: Server,
  { method = 'GET', url = '/', httpVersion, rawHeaders }: IncomingMessage,
  socket: Duplex,
  early: Buffer,
): void {
  const lines = [`${method} ${url} HTTP/${httpVersion}`];
  for (let at = 0; at < rawHeaders.length; at += 2)
    if (rawHeaders[at]?.toLowerCase() !== 'upgrade')
      lines.push(`${rawHeaders[at] ?? ''}: ${rawHeaders[at + 1] ?? ''}`);
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), early]));
  server.emit('connection', socket);
}
