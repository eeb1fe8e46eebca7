import { once } from 'node:events';
import { createServer, type IncomingMessage, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';

import { serveCommand, serving } from '../support/command.js';
import { startOrigin } from '../support/origin.js';
import { folderOf } from '../support/server.js';

await t.test('an origin may answer an upload before it has all arrived', async (t) => {
  const app = await startOrigin(t, {}, (_, response) =>
    response.writeHead(413, { connection: 'close' }).end('Too large'),
  );
  const site = await serving(t, serveCommand(app.url, '--site', '--cache-dir', folderOf()));
  for (let round = 0; round < 5; round++) {
    const upload = request(site.origin, { method: 'POST', headers: { 'content-length': 3 * 1024 ** 2 } });
    upload.on('error', () => undefined).write(Buffer.alloc(100_000));
    const [answer] = (await once(upload, 'response')) as [IncomingMessage];
    t.same([answer.statusCode, await text(answer)], [413, 'Too large']);
    upload.destroy();
  }
  t.equal((await site.get('/_rightsize/healthz')).status, 200);
});

await t.test('an origin may repeat a header that usually comes once', async (t) => {
  const app = await startOrigin(t, {}, (_, { socket }) =>
    socket?.end(
      'HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: keep-alive\r\nConnection: close\r\n\r\ndata: 1\n\n',
    ),
  );
  const site = await serving(t, serveCommand(app.url, '--site', '--cache-dir', folderOf()));
  t.hasStrict(await site.get('/events'), { status: 200, body: Buffer.from('data: 1\n\n') });
  t.equal((await site.get('/_rightsize/healthz')).status, 200);
});

await t.test('SIGTERM ends event streams and WebSockets, and does not wait for them', async (t) => {
  const app = createServer(({ url = '' }, response) => {
    response.writeHead(200, { 'content-type': url.slice(1) }).write('data: 1\n\n');
  });
  const sockets = new WebSocketServer({ server: app });
  await once(app.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    sockets.close();
    app.close().closeAllConnections();
  });
  const url = `http://127.0.0.1:${(app.address() as AddressInfo).port}`;
  // A stop that waited for them would outlast the test.
  const site = await serving(t, serveCommand(url, '--site', '--cache-dir', folderOf()), {
    env: { RIGHTSIZE_SHUTDOWN_TIMEOUT: '1h' },
  });
  const open = async (type: string) =>
    ((await once(request(`${site.origin}/${type}`).end(), 'response')) as [IncomingMessage])[0];
  const [events, video] = [await open('text/event-stream'), await open('video/mp4')];
  const socket = new WebSocket(site.origin.replace('http', 'ws'));
  await once(socket, 'open');

  site.child.kill('SIGTERM');
  const [{ code, stdout, stderr }, heard] = await Promise.all([
    site.ended,
    text(events),
    once(socket, 'close'),
    t.rejects(text(video), { code: 'ECONNRESET' }, 'a part of a file does not look like the whole'),
  ]);
  t.same({ code, stderr, heard }, { code: 0, stderr: '', heard: 'data: 1\n\n' });
  t.notMatch(stdout, '"code":"uncaught"');
});
