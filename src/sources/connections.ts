import { unescape } from 'node:querystring';
import { setTimeout as delay } from 'node:timers/promises';

import { LRUCache } from 'lru-cache';
import { Agent, buildConnector, type Dispatcher, Pool, ProxyAgent } from 'undici';

import type { Limits } from '../config/schema.js';
import type { ProxyChooser } from './proxies.js';

export interface ConnectionOptions {
  readonly connectTimeout: number;
  /** For each origin. */
  readonly maxSockets?: number;
  /** Makes the connections that go through no proxy. */
  readonly connect?: buildConnector.connector;
  readonly proxyFor?: ProxyChooser;
}

interface Request extends Pick<Dispatcher.RequestOptions, 'path' | 'method' | 'body' | 'signal'> {
  readonly origin: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** How long bytes beyond a body's declared length are given to show up. */
const SURPLUS_WAIT_MS = 200;

/** `limits.fetchTime` is the one deadline; a connection's own ends just after it. */
export function connectTimeoutOf({ fetchTime }: Limits): number {
  return fetchTime * 1000 + 1000;
}

/** The value of a header that sends a URL's user and password. */
export function basicCredentials({ username, password }: URL): string {
  return `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}`;
}

export function proxyHeaders(proxy: URL): Record<string, string> {
  return proxy.username || proxy.password ? { 'proxy-authorization': basicCredentials(proxy) } : {};
}

/** Kept-alive connections to HTTP origins, direct or through a forward proxy. */
export class Connections {
  private readonly shared: Agent.Options;
  private readonly direct: Agent;
  private readonly forwarding: Agent;
  private tunnelling?: ProxyAgent;
  private readonly surplusAt = new LRUCache<string, number>({ max: 1000 });

  constructor(private readonly options: ConnectionOptions) {
    const { connect, connectTimeout, maxSockets } = options;
    this.shared = {
      connectTimeout,
      connections: maxSockets,
      headersTimeout: 0,
      bodyTimeout: 0,
      // The pools are watched, since a ProxyAgent does not pass their events on.
      factory: (origin, poolOptions) => this.watch(new Pool(origin, poolOptions)),
    };
    this.direct = new Agent({ ...this.shared, connect });
    const toProxy = buildConnector({ timeout: connectTimeout });
    this.forwarding = new Agent({
      ...this.shared,
      // undici would check the proxy's certificate against the Host header, which names the origin.
      connect: (target, done) => {
        toProxy({ ...target, servername: undefined }, done);
      },
    });
  }

  request(request: Request): Promise<Dispatcher.ResponseData> {
    const url = new URL(request.origin);
    const proxy = this.options.proxyFor?.(url);
    if (!proxy) return this.direct.request(request);
    if (url.protocol === 'https:') return (this.tunnelling ??= this.tunnelThrough(proxy)).request(request);
    // Many proxies refuse CONNECT to port 80, so they are asked for the whole URL.
    return this.forwarding.request({
      ...request,
      origin: proxy.origin,
      path: url.origin + request.path,
      headers: { host: url.host, ...request.headers, ...proxyHeaders(proxy) },
    });
  }

  /** Whether an origin has sent more than it declared. The rest of such a body arrives as a malformed answer. */
  async sentSurplus(url: URL, since: number): Promise<boolean> {
    await delay(SURPLUS_WAIT_MS);
    const forwarder = url.protocol === 'http:' ? this.options.proxyFor?.(url) : undefined;
    return (this.surplusAt.get((forwarder ?? url).origin) ?? -Infinity) >= since;
  }

  async close(): Promise<void> {
    await Promise.all([this.direct.destroy(), this.forwarding.destroy(), this.tunnelling?.destroy()]);
  }

  private tunnelThrough(proxy: URL): ProxyAgent {
    const { connectTimeout } = this.options;
    return new ProxyAgent({
      ...this.shared,
      uri: proxy.origin,
      headers: proxyHeaders(proxy),
      proxyTls: { timeout: connectTimeout },
      // A request's signal does not reach its CONNECT, which a silent proxy would hold for minutes.
      clientFactory: (origin, poolOptions) =>
        new Pool(origin, { ...poolOptions, headersTimeout: connectTimeout }),
    });
  }

  private watch(pool: Pool): Pool {
    return pool.on('disconnect', (origin, _, error) => {
      const isSurplus = error.name === 'HTTPParserError' || error.message === 'bad response';
      if (isSurplus) this.surplusAt.set(new URL(origin).origin, performance.now());
    });
  }
}
