import type { ClientRequest, IncomingMessage } from 'node:http';

import { pairsOf } from './forwarding.js';

/** How long the rest of a refused upload is read, as nginx's `lingering_time`. */
const LINGER_MS = 30_000;

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/**
 * Sends a visitor's body on. The origin may answer before it has all of it, and may then go on reading or hang up.
 * What it does not take is read and dropped, since closing a connection with unread bytes would lose the answer.
 */
export function upload(request: IncomingMessage, onward: ClientRequest): void {
  const { socket } = request;
  // Not `pipe`, since Node emits no `drain` once the answer has ended.
  const send = (chunk: Buffer): void => {
    request.pause();
    onward.write(chunk, () => request.resume());
  };
  // Abort only an unfinished upload. After a complete one, a slow origin may still be reading when the visitor leaves.
  const abort = (): void => {
    if (!request.complete) onward.destroy();
  };
  const linger = (): void => {
    const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    request.once('end', () => {
      clearTimeout(timer);
    });
  };
  socket.once('close', abort);
  // Send the headers now, since the origin may answer before the body. `flushHeaders` would encode them as UTF-8.
  onward.write('', 'latin1');
  request.on('data', send).once('end', () => {
    socket.off('close', abort);
    if (onward.destroyed) return;
    onward.addTrailers(pairsOf(request.rawTrailers));
    onward.end();
  });
  const drop = (): void => {
    onward.off('close', drop).off('error', drop);
    request.off('data', send).resume();
    if (!request.complete) linger();
  };
  // A request that never got a connection emits 'error' but no 'close'.
  onward.on('close', drop).on('error', drop);
  onward.once('response', () => {
    if (request.complete) return;
    // Node calls `destroySoon` after a connection's last answer. Only half-close, so that the visitor can read it first.
    socket.destroySoon = (): void =>
      void socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  });
}
