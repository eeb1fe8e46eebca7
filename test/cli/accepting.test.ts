import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { type AddressInfo, connect } from 'node:net';
import { text } from 'node:stream/consumers';

import t from 'tap';

import { acceptInBatches } from '#src/cli/accepting.js';

const onlyLinux = { skip: process.platform !== 'linux' && 'it needs glibc' };

await t.test('waiting connections are taken together, and closing waits for them', onlyLinux, async (t) => {
  const koffi = createRequire(import.meta.url)('koffi') as {
    load(name: string): { func(text: string): (...values: number[]) => number };
  };
  const accept4 = koffi.load('libc.so.6').func('int accept4(int, size_t, size_t, int)');
  const [answers, events] = [[] as (() => void)[], [] as string[]];
  const server = createServer(({ socket }, response) => {
    answers.push(() => response.end(socket.remoteAddress));
    if (answers.length === 20) server.emit('all');
  });
  let taken = 0;
  acceptInBatches(server, (listening) => {
    const fd = accept4(listening, 0, 0, 0);
    if (fd >= 0) taken++;
    return fd;
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const replies = Array.from({ length: 20 }, () => {
    const socket = connect((server.address() as AddressInfo).port, '127.0.0.1');
    socket.write('GET / HTTP/1.0\r\n\r\n');
    return text(socket);
  });
  await once(server, 'all');
  t.ok(taken > 0, "some did not wait for Node's next turn");

  const closed = once(server.close(), 'close').then(() => events.push('closed'));
  for (const [index, answer] of answers.entries()) {
    events.push('answered');
    answer();
    t.match(await replies[index], /^HTTP\/1.1 200[^]*127\.0\.0\.1$/);
  }
  await closed;
  t.equal(events.indexOf('closed'), 20);
});
