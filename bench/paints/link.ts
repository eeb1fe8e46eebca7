// A slow link on loopback: a relay that delays what passes, and limits what all of its connections download together.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface Link {
  readonly bitsPerSecond: number;
  readonly roundTripMs: number;
}

export interface Relay {
  readonly port: number;
  /** It slows the connections that begin while it is set, for as long as it is set. */
  link: Link | undefined;
  stop(): void;
}

const PIECE_BYTES = 3000;

/** With no `link` it only passes bytes on. */
export async function startRelay(socketPath: string, first?: Link): Promise<Relay> {
  const state = { link: first };
  const oneWayMs = (): number => (state.link?.roundTripMs ?? 0) / 2;
  const open = new Set<Socket>();
  let freeAt = 0;
  const server = createServer({ noDelay: true }, (browser) => {
    const upstream = connect(socketPath);
    // TCP's handshake takes a round trip.
    const readyAt = performance.now() + 2 * oneWayMs();
    const inOrder = (): ((at: number, step: () => void) => void) => {
      let last = Promise.resolve();
      return (at, step) => {
        last = last
          .then(() => new Promise((resolve) => setTimeout(resolve, at - performance.now())))
          .then(step);
      };
    };
    const [up, down] = [inOrder(), inOrder()];
    for (const socket of [browser, upstream]) open.add(socket.on('error', () => undefined));
    if (!state.link) {
      browser.pipe(upstream).pipe(browser);
      return;
    }
    browser.on('data', (chunk) => {
      up(Math.max(readyAt, performance.now()) + oneWayMs(), () => upstream.write(chunk));
    });
    upstream.on('data', (chunk) => {
      const { link } = state;
      if (!link) {
        down(0, () => browser.write(chunk));
        return;
      }
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        const piece = chunk.subarray(at, at + PIECE_BYTES);
        freeAt = Math.max(freeAt, performance.now()) + (piece.length * 8000) / link.bitsPerSecond;
        down(freeAt + oneWayMs(), () => browser.write(piece));
      }
      // What waits must wait in nginx, which alone can put it in order.
      upstream.pause();
      setTimeout(() => upstream.resume(), freeAt - performance.now() - 10);
    });
    browser.on('close', () => upstream.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(state, {
    port: (server.address() as AddressInfo).port,
    stop: () => {
      server.close();
      for (const socket of open) socket.destroy();
    },
  });
}
