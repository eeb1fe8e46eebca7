import { Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { messageOf } from '../../errors.js';
import { hookParser } from './parser-hook.js';

/** A hit that waits behind a miss, or that closes the connection, must be left to Node. */
const EXPECTED = 'early:/1 early:/2 usual:/miss usual:/3 early:/4 usual:/5';

function ask(path: string, connection = 'keep-alive'): string {
  return `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\n\r\n`;
}

/** Sends pipelined requests through the hook, on a connection in memory, and lists the answers as they came. */
async function rehearse(): Promise<string> {
  let received = '';
  const stream = new Duplex({
    read: () => undefined,
    write: (chunk: Buffer, _, done) => {
      received += chunk.toString();
      done();
    },
  });
  const socket = Object.assign(stream, { setTimeout: () => stream }) as unknown as Socket;
  const waiting: ServerResponse[] = [];
  const server = new Server((_, response) => waiting.push(response));
  const exchange = async (requests: string): Promise<void> => {
    // Unlike a push, this throws here if the hook does.
    socket.emit('data', Buffer.from(requests));
    for (const response of waiting.splice(0)) response.end(`usual:${response.req.url ?? ''}\n`);
    await nextTurn();
  };
  try {
    server.emit('connection', socket);
    hookParser(server, socket, ({ url = '' }) => (url === '/miss' ? undefined : { head: `early:${url}\n` }));
    await exchange(ask('/1') + ask('/2') + ask('/miss') + ask('/3'));
    await exchange(ask('/4') + ask('/5', 'close'));
    return received.match(/(early|usual):\S*/g)?.join(' ') ?? 'none';
  } finally {
    socket.destroy();
  }
}

/** What is wrong with the hook on this Node, if anything. It is tried, since a field may keep its name and change. */
export function findParserHookFault(): Promise<string | undefined> {
  return rehearse().then(
    (answers) => (answers === EXPECTED ? undefined : `The answers were ${answers}`),
    messageOf,
  );
}
