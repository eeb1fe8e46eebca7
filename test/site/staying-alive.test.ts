import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';

import t from 'tap';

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
