import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';

/** What Node keeps on a server's socket and does not document. parser-check.ts tries all of it at the start. */
interface HttpSocket extends Socket {
  readonly parser?: {
    onIncoming?: (request: IncomingMessage, keepsAlive: boolean) => number;
    incoming?: unknown;
  };
  /** The response that is being sent. */
  readonly _httpMessage?: unknown;
}

/** A whole answer. Its head lacks the `Date` and the empty line, and its body never changes. */
export interface EarlyAnswer {
  readonly head: string;
  readonly body?: Buffer;
}

/** Gives nothing for a request that Node is to handle as usual. */
export type AnswerEarly = (request: IncomingMessage) => EarlyAnswer | undefined;

/** Tells the parser to go on as usual. */
const CONTINUE = 0;

/** Whether Node would have nothing to do for this request but hand it over. */
function isOrdinary({ httpVersion, headers }: IncomingMessage): boolean {
  const special =
    headers['content-length'] ?? headers['transfer-encoding'] ?? headers.expect ?? headers.upgrade;
  return httpVersion === '1.1' && headers.host !== undefined && special === undefined;
}

let ending = { second: -1, text: '' };

/** The end of a head, which is the same for a second. */
function endingNow(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== ending.second)
    ending = { second, text: `date: ${new Date(second * 1000).toUTCString()}\r\n\r\n` };
  return ending.text;
}

function write(socket: Socket, { head, body }: EarlyAnswer): void {
  socket.cork();
  socket.write(head + endingNow(), 'latin1');
  if (body) socket.write(body);
  socket.uncork();
}

/**
 * Offers each of a connection's requests to `answerEarly` as soon as it is parsed, which spares making a response
 * object and seeing it through its events.
 */
export function hookParser(server: Server, socket: HttpSocket, answerEarly: AnswerEarly): void {
  const { parser } = socket;
  const asUsual = parser?.onIncoming;
  if (!parser || !asUsual) return;
  parser.onIncoming = (request, keepsAlive): number => {
    // Node keeps answers in order, and stops reading from a client that does not read.
    const isFree = socket.writable && !socket._httpMessage && socket.writableLength === 0;
    const answer = keepsAlive && isFree && isOrdinary(request) ? answerEarly(request) : undefined;
    // Node starts the idle timeout after its own answers only. So ours start it, and a request for Node stops it.
    if (!answer) {
      if (socket.timeout) socket.setTimeout(0);
      return asUsual(request, keepsAlive);
    }
    if (!socket.timeout) socket.setTimeout(server.keepAliveTimeout);
    try {
      write(socket, answer);
    } catch {
      // Part of it may have gone out.
      socket.destroy();
    }
    // Nobody will read its body, so Node is spared ending that stream, which takes a tick.
    parser.incoming = null;
    return CONTINUE;
  };
}
