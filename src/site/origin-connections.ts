import { once } from 'node:events';
import { type ClientRequest, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { urlToHttpOptions } from 'node:url';

import { buildConnector } from 'undici';

import { proxyHeaders } from '../sources/connections.js';
import type { Fields } from './fields.js';

/** A request may use a `kept` connection or a `new` one. An `upgrade` goes through no forward proxy. */
export type ConnectionKind = 'kept' | 'new' | 'upgrade';

type OnConnect = (error: Error | null, socket: Socket) => void;

interface Idle {
  readonly socket: Socket;
  readonly since: number;
  /** Bytes that come while it is idle belong to no request. */
  readonly bytesRead: number;
}

/** Twice what nginx takes from a client by default. */
export const MAX_HEADER_BYTES = 65_536;

/** An idle connection is given up before most servers would close it. */
const IDLE_MS = 4000;

function isUsable({ socket, since, bytesRead }: Idle): boolean {
  return (
    socket.writable &&
    socket.readable &&
    socket.bytesRead === bytesRead &&
    performance.now() - since < IDLE_MS
  );
}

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

/**
 * Connections to one site's origin, direct or through a forward proxy. Requests use Node's own client, since undici's
 * takes a `100 Continue`, `OPTIONS *` and a 304 with a length for errors. They do not use its `Agent`, whose
 * bookkeeping is an eighth of a small request.
 */
export class OriginConnections {
  /** The one that was used last is at the end. */
  private idle: Idle[] = [];
  private readonly open = new Set<Socket>();
  private readonly connector: buildConnector.connector;
  private readonly sweeper = setInterval(this.sweep.bind(this), IDLE_MS).unref();

  /** `host` is what the origin's certificate must be for, if it has one. */
  constructor(
    private readonly url: URL,
    private readonly host: string,
    private readonly proxy: URL | undefined,
    private readonly connectMs: number,
  ) {
    this.connector = buildConnector({ timeout: connectMs });
  }

  request(method: string, target: string, headers: Fields, kind: ConnectionKind): ClientRequest {
    const proxy = kind === 'upgrade' ? undefined : this.proxy;
    // Many proxies refuse CONNECT to port 80, so they are asked for the whole URL.
    const forwarder = this.url.protocol === 'http:' ? proxy : undefined;
    if (forwarder)
      for (const [name, value] of Object.entries(proxyHeaders(forwarder))) headers.add(name, value);
    if (kind !== 'upgrade') headers.add('connection', 'keep-alive');
    const kept = kind === 'kept' ? this.takeIdle() : undefined;
    const onward = request({
      method,
      path: forwarder ? this.url.origin + target.replace(/^\*$/, '') : target,
      headers: headers.raw,
      maxHeaderSize: MAX_HEADER_BYTES,
      createConnection: (_, onConnect) => {
        if (!kept) this.connect(proxy, onConnect);
        return kept;
      },
    });
    onward.reusedSocket = kept !== undefined;
    onward.shouldKeepAlive = true;
    onward.maxHeadersCount = 0;
    return onward;
  }

  close(): void {
    clearInterval(this.sweeper);
    for (const socket of this.open) socket.destroy();
  }

  private takeIdle(): Socket | undefined {
    for (let idle; (idle = this.idle.pop()); idle.socket.destroy()) if (isUsable(idle)) return idle.socket;
    return undefined;
  }

  private sweep(): void {
    for (const idle of this.idle) if (!isUsable(idle)) idle.socket.destroy();
    this.idle = this.idle.filter(({ socket }) => !socket.destroyed);
  }

  private connect(proxy: URL | undefined, onConnect: OnConnect): void {
    const isTunnelled = proxy !== undefined && this.url.protocol === 'https:';
    const connecting = isTunnelled
      ? this.tunnelThrough(proxy).then((tunnel) => this.socketTo(this.url, tunnel))
      : this.socketTo(proxy ?? this.url);
    connecting.then(
      (socket) => {
        this.track(socket);
        onConnect(null, socket);
      },
      onConnect as (error: unknown) => void,
    );
  }

  /** Its listeners outlive the request that it was opened for, so that is not in their scope. */
  private track(socket: Socket): void {
    ignoreWriteErrors(socket);
    this.open.add(socket);
    socket.on('error', () => undefined).once('close', () => this.open.delete(socket));
    // Node says this once an answer has been read whole, and the connection may be used again.
    socket.on('free', () =>
      this.idle.push({ socket: socket.resume(), since: performance.now(), bytesRead: socket.bytesRead }),
    );
  }

  private socketTo(to: URL, httpSocket?: Socket): Promise<Socket> {
    const { protocol, port } = to;
    const target = {
      protocol,
      port,
      hostname: urlToHttpOptions(to).hostname ?? '',
      host: to === this.url ? this.host : to.host,
      httpSocket,
    };
    return new Promise((resolve, reject) => {
      this.connector(target, (error, socket) => {
        if (error) reject(error);
        else resolve(socket);
      });
    });
  }

  private async tunnelThrough(proxy: URL): Promise<Socket> {
    const socket = await this.socketTo(proxy);
    const path = `${this.url.hostname}:${this.url.port || '443'}`;
    const headers = { host: path, ...proxyHeaders(proxy) };
    const signal = AbortSignal.timeout(this.connectMs);
    const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
    try {
      const [{ statusCode }] = (await once(asking, 'connect', { signal })) as [IncomingMessage];
      if (statusCode !== 200) throw new Error(`The proxy answered ${statusCode}`);
      return socket;
    } catch (error) {
      asking.on('error', () => undefined);
      socket.destroy();
      throw error;
    }
  }
}
