// Traffic that fills a server's memory if it holds on to bodies: a crawler, and slow readers of a large file.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { crc32 } from 'node:zlib';

import sharp from 'sharp';

import { distinct } from '../lib/distinct.js';
import { BROWSER_ACCEPT } from '../lib/load.js';
import { atRate } from '../lib/rate.js';
import { sum } from '../lib/report.js';

const MB = 1024 ** 2;
const CRAWLER = { perSecond: 25, jpegBytes: MB, width: 2400, height: 1600 };
/** Once all have come, they stay slow for a while. Then they read the rest at once, to show that it is whole. */
const READERS = { count: 200, perSecond: 20, webpBytes: 14 * MB, slowSeconds: 10, pauseMs: 1000 };
const TIMEOUT_MS = 180_000;

export interface Flood {
  readonly name: string;
  /** Gives each request's outcome: `WHOLE`, or what went wrong. */
  readonly run: (server: string) => Promise<string[]>;
}

export const WHOLE = 'whole';

/** The quality that comes closest to the weight without passing it, and then filler, which decoders ignore. */
async function heavyJpeg(photo: string): Promise<Buffer> {
  const { width, height, jpegBytes } = CRAWLER;
  const pixels = await sharp(photo).resize(width, height).removeAlpha().raw().toBuffer();
  for (let quality = 98; ; quality -= 4) {
    const file = await sharp(pixels, { raw: { width, height, channels: 3 } })
      .jpeg({ quality })
      .toBuffer();
    if (file.length <= jpegBytes) return Buffer.concat([file], jpegBytes);
  }
}

/** Noise does not compress, so each pixel weighs three bytes. */
function heavyWebp(): Promise<Buffer> {
  const side = Math.round(Math.sqrt(READERS.webpBytes / 3));
  return sharp(randomBytes(side * side * 3), { raw: { width: side, height: side, channels: 3 } })
    .webp({ lossless: true, effort: 0 })
    .toBuffer();
}

/** Each has a connection of its own. */
async function outcomeOf(
  url: string,
  isWhole: (answer: IncomingMessage) => Promise<boolean>,
): Promise<string> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const request = get(url, { headers: { accept: BROWSER_ACCEPT }, agent: false, signal });
    // A later error ends the answer too, and is met there.
    request.on('error', () => undefined);
    const [answer] = (await once(request, 'response')) as [IncomingMessage];
    if (answer.statusCode !== 200) return `status ${answer.destroy().statusCode ?? 0}`;
    return (await isWhole(answer)) ? WHOLE : 'a wrong body';
  } catch (error) {
    return signal.aborted ? 'timed out' : ((error as NodeJS.ErrnoException).code ?? String(error));
  }
}

async function crawl(
  server: string,
  seconds: number,
  partsAt: (path: string) => Buffer[],
): Promise<string[]> {
  const outcomes: string[] = [];
  await atRate(CRAWLER.perSecond, seconds, async (index) => {
    const path = `/crawled/${index}.jpg`;
    const isWhole = async (answer: IncomingMessage): Promise<boolean> => {
      const body = await buffer(answer);
      if (body.equals(Buffer.concat(partsAt(path)))) return true;
      // Decoding fails for a file that is cut short.
      const { info } = await sharp(body).raw().toBuffer({ resolveWithObject: true });
      return info.width === CRAWLER.width && info.height === CRAWLER.height;
    };
    outcomes.push(await outcomeOf(server + path, isWhole));
  });
  return outcomes;
}

async function readSlowly(url: string, file: Buffer): Promise<string[]> {
  const { count, perSecond, slowSeconds, pauseMs } = READERS;
  const slowUntil = performance.now() + (count / perSecond + slowSeconds) * 1000;
  const wanted = crc32(file);
  const isWhole = async (answer: IncomingMessage): Promise<boolean> => {
    let checksum = 0;
    for await (const chunk of answer as AsyncIterable<Buffer>) {
      checksum = crc32(chunk, checksum);
      if (performance.now() < slowUntil) await delay(pauseMs);
    }
    return checksum === wanted;
  };
  const outcomes: string[] = [];
  await atRate(perSecond, count / perSecond, async () => outcomes.push(await outcomeOf(url, isWhole)));
  return outcomes;
}

/** Starts the origin that the floods ask for. */
export async function startFloods(
  photos: readonly string[],
  crawlSeconds: number,
): Promise<{ origin: string; floods: Flood[]; stop: () => void }> {
  const [webp, ...jpegs] = await Promise.all([heavyWebp(), ...photos.map(heavyJpeg)]);
  const partsAt = (path: string): Buffer[] => {
    const jpeg = jpegs[Number(/^\/crawled\/(\d+)/.exec(path)?.[1]) % jpegs.length];
    return jpeg ? distinct(jpeg, path) : [webp];
  };
  const origin = createServer(({ url = '', headers }, response) => {
    const parts = partsAt(url);
    const etag = url === '/untagged.webp' ? undefined : `"${url}"`;
    const own = { 'cache-control': 'public, max-age=3600', ...(etag && { etag }) };
    if (etag && headers['if-none-match'] === etag) {
      response.writeHead(304, own).end();
      return;
    }
    response.writeHead(200, {
      ...own,
      'content-type': url.endsWith('.webp') ? 'image/webp' : 'image/jpeg',
      'content-length': sum(parts.map(({ length }) => length)),
    });
    for (const part of parts) response.write(part);
    response.end();
  });
  await once(origin.listen(0, '127.0.0.1'), 'listening');
  const readers = `${READERS.count} slow readers of a ${(webp.length / MB).toFixed(0)} MB WebP`;
  return {
    origin: `http://127.0.0.1:${(origin.address() as AddressInfo).port}`,
    floods: [
      {
        name: `${CRAWLER.perSecond} new 1 MB JPEGs a second, for ${crawlSeconds} s`,
        run: (server) => crawl(server, crawlSeconds, partsAt),
      },
      { name: `${readers} with a strong ETag`, run: (server) => readSlowly(`${server}/tagged.webp`, webp) },
      { name: `${readers} with no ETag`, run: (server) => readSlowly(`${server}/untagged.webp`, webp) },
    ],
    stop: () => {
      origin.close().closeAllConnections();
    },
  };
}
