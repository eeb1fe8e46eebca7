// The site behind the soak's server: pages, a library, a catalogue with no end, and portraits. It fails on a schedule.
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';

import { distinct } from '../lib/distinct.js';
import { type Photos, sum } from '../lib/report.js';

export type Fault = 'failing' | 'stalling' | 'refusing';

/** The end of each cycle, in seconds. The stall outlasts `limits.fetchTime`. */
const CYCLE_SECONDS = 200;
const SCHEDULE: readonly (readonly [Fault, from: number, to: number])[] = [
  ['failing', 120, 130],
  ['stalling', 140, 165],
  ['refusing', 175, 185],
];

/** A failure is remembered for five seconds, and an answer may be a moment on its way. */
const AFTERMATH_SECONDS = 6;

export const PEOPLE = readFileSync(
  createRequire(import.meta.url).resolve('@vladmandic/face-api/demo/sample1.jpg'),
);

/** Only by this leave may a stored image stand in for the origin while it fails. */
const OUTLASTS_OUTAGES = { 'cache-control': 'public, max-age=600, stale-if-error=86400' };

const VIEWPORT = '<meta name="viewport" content="width=device-width">';

/** No two pages are the same, so none can be answered from what was compressed before. */
export function pageAt(url: string): string {
  return `<!doctype html><head>${VIEWPORT}<title>${url}</title></head>${'<p>Some of the text of a page.'.repeat(600)}`;
}

export class Origin {
  url = '';
  /** By path, the fault that its last request met. A path that has been answered since has none. */
  readonly lastFaults = new Map<string, Fault>();
  private startedAt = Infinity;
  private backlog = Promise.resolve();
  private readonly server = createServer((request, response) => {
    this.handle(request, response);
  });

  private readonly library: string;
  private readonly photos: ReadonlyMap<string, Buffer>;

  constructor({ library, photos: { folder, photos } }: { library: string; photos: Photos }) {
    this.library = library;
    this.photos = new Map(photos.map((name) => [name, readFileSync(join(folder, name))]));
  }

  async listen(): Promise<void> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  startFaults(): void {
    this.startedAt = performance.now();
  }

  /** The faults that a request can have met, if it was sent at this time and has just been answered. */
  faultsSince(sentAt: number): Fault[] {
    const [from, to] = [this.secondsAt(sentAt) - AFTERMATH_SECONDS, this.secondsAt(performance.now())];
    const cycles = [from, to].map(
      (seconds) => Math.max(0, Math.floor(seconds / CYCLE_SECONDS)) * CYCLE_SECONDS,
    );
    return SCHEDULE.filter(([, start, end]) => cycles.some((at) => from < at + end && to >= at + start)).map(
      ([fault]) => fault,
    );
  }

  /** For the report of a wrong answer. */
  describe(time: number): string {
    return `second ${(this.secondsAt(time) % CYCLE_SECONDS).toFixed(1)} of the cycle`;
  }

  close(): void {
    this.server.close().closeAllConnections();
  }

  private secondsAt(time: number): number {
    return (time - this.startedAt) / 1000;
  }

  private handle(request: IncomingMessage, response: ServerResponse): void {
    const second = this.secondsAt(performance.now()) % CYCLE_SECONDS;
    const [due, , end = 0] = SCHEDULE.find(([, from, to]) => second >= from && second < to) ?? [];
    // What has once been refused is never served stale, and these must outlast every outage.
    const fault = due === 'refusing' && request.url?.startsWith('/popular/') ? undefined : due;
    if (fault && fault !== 'stalling') this.lastFaults.set(request.url ?? '', fault);
    if (fault === 'stalling') this.answerAfter(end - second, request, response);
    else if (fault === 'refusing') response.writeHead(403).end();
    else if (fault !== 'failing') this.answer(request, response);
    else if (second < end - 5) request.socket.resetAndDestroy();
    else response.writeHead(502).end();
  }

  /** One in each turn of the event loop. This thread also times the hits, and a burst would count against them. */
  private answerAfter(seconds: number, request: IncomingMessage, response: ServerResponse): void {
    const due = delay(seconds * 1000);
    this.backlog = this.backlog.then(async () => {
      await due;
      await nextTurn();
      this.answer(request, response);
    });
  }

  private answer({ url = '', headers }: IncomingMessage, response: ServerResponse): void {
    const [, kind, name = ''] = /^\/(\w+)\/([^?]*)/.exec(url) ?? [];
    this.lastFaults.delete(url);
    const image = { etag: '"1"', 'content-type': 'image/jpeg', ...(kind === 'popular' && OUTLASTS_OUTAGES) };
    if (kind === 'pages') {
      const isZipped = headers['accept-encoding']?.includes('gzip') === true;
      response.writeHead(200, {
        'content-type': 'text/html',
        ...(isZipped && { 'content-encoding': 'gzip' }),
      });
      response.end(isZipped ? gzipSync(pageAt(url)) : pageAt(url));
    } else if (kind === undefined) response.writeHead(404).end();
    else if (headers['if-none-match'] === image.etag) response.writeHead(304, image).end();
    else if (/^\d+$/.test(kind))
      pipeline(
        createReadStream(join(this.library, kind, name)),
        response.writeHead(200, image),
        () => undefined,
      );
    else {
      // The last name chooses the picture. Every URL has bytes of its own, so that no digest spares the server its work.
      const file = kind === 'people' ? PEOPLE : this.photos.get(decodeURIComponent(name.replace(/.*\//, '')));
      const parts = file ? distinct(file, url) : [];
      response.writeHead(file ? 200 : 404, {
        ...image,
        'content-length': sum(parts.map(({ length }) => length)),
      });
      for (const part of parts) response.write(part);
      response.end();
    }
  }
}
