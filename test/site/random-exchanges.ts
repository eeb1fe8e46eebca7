// Seeded visits to a small site, whose files change, and whose origin now and then fails.
import { brotliCompressSync, gzipSync } from 'node:zlib';

import { jpeg, photo } from '../support/images.js';
import { DATE, type Exchange, type Reply } from './exchange.js';
import { PAGE } from './support.js';
import { bytesOf, type Head, header, type Lines, words } from './wire.js';

export interface Visit {
  readonly exchanges: readonly Exchange[];
  readonly isPipelined?: boolean;
}

/** What an origin has at one URL. */
export interface File {
  readonly type: string;
  readonly body: string;
  readonly etag?: string;
  readonly modified?: string;
  readonly headers?: Lines;
  /** What its 304s repeat. */
  readonly repeats?: 'all' | 'the ETag' | 'nothing';
}

export const PHOTOS = await Promise.all(
  [1, 2, 3, 4].map(async (seed) => (await jpeg(480, 240 + 20 * seed, seed)).toString('latin1')),
);
const PNG = (await photo(200, 120).png().toBuffer()).toString('latin1');

export const CLIENTS = {
  image: ['Accept: image/webp,image/*,*/*;q=0.8', 'Sec-Fetch-Dest: image'],
  plainImage: ['Accept: image/webp,image/*,*/*;q=0.8'],
  worker: ['Accept: image/webp,image/*,*/*;q=0.8', 'Sec-Fetch-Dest: empty'],
  page: ['Accept: text/html,image/webp,*/*;q=0.8', 'Sec-Fetch-Dest: document'],
  plainPage: ['Accept: text/html,image/webp,*/*;q=0.8', 'Upgrade-Insecure-Requests: 1'],
  editor: ['Accept: text/html, */*; q=0.01'],
  script: ['Accept: */*', 'Sec-Fetch-Dest: empty'],
  tool: ['Accept: */*'],
} as const;

export const HINT: Head = {
  start: 'HTTP/1.1 103 Early Hints',
  headers: ['Link: </a.css>; rel=preload', 'Link: </b.js>'],
};
export const CONTINUE: Head = { start: 'HTTP/1.1 100 Continue', headers: [] };

/** Answers as a file server does, conditions and ranges included. */
export function serveFile(file: File, request: Head): Reply {
  const { type, etag, modified, headers: others = [], repeats = 'all' } = file;
  const tag = etag === undefined ? [] : [`ETag: ${etag}`];
  const [noneMatch, since] = [header(request, 'if-none-match'), header(request, 'if-modified-since')];
  const isCurrent =
    noneMatch === undefined
      ? Date.parse(since ?? '') >= Date.parse(modified ?? '')
      : noneMatch.split(', ').includes(etag ?? '');
  if (isCurrent) {
    const repeated = others.filter((line) =>
      (repeats === 'all' ? /^(cache-c|vary|set-c)/i : /^set-c/i).test(line),
    );
    return {
      status: '304 Not Modified',
      headers: [`Date: ${DATE}`, ...(repeats === 'nothing' ? [] : tag), ...repeated],
    };
  }
  const headers = [`Date: ${DATE}`, `Content-Type: ${type}`, ...tag, ...others];
  if (modified) headers.push(`Last-Modified: ${modified}`);
  const { body } = file;
  if (header(request, 'range') !== 'bytes=0-9') return { headers, body };
  headers.push(`Content-Range: bytes 0-9/${body.length}`);
  return { status: '206 Partial Content', headers, body: body.slice(0, 10) };
}

/** Its origin sends the file whatever it is asked, so that an added ETag cannot spare the proxy a failed transfer. */
function unconditional(exchange: Exchange): Exchange {
  const { reply } = exchange;
  if (typeof reply !== 'function') return exchange;
  return {
    ...exchange,
    reply: ({ start, headers }) => reply({ start, headers: headers.filter((line) => !/^if-/i.test(line)) }),
  };
}

const METHODS = 'GET GET HEAD POST POST PUT PATCH DELETE OPTIONS PROPFIND PURGE'.split(' ');
const STATUSES = [
  ...['200 OK', '200 OK', '200 ', '200 Tr\xe8s bien', '201 Created', '204 No Content', '205 Reset Content'],
  ...[
    '301 Moved',
    '303 See Other',
    '304 Not Modified',
    '400 Bad Request',
    '401 Unauthorized',
    '404 Not Found',
  ],
  ...['418 Teapot', '429 Slow Down', '500 Oops', '503 Service Unavailable', '999 Request denied'],
];
const TARGETS = [
  '/',
  '/a?b=1&b=2',
  '/a//b/../c',
  '/%zz?%',
  '/a;b?',
  '/caf%C3%A9',
  '/x.jpg',
  '/healthz',
  '/a?_w=320',
];
const COOKIES = [
  ...[
    [],
    [],
    [],
    ['Cookie: rightsize-screen=1,320'],
    ['Cookie: rightsize-screen=1%2C320'],
    ['Cookie: user=ann'],
    ['Cookie: rightsize-screen=dark'],
  ],
  ...[
    ['Cookie: a=1; rightsize-screen=1,320; user=bob'],
    ['Cookie: a=1', 'Cookie: rightsize-screen=dark'],
    ['Authorization: Basic eA=='],
  ],
];
const ASKED = [
  ...[['Accept-Language: fr'], ['Referer: http://site.test/'], ['Origin: http://other.test'], ['X-Empty:']],
  ...[
    ['X-Twice: 1', 'x-twice: 2'],
    ['X-Name: caf\xc3\xa9\t\xff'],
    ['Connection: X-Hop', 'X-Hop: 1'],
    ['TE: trailers'],
  ],
  ...[['X-Forwarded-For: 203.0.113.9', 'Forwarded: for=203.0.113.9'], ['Cache-Control: no-transform']],
  ...[
    ['Accept-Encoding: gzip, deflate, br, zstd'],
    ['User-Agent: one', 'User-Agent: two'],
    ['Connection: close'],
  ],
  ['Content-Disposition: attachment; filename="\xc3\xa9.txt"'],
];
const ANSWERED = [
  ...[
    ['Access-Control-Allow-Origin: *'],
    ['Cross-Origin-Resource-Policy: cross-origin'],
    ['X-Robots-Tag: noindex'],
  ],
  ...[
    ['Link: </a>; rel=a', 'Link: </b>; rel=b'],
    ['Strict-Transport-Security: max-age=1'],
    ['Server-Timing: db;dur=1'],
  ],
  ...[['Content-Disposition: inline; filename="\xc3\xa9.jpg"'], ['Server: one', 'Server: two'], ['X-Empty:']],
  ...[
    ['Accept-Ranges: bytes'],
    ['Content-Digest: sha-256=:eA==:'],
    ['Vary: Accept-Encoding', 'Vary: Origin'],
  ],
  ...[['X-Request-Id: 7'], ['X-Content-Type-Options: nosniff'], ['Set-Cookie: a=1', 'Set-Cookie: b=2']],
];
const CACHING = [
  ...[
    'max-age=600',
    'public, max-age=31536000, immutable',
    'max-age=5, s-maxage=900',
    'max-age=0, must-revalidate',
  ],
  ...['no-cache', 'private, max-age=60', 'no-store', 'public, no-transform'],
];

export class RandomVisits {
  private state: number;
  private readonly files: {
    path: string;
    edition: number;
    fileFor: (edition: number, request: Head) => File;
  }[] = [];

  constructor(seed: number) {
    this.state = seed;
    for (let at = 0; at < 12; at++) this.addFile(`/${seed}/${at}`, at % 3 === 2);
  }

  next(): Visit {
    const isPipelined = this.chance(0.1);
    const exchanges = Array.from({ length: 1 + this.below(4) }, () => {
      const exchange = this.chance(0.55) ? this.forFile() : this.forApp();
      return isPipelined ? this.orderly(exchange) : this.troubled(exchange);
    });
    return { exchanges, isPipelined };
  }

  /** Mulberry32. */
  private below(limit: number) {
    let mixed = (this.state = (this.state + 0x6d2b79f5) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 15), mixed | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return Math.floor((((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32) * limit);
  }

  private chance(share: number) {
    return this.below(1000) < share * 1000;
  }

  private pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)] as T;
  }

  private some(groups: readonly Lines[], share: number) {
    return groups.filter(() => this.chance(share)).flat();
  }

  private bytes() {
    const block = String.fromCharCode(...Array.from({ length: 61 }, () => this.below(256)));
    return ''.padEnd(this.pick([0, 2, 100, 100, 5000, 70_000, 300_000]), block);
  }

  private addFile(name: string, isPage: boolean) {
    const isPng = this.chance(0.15);
    const form = this.pick(['"#"', '"#"', '"#"', 'W/"#"', '#', undefined]);
    // The origin may choose by anything in the request, and need not say so.
    const chooser = this.pick(['', '', 'host', 'accept-language', 'referer', 'cookie', 'authorization']);
    const repeats = this.pick(['all', 'all', 'the ETag', 'nothing'] as const);
    const isDated = chooser === '' && this.chance(0.6);
    const encoding = isPage ? this.pick(['', 'gzip', 'br']) : '';
    const filler = 'Text. '.repeat(this.pick([0, 30_000]));
    const headers = this.some(ANSWERED, 0.2);
    if (this.chance(0.8)) headers.push(`Cache-Control: ${this.pick(CACHING.slice(0, this.pick([4, 8])))}`);
    const fileFor = (edition: number, request: Head): File => {
      const number =
        2 * edition + Number(/other|fr|site\.test\/|ann|Basic/.test(header(request, chooser) ?? ''));
      const modified = isDated ? new Date(Date.UTC(2020, 0, 1 + edition)).toUTCString() : undefined;
      const file = { etag: form?.replace('#', `v${number}`), modified, headers, repeats };
      if (!isPage)
        return {
          ...file,
          type: isPng ? 'image/png' : 'image/jpeg',
          body: isPng ? PNG : (PHOTOS[number % 4] ?? ''),
        };
      const page = {
        ...file,
        type: 'text/html; charset=utf-8',
        body: PAGE.replace('Text', `${number} ${filler}`),
      };
      if (!words(request, 'accept-encoding').includes(encoding)) return page;
      const packed =
        encoding === 'br' ? brotliCompressSync(bytesOf(page.body)) : gzipSync(bytesOf(page.body));
      const etag = form?.replace('#', `v${number}-${encoding}`);
      return {
        ...page,
        etag,
        modified: undefined,
        body: packed.toString('latin1'),
        headers: [...headers, `Content-Encoding: ${encoding}`],
      };
    };
    this.files.push({
      path: name + (isPage ? '.html' : this.pick(['.jpg', '.jpg', '', '.jpg?v=1'])),
      edition: 0,
      fileFor,
    });
  }

  private delivery(): Reply {
    return {
      framing: this.pick(['length', 'length', 'chunks', 'close'] as const),
      version: this.chance(0.08) ? '1.0' : undefined,
      pieces: this.pick([1, 1, 2, 7]),
      trailers: this.some([['X-Sum: 1', 'X-Sum: 2'], ['Content-Digest: sha-256=:eA==:']], 0.2),
      interim: [CONTINUE, HINT].filter(() => this.chance(0.06)),
    };
  }

  private visitor(client: Lines): Exchange {
    const version = this.chance(0.1) ? '1.0' : undefined;
    const headers = [...client, ...this.pick(COOKIES), ...this.some(ASKED, 0.1)];
    if (version && this.chance(0.5) && !headers.includes('Connection: close'))
      headers.push('Connection: keep-alive');
    return { version, host: this.pick(['site.test', 'site.test', 'other.test:8080']), headers };
  }

  private forFile(): Exchange {
    const file = this.pick(this.files);
    if (this.chance(0.04)) file.edition++;
    const { path, edition, fileFor } = file;
    const isPage = path.endsWith('.html');
    const usual = isPage ? [...CLIENTS.page, 'Accept-Encoding: gzip, br, zstd'] : CLIENTS.image;
    const visitor = this.visitor(this.chance(0.6) ? usual : this.pick(Object.values(CLIENTS)));
    const holds = this.pick([
      undefined,
      undefined,
      'its last copy',
      'its last copy',
      "the origin's copy",
    ] as const);
    const conditions = holds
      ? []
      : this.some(
          [['Range: bytes=0-9'], ['If-None-Match: "a", W/"b"'], [`If-Modified-Since: ${DATE}`]],
          0.08,
        );
    const failure = this.chance(0.08)
      ? this.pick(['302 Found', '403 Forbidden', '404 Not Found', '500 Oops', '503 Down'])
      : undefined;
    const delivery = this.delivery();
    return {
      ...visitor,
      method: this.chance(0.1) && !holds ? 'HEAD' : 'GET',
      target: path,
      headers: [...(visitor.headers ?? []), ...conditions],
      holds,
      reply: (request) => ({
        ...delivery,
        ...(failure ? { status: failure, body: 'Not now' } : serveFile(fileFor(edition, request), request)),
      }),
    };
  }

  private forApp(): Exchange {
    const method = this.pick(METHODS);
    const visitor = this.visitor(this.pick(Object.values(CLIENTS)));
    const body = this.chance(method.startsWith('P') ? 0.85 : 0.15) ? this.bytes() : undefined;
    const isChunked = body !== undefined && !visitor.version && this.chance(0.4);
    const type = this.pick([
      'application/json',
      'text/event-stream',
      'text/html',
      'image/jpeg',
      'image/svg+xml',
    ]);
    const hops = this.some(
      [['Connection: X-Hop', 'X-Hop: 1'], ['Keep-Alive: timeout=5, max=9'], ['Upgrade: h2']],
      0.08,
    );
    return {
      ...visitor,
      method,
      target: this.pick(TARGETS),
      body,
      isChunked,
      trailers: this.some([['X-Sum: 1', 'X-Sum: 2']], 0.4),
      pieces: this.pick([1, 1, 3, 9]),
      reply: {
        ...this.delivery(),
        status: this.pick(STATUSES),
        headers: [`Content-Type: ${type}`, ...this.some(ANSWERED, 0.15), ...hops],
        body: type === 'text/html' && this.chance(0.7) ? PAGE : this.bytes(),
      },
    };
  }

  private withReply(exchange: Exchange, changes: (reply: Reply) => Reply): Exchange {
    const { reply = {} } = exchange;
    const change = (given: Reply) => ({ ...given, ...changes(given) });
    return {
      ...exchange,
      reply: typeof reply === 'function' ? (request) => change(reply(request)) : change(reply),
    };
  }

  /** Leaves its connection open for the next. */
  private orderly(exchange: Exchange): Exchange {
    const headers = exchange.headers?.filter((line) => line !== 'Connection: close');
    return this.withReply({ ...exchange, version: undefined, headers, holds: undefined }, ({ framing }) => ({
      version: undefined,
      framing: framing === 'close' ? 'chunks' : framing,
    }));
  }

  private troubled(exchange: Exchange): Exchange {
    const { body = '', version, headers = [], method, reply } = exchange;
    const isApp = typeof reply === 'object';
    const hasAnswerBody =
      isApp && method !== 'HEAD' && !/^[23]04/.test(reply.status ?? '') && (reply.body ?? '').length > 50;
    const change = (changes: Reply) => this.withReply(exchange, () => changes);
    const trouble = this.below(30);
    if (trouble === 0) return change({ drops: 'always' });
    if (trouble === 1) return change({ drops: 'if reused' });
    if (trouble === 2 && (hasAnswerBody || !isApp) && !exchange.holds)
      return this.withReply(unconditional(exchange), ({ framing, version: own }) => ({
        cut: 'end',
        // Or nobody could tell, and half a file would be the file.
        framing: framing === 'chunks' && !own ? 'chunks' : 'length',
      }));
    // An image is held back for a while, which would only make these slow.
    const isHeld = !isApp || header({ headers: reply.headers ?? [] }, 'content-type') === 'image/jpeg';
    if (hasAnswerBody && !isHeld) {
      if (trouble === 3) return change({ cut: 'reset', framing: 'length' });
      if (trouble === 4) return { ...change({ pieces: 3 }), leaves: 'amid the answer' };
      if (trouble < 8) return change({ waits: true, pieces: 3 });
    }
    if (body.length < 50 || !isApp) return exchange;
    if (trouble < 10) return { ...exchange, leaves: 'amid the upload' };
    if (trouble < 13 && !version) return { ...exchange, headers: [...headers, 'Expect: 100-continue'] };
    if (trouble < 16)
      return change({ early: 'resets', framing: 'length', pieces: 1, body: 'No', interim: [] });
    const early = trouble < 19 ? 'lingers' : 'duplex';
    if (trouble < 22 && hasAnswerBody)
      return change({ early, version: undefined, framing: version ? 'length' : 'chunks' });
    return exchange;
  }
}
