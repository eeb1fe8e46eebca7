import { Agent, type ClientRequest, request, type RequestOptions } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { isIP, type Socket } from 'node:net';
import { urlToHttpOptions } from 'node:url';

import { TimedOut } from '../deadline.js';
import { proxyHeaders } from '../sources/connections.js';
import type { Fields } from './fields.js';

/** A request may use a `kept` connection or a `new` one. An `upgrade` goes through no forward proxy. */
export type ConnectionKind = 'kept' | 'new' | 'upgrade';

/** Twice what nginx takes from a client by default. */
export const MAX_HEADER_BYTES = 65_536;

/** An idle connection is closed before most servers would close it. */
const KEPT = { keepAlive: true, timeout: 4000 };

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
 * Connections to one site's origin, direct or through a forward proxy. They use Node's own client, since undici takes
 * a `100 Continue`, `OPTIONS *` and a 304 with a length for errors.
 */
export class OriginConnections {
  private readonly address: RequestOptions;
  private readonly proxyAddress?: RequestOptions;

  private constructor(
    private readonly url: URL,
    private readonly agents: Readonly<Record<ConnectionKind, Agent>>,
    private readonly connectMs: number,
    /** Many proxies refuse CONNECT to port 80, so they are asked for the whole URL. */
    private readonly forwarder?: URL,
  ) {
    const addressOf = (to: URL): RequestOptions => {
      const { protocol, hostname, port } = urlToHttpOptions(to);
      return { protocol, hostname, port };
    };
    this.address = addressOf(url);
    this.proxyAddress = forwarder && addressOf(forwarder);
  }

  /** `host` is what the origin's certificate must be for, if it has one. */
  static async open(
    url: URL,
    host: string,
    proxy: URL | undefined,
    connectMs: number,
  ): Promise<OriginConnections> {
    const name = host.replace(/:\d+$/, '');
    const tls = isIP(name.replace(/^\[|]$/g, '')) > 0 ? {} : { servername: name };
    const agentFor = (to: URL, options = {}): Agent =>
      to.protocol === 'https:' ? new SecureAgent({ ...options, ...(to === url && tls) }) : new Agent(options);
    const upgrade = agentFor(url);
    if (proxy && url.protocol === 'https:') {
      const { HttpsProxyAgent } = await import('https-proxy-agent');
      const agents = { kept: new HttpsProxyAgent(proxy, KEPT), new: new HttpsProxyAgent(proxy), upgrade };
      for (const agent of [agents.kept, agents.new]) agent.protocol = url.protocol;
      return new OriginConnections(url, agents, connectMs);
    }
    const agents = { kept: agentFor(proxy ?? url, KEPT), new: agentFor(proxy ?? url), upgrade };
    return new OriginConnections(url, agents, connectMs, proxy);
  }

  request(method: string, target: string, headers: Fields, kind: ConnectionKind): ClientRequest {
    const proxy = kind === 'upgrade' ? undefined : this.forwarder;
    const { protocol, hostname, port } = (proxy && this.proxyAddress) ?? this.address;
    const onward = request({
      protocol,
      hostname,
      port,
      method,
      path: proxy ? this.url.origin + target.replace(/^\*$/, '') : target,
      headers: proxy ? [...headers.raw, ...Object.entries(proxyHeaders(proxy)).flat()] : headers.raw,
      agent: this.agents[kind],
      maxHeaderSize: MAX_HEADER_BYTES,
    });
    onward.maxHeadersCount = 0;
    if (!onward.reusedSocket) this.watchConnecting(onward, kind);
    return onward;
  }

  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  private watchConnecting(onward: ClientRequest, kind: ConnectionKind): void {
    const timer = setTimeout(() => onward.destroy(new TimedOut('No connection')), this.connectMs).unref();
    const stop = (): void => {
      clearTimeout(timer);
    };
    onward.once('close', stop).once('socket', (socket) => {
      if (kind !== 'upgrade') ignoreWriteErrors(socket);
      if (socket.connecting) socket.once('connect', stop);
      else stop();
    });
  }
}
