// Node accepts one connection in each turn of its event loop. On a busy server a turn is long, so the visitors of a
// sudden rush would wait for seconds in the kernel's queue, even for a hit.
import { type Server, Socket } from 'node:net';

/** libc's `accept4` for a listening socket. It gives the new one's descriptor, or -1 if none is waiting. */
export type Accept = (listening: number) => number;

/** The parts of a server that Node's own accepting uses. `close` waits until `_connections` is 0. */
interface Internals {
  readonly _handle?: { readonly fd?: number } | null;
  _connections: number;
}

/** The bound lets those who are connected have their turn too. */
const MOST_IN_A_TURN = 64;

/** Whenever Node has accepted a connection, takes the others that are waiting. */
export function acceptInBatches(server: Server, accept: Accept): void {
  const internals = server as unknown as Internals;
  let isAccepting = false;
  server.on('connection', () => {
    const listening = internals._handle?.fd;
    if (isAccepting || listening === undefined) return;
    isAccepting = true;
    for (let count = 0, fd; count < MOST_IN_A_TURN && (fd = accept(listening)) >= 0; count++) {
      const socket = new Socket({ fd, readable: true, writable: true, allowHalfOpen: true }).setNoDelay();
      internals._connections++;
      server.emit('connection', Object.assign(socket, { server, _server: server }));
    }
    isAccepting = false;
  });
}
