import { type RequestListener, Server, type ServerOptions, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

import { type AnswerEarly, hookParser } from './parser-hook.js';

/** Node's own limits on receiving a request's head, and all of it. */
const HEADERS_MS = 60_000;
const REQUEST_MS = 300_000;

/** Node's HTTP server, which can answer hits from a hook in its parser, and which knows what is idle at a stop. */
export class FastPathServer extends Server {
  /** Each connection with its latest response, which is the last to finish, for as long as that is open. */
  private readonly sockets = new Map<Socket, ServerResponse | undefined>();

  /** Without `answerEarly`, every request takes the usual way. */
  constructor(
    answerEarly: AnswerEarly | undefined,
    answer: RequestListener,
    keepAliveSeconds: number,
    options: ServerOptions = {},
  ) {
    const keepAliveTimeout = Math.ceil(keepAliveSeconds * 1000);
    // A balancer may open a connection before it has a request, and Node times that wait as part of the head.
    const headersTimeout = Math.max(HEADERS_MS, keepAliveTimeout);
    super({
      keepAliveTimeout,
      headersTimeout,
      requestTimeout: Math.max(REQUEST_MS, headersTimeout),
      ...options,
    });
    this.on('connection', (socket: Socket) => {
      this.sockets.set(socket, undefined);
      if (answerEarly) hookParser(this, socket, answerEarly);
      socket.once('close', () => this.sockets.delete(socket));
    });
    this.on('request', (request, response) => {
      if (!request.socket.destroyed) this.track(request.socket, response);
      answer(request, response);
    });
  }

  /** Node takes a connection for idle even if it has bytes still to send. */
  override closeIdleConnections(): void {
    if ([...this.sockets.keys()].every(({ writableLength }) => writableLength === 0))
      super.closeIdleConnections();
  }

  /** Also closes those that have sent nothing, or part of a request's head, which Node takes for busy. */
  closeConnectionsOwedNothing(): void {
    for (const [socket, response] of this.sockets)
      if (socket.writableLength === 0 && (!response || response.writableFinished)) socket.destroy();
  }

  /** Lets go of a response when it closes: its listeners may hold a source's file, and a connection may idle for minutes. */
  private track(socket: Socket, response: ServerResponse): void {
    this.sockets.set(socket, response);
    response.on('close', () => {
      if (this.sockets.get(socket) === response) this.sockets.set(socket, undefined);
    });
  }
}
