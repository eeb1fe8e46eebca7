// Stands between the browser and the site, and keeps a record of one visit.
import { once } from 'node:events';
import { createServer, type IncomingMessage, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

import sharp from 'sharp';

import type { Download } from '../../dist/lib/audit/needs.js';
import { type Answer, isRaster, readStatic } from './files.js';

const OWN = '/_rightsize/_/';

export interface Traffic {
  readonly downloads: readonly Download[];
  readonly reports: number;
  /** Under /_/, apart from reports, scripts and images. */
  readonly others: number;
  /** Requests for an image or under /_/ that failed. */
  readonly errors: readonly string[];
}

export interface Front {
  readonly origin: string;
  quietMs(): number;
  sinceImageMs(): number;
  /** Since it was last asked. */
  traffic(): Promise<Traffic>;
  stop(): void;
}

interface Exchange extends Answer {
  readonly method: string;
  readonly url: string;
  readonly path: string;
}

function isImage(path: string): boolean {
  return isRaster(path) || path === '/_next/image';
}

async function forward(incoming: IncomingMessage, upstream: string): Promise<Answer> {
  const { method, url: path, headers } = incoming;
  const outgoing = incoming.pipe(request(upstream, { method, path, headers, agent: false }));
  const [reply] = (await once(outgoing, 'response')) as [IncomingMessage];
  return { status: reply.statusCode ?? 502, headers: reply.headers, body: await buffer(reply) };
}

async function downloadOf({ url, body, headers }: Exchange): Promise<Download> {
  const { width, height } = (await sharp(body).metadata()).autoOrient;
  const density = Number(headers['content-dpr'] ?? 1);
  return {
    url,
    bytes: body.length,
    width,
    height,
    density,
    variant: String(headers['rightsize-variant'] ?? ''),
  };
}

async function trafficOf(exchanges: readonly Exchange[]): Promise<Traffic> {
  const images = exchanges.filter(({ path, status }) => isImage(path) && status === 200);
  const own = exchanges.filter(({ path }) => path.startsWith(OWN) && !path.endsWith('.js') && !isImage(path));
  const reports = own.filter(({ method, path }) => method === 'POST' && path === `${OWN}layout`).length;
  return {
    downloads: await Promise.all(images.map(downloadOf)),
    reports,
    others: own.length - reports,
    errors: exchanges
      .filter(({ status }) => status >= 400)
      .map(({ method, url, status }) => `${method} ${url} answered ${status}`),
  };
}

/** With an upstream, every request is passed on to it. An answer counts whole even if the browser has dropped its request. */
export async function startFront(
  folder: string,
  upstream?: string,
  counts: (request: IncomingMessage) => boolean = () => true,
): Promise<Front> {
  const exchanges: Exchange[] = [];
  let open = 0;
  let lastAt = performance.now();
  let lastImageAt = lastAt;

  async function answer(incoming: IncomingMessage): Promise<Answer> {
    const { method = 'GET', url = '/' } = incoming;
    const [path = ''] = url.split('?');
    const isWatched = (isImage(path) || path.startsWith(OWN)) && counts(incoming);
    const given = upstream ? await forward(incoming, upstream) : await readStatic(folder, path);
    if (isWatched) exchanges.push({ ...given, method, url, path });
    if (isImage(path)) lastImageAt = performance.now();
    return given;
  }

  const server = createServer((incoming, response) => {
    open++;
    answer(incoming)
      .then(({ status, headers, body }) => response.writeHead(status, headers).end(body))
      .catch((error: unknown) => {
        console.error(`${incoming.url ?? ''} failed: ${String(error)}`);
        response.destroy();
      })
      .finally(() => {
        open--;
        lastAt = performance.now();
      });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    quietMs: () => (open > 0 ? 0 : performance.now() - lastAt),
    sinceImageMs: () => performance.now() - lastImageAt,
    traffic: () => trafficOf(exchanges.splice(0)),
    stop: () => {
      server.close().closeAllConnections();
    },
  };
}
