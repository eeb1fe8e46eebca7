// The proxy that the browser is given. The browser opens the site's real URLs, so absolute links, cookies and HTTPS all
// work, and this decides whether the site itself answers or a private Rightsize does. It also counts what is sent.
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { createSecureServer, type Http2ServerRequest } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

import type { Dispatcher } from 'undici';

import { optional } from './browser.js';

export interface Certificate {
  readonly key: string;
  readonly cert: string;
  /** Has one Chromium process trust it for any host. */
  readonly flag: string;
}

/** Passes a request on to whoever is to answer it. */
export type Route = (
  url: URL,
  request: { method: string; headers: IncomingHttpHeaders; body?: Readable; signal: AbortSignal },
) => Promise<Dispatcher.ResponseData>;

export interface SentImage {
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** As much as was sent before the browser hung up, if it did. */
  readonly chunks: Buffer[];
}

const HOP_BY_HOP = /^(:|(proxy-)?connection$|keep-alive$|transfer-encoding$|upgrade$|te$|host$|alt-svc$)/;
const READING = new Set(['GET', 'HEAD', 'OPTIONS']);

/** A request for anything but an image that has been open this long is a stream, and is not waited for. */
const STREAM_MS = 2000;

/** A new one for each run, so that no other browser ever trusts it. */
export async function makeCertificate(): Promise<Certificate> {
  const { generate } = await optional('selfsigned', () => import('selfsigned'));
  const { private: key, cert } = await generate([{ name: 'commonName', value: 'Rightsize audit' }], {
    keyType: 'ec',
    algorithm: 'sha256',
  });
  const publicKey = new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' });
  const hash = createHash('sha256').update(publicKey).digest('base64');
  return { key, cert, flag: `--ignore-certificate-errors-spki-list=${hash}` };
}

function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_BY_HOP.test(name)));
}

/** HTTP/2 forbids some headers to repeat, which an HTTP/1 server may have sent twice. */
function onOneLine(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [
      name,
      Array.isArray(value) && name !== 'set-cookie' ? [...new Set(value)].join(', ') : value,
    ]),
  );
}

/** It serves one visit. Only requests that read are passed on, apart from the page script's reports. */
export class Gateway {
  readonly images: SentImage[] = [];
  reports = 0;
  refusedWrites = 0;
  private readonly open = new Set<{ readonly isImage: boolean; readonly at: number }>();
  private readonly lastAt = { image: 0, any: 0 };
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer();

  private constructor(private readonly route: Route) {}

  static async start(certificate: Certificate, route: Route): Promise<Gateway> {
    const gateway = new Gateway(route);
    const { server, sockets } = gateway;
    const secure = createSecureServer(
      { key: certificate.key, cert: certificate.cert },
      (request, response) => {
        void gateway.pass(`https://${request.authority}${request.url}`, request, response);
      },
    );
    server
      .on('request', (request, response) => void gateway.pass(request.url ?? '', request, response))
      .on('connection', (socket) => sockets.add(socket.on('error', () => undefined)))
      .on('connect', (_, socket) => {
        socket.write('HTTP/1.1 200 OK\r\n\r\n');
        secure.emit('connection', socket);
      });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return gateway;
  }

  get url(): string {
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  /** How long it is since an image, or since anything, was last on its way. */
  quietMs(of: 'image' | 'any'): number {
    const now = performance.now();
    const isBusy = [...this.open].some(
      ({ isImage, at }) => isImage || (of === 'any' && now - at < STREAM_MS),
    );
    return isBusy ? 0 : now - this.lastAt[of];
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private async pass(
    href: string,
    request: IncomingMessage | Http2ServerRequest,
    response: Writable & { writeHead: (status: number, headers?: IncomingHttpHeaders) => unknown },
  ): Promise<void> {
    const { method = 'GET', headers } = request;
    const isReport = method === 'POST' && href.endsWith('/_/layout');
    if (isReport) this.reports++;
    else if (!READING.has(method)) {
      this.refusedWrites++;
      response.writeHead(405);
      response.end();
      return;
    }
    const exchange = { isImage: isReport || !!headers.accept?.startsWith('image/'), at: performance.now() };
    const leaving = new AbortController();
    this.open.add(exchange);
    response.once('close', () => {
      leaving.abort();
    });
    try {
      const body = isReport ? request : undefined;
      const answer = await this.route(new URL(href), {
        method,
        headers: endToEnd(headers),
        body,
        signal: leaving.signal,
      });
      response.writeHead(answer.statusCode, onOneLine(endToEnd(answer.headers)));
      const type = String(answer.headers['content-type']);
      if (
        answer.statusCode === 200 &&
        (type.startsWith('image/') || (exchange.isImage && !type.startsWith('text/')))
      ) {
        const chunks: Buffer[] = [];
        this.images.push({ url: href, headers: answer.headers, chunks });
        answer.body.on('data', (chunk: Buffer) => chunks.push(chunk));
      }
      await pipeline(answer.body, response);
    } catch {
      // The page sees a failed request, as it would with no proxy.
      response.destroy();
    } finally {
      this.open.delete(exchange);
      this.lastAt.any = performance.now();
      if (exchange.isImage) this.lastAt.image = this.lastAt.any;
    }
  }
}
