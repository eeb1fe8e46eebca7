import type { IncomingMessage, ServerResponse } from 'node:http';

import type { HeaderList } from './headers.js';

/**
 * A 200 whose head is already bytes. On a hit, checking and joining headers and passing them through the
 * response object is a fifth of all the work, so the plain case goes straight to the socket.
 */
export class ReadyResponse {
  private readonly lines: string;
  private head = Buffer.alloc(0);
  private second = -1;

  /** The values are the server's own, and none holds a client's text unescaped. */
  constructor(headers: HeaderList) {
    this.lines = headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('');
  }

  /** Does nothing and returns false when Node has more to do: a connection to close, or an earlier answer to send. */
  trySend(request: IncomingMessage, response: ServerResponse, body: Buffer): boolean {
    const { socket } = response;
    if (!socket?.writable || !response.shouldKeepAlive || request.httpVersionMinor !== 1) return false;
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.second) {
      this.second = second;
      const date = new Date(second * 1000).toUTCString();
      this.head = Buffer.from(`HTTP/1.1 200 OK\r\n${this.lines}date: ${date}\r\n\r\n`, 'latin1');
    }
    socket.cork();
    socket.write(this.head);
    // Node's server frees the connection for its next request on this event.
    socket.write(body, () => response.emit('finish'));
    socket.uncork();
    return true;
  }
}
