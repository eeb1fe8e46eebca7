import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, request as sendRequest, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';

import type { Test } from 'tap';

type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

/** A real HTTP origin on loopback. A file is bytes, served with an ETag, or a handler. */
export async function startOrigin(t: Test, files: Record<string, Buffer | Handler>, otherwise?: Handler) {
  const requests: IncomingMessage[] = [];
  const sockets = new Set<Socket>();
  const server = createServer((request, response) => {
    requests.push(request);
    const file = files[decodeURIComponent(new URL(request.url ?? '', 'http://origin').pathname.slice(1))];
    if (typeof file === 'function') file(request, response);
    else if (file) sendFile(file, request, response);
    else if (otherwise) otherwise(request, response);
    else response.writeHead(404).end('Not here');
  });
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => {
    server.close().closeAllConnections();
  };
  t.teardown(stop);
  const { port } = server.address() as AddressInfo;
  return { url: `http://127.0.0.1:${port}`, port, files, requests, sockets, stop };
}

export function sendFile(file: Buffer, request: IncomingMessage, response: ServerResponse) {
  const etag = `"${createHash('sha1').update(file).digest('hex')}"`;
  if (request.headers['if-none-match'] === etag) response.writeHead(304, { etag }).end();
  else response.writeHead(200, { etag, 'content-length': file.length }).end(file);
}

/** A file whose ETag stays the same when it changes. */
export function underOneTag(current: () => Buffer | undefined): Handler {
  return (request, response) => {
    const file = current();
    if (!file) return response.writeHead(404).end();
    return request.headers['if-none-match']
      ? response.writeHead(304).end()
      : response.writeHead(200, { etag: '"one"' }).end(file);
  };
}

export function forward(origin: string, request: IncomingMessage, response: ServerResponse) {
  const { url: path, method, headers } = request;
  const onward = sendRequest(origin, { path, method, headers }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
  );
  request.pipe(onward.on('error', () => response.destroy()));
}

/** A file that is sent only once `release` is called. */
export function held(file: Buffer) {
  let release: () => void = () => undefined;
  const released = new Promise<void>((resolve) => (release = resolve));
  const handler: Handler = (request, response) =>
    released.then(() => {
      sendFile(file, request, response);
    });
  return { handler, release };
}
