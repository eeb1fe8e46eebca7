import { Agent, type ClientRequest, request, type RequestOptions } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { isIP, type Socket } from 'node:net';
import { urlToHttpOptions } from 'node:url';

import { HttpsProxyAgent } from 'https-proxy-agent';

import { TimedOut } from '../deadline.js';
import { proxyHeaders } from '../sources/connections.js';
import type { Fields } from './fields.js';

/**
 * Which pool a request uses. A `file` is a page, a style sheet or an image, and is answered soon. Any `other` request
 * may be a long poll, so it has a separate pool. Both reuse connections, and `new` never does. An `upgrade` bypasses
 * any forward proxy.
 */
export type ConnectionKind = 'file' | 'other' | 'new' | 'upgrade';

/** Twice what nginx takes from a client by default. */
export const MAX_HEADER_BYTES = 65_536;

/** An idle connection is given up before most servers would close it. */
const IDLE_MS = 4000;

/** Past these, a request waits for a connection, so that an origin which has stalled is not met by a flood. */
const MAX_CONNECTIONS = { file: 256, other: 4096 };

/**
 * An answer that is still arriving after this long is a stream or has a slow reader. Its connection then no longer
 * counts against `MAX_CONNECTIONS`.
 */
const LONG_ANSWER_MS = 1000;

const prepared = new WeakSet<Socket>();

/**
 * An origin that refuses an upload may hang up on it. Node would drop the connection at the first failed write, with
 * the refusal still unread. So writes never fail, and the end of the connection is noticed by reading.
 */
function ignoreWriteErrors(socket: Socket): void {
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done): void => {
    write(chunk, encoding, () => {
      done();
    });
  };
  socket._writev =
    writev &&
    ((chunks, done): void => {
      writev(chunks, () => {
        done();
      });
    });
}

/** Bytes that come while a connection is idle belong to no request, and would be taken for the next one's answer. */
function closeOnStrayBytes(this: Socket): void {
  this.destroy();
}

function prepare(socket: Socket): void {
  socket.off('data', closeOnStrayBytes);
  if (prepared.has(socket)) return;
  prepared.add(socket);
  ignoreWriteErrors(socket);
  // `off` avoids a second listener: Node emits 'free' twice in a row if the next queued request was aborted.
  socket
    .on('error', () => undefined)
    .on('free', () => socket.off('data', closeOnStrayBytes).on('data', closeOnStrayBytes));
}

/**
 * Connections to one site's origin, direct or through a forward proxy. Requests use Node's own client, since undici's
 * takes a `100 Continue`, `OPTIONS *` and a 304 with a length for errors.
 */
export class OriginConnections {
  private readonly routes: Readonly<Record<ConnectionKind, RequestOptions & { agent: Agent }>>;
  /** Many proxies refuse CONNECT to port 80, so for a plain origin they are asked for the whole URL. */
  private readonly forwarder: URL | undefined;

  /** `host` is what the origin's certificate must be for, if it has one. */
  constructor(
    private readonly url: URL,
    host: string,
    proxy: URL | undefined,
    private readonly connectMs: number,
  ) {
    this.forwarder = url.protocol === 'http:' ? proxy : undefined;
    const route = (through: URL | undefined, maxSockets?: number): RequestOptions & { agent: Agent } => {
      const options = { keepAlive: maxSockets !== undefined, maxSockets, timeout: IDLE_MS };
      const to = (through && this.forwarder) ?? url;
      const { protocol, hostname, port } = urlToHttpOptions(to);
      const name = to === url ? host.replace(/:\d+$/, '').replace(/^\[|]$/g, '') : (hostname ?? '');
      // Without an explicit `protocol`, the proxy's agent guesses it from the call stack.
      const agent =
        through && to === url
          ? Object.assign(new HttpsProxyAgent(through, options), { protocol })
          : new (protocol === 'https:' ? TlsAgent : Agent)(options);
      const tls = protocol === 'https:' && { servername: isIP(name) ? '' : name, defaultPort: 443 };
      return { protocol, hostname, port, agent, maxHeaderSize: MAX_HEADER_BYTES, ...tls };
    };
    this.routes = {
      file: route(proxy, MAX_CONNECTIONS.file),
      other: route(proxy, MAX_CONNECTIONS.other),
      new: route(proxy),
      upgrade: route(undefined),
    };
  }

  request(method: string, target: string, headers: Fields, kind: ConnectionKind): ClientRequest {
    const forwarder = kind === 'upgrade' ? undefined : this.forwarder;
    if (forwarder)
      for (const [name, value] of Object.entries(proxyHeaders(forwarder))) headers.add(name, value);
    if (kind !== 'upgrade') headers.add('connection', 'keep-alive');
    const path = forwarder ? this.url.origin + target.replace(/^\*$/, '') : target;
    const onward = request({ ...this.routes[kind], method, path, headers: headers.raw });
    onward.maxHeadersCount = 0;
    onward.once('socket', (socket) => {
      prepare(socket);
      if (socket.connecting) this.limitConnecting(socket);
    });
    onward.once('response', (answer) => {
      const { socket } = answer;
      const timer = setTimeout(() => {
        if (answer.readableEnded) return;
        socket.emit('agentRemove');
        answer.prependOnceListener('end', () => socket.destroy());
      }, LONG_ANSWER_MS).unref();
      answer.once('close', clearTimeout.bind(null, timer));
    });
    return onward;
  }

  close(): void {
    for (const { agent } of Object.values(this.routes)) agent.destroy();
  }

  private limitConnecting(socket: Socket): void {
    const timer = setTimeout(() => socket.destroy(new TimedOut('No connection')), this.connectMs).unref();
    for (const event of ['connect', 'close']) socket.once(event, clearTimeout.bind(null, timer));
  }
}
