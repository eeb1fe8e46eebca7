import { type ClientRequest, type IncomingMessage, STATUS_CODES } from 'node:http';
import { type Duplex, pipeline } from 'node:stream';

import { endToEndHeaders, headOf } from './forwarding.js';

export function refuseUpgrade(visitor: Duplex, status: number): void {
  visitor.end(
    headOf(status, STATUS_CODES[status] ?? '', ['Connection', 'close', 'Content-Length', '0']),
    () => visitor.destroy(),
  );
}

/**
 * Joins a visitor's WebSocket to the origin's, byte for byte. The origin itself accepts or refuses it, so its
 * status, cookies, subprotocol and extensions all reach the visitor.
 */
export function tunnel(
  visitor: Duplex,
  early: Buffer,
  onward: ClientRequest,
  onFault: (error: unknown) => void,
): void {
  let isAnswered = false;
  const writeHead = ({ statusCode = 502, statusMessage = '' }: IncomingMessage, headers: string[]): void => {
    isAnswered = true;
    visitor.write(headOf(statusCode, statusMessage, headers));
  };
  visitor.once('close', () => onward.destroy());
  onward.on('upgrade', (answer, origin, first) => {
    writeHead(answer, answer.rawHeaders);
    visitor.write(first);
    origin.write(early);
    visitor.once('close', () => origin.destroy()).pipe(origin);
    // What the origin said last still reaches the visitor.
    origin.on('error', () => undefined).once('close', () => visitor.end(() => visitor.destroy()));
    origin.pipe(visitor);
  });
  onward.on('response', (answer) => {
    writeHead(answer, endToEndHeaders(answer).add('connection', 'close').raw);
    pipeline(answer, visitor, () => visitor.destroy());
  });
  onward.on('error', (error) => {
    if (isAnswered || !visitor.writable) return;
    onFault(error);
    refuseUpgrade(visitor, 502);
  });
  onward.end();
}
