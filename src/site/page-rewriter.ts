import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { pipeline, Readable, Transform } from 'node:stream';

import { rewriteCompressed } from './compressed-pages.js';
import { CODECS } from './compression.js';
import { policiesIn, scriptTag } from './csp.js';
import { type Injection, ScriptInjector } from './script-injector.js';

/** The headers that describe the origin's own bytes. */
const UNTRUE_ONCE_REWRITTEN = [
  'content-length',
  'accept-ranges',
  'content-md5',
  'digest',
  'content-digest',
  'repr-digest',
];

/** Whether a request may be for a page that a browser will show, as far as its own headers tell. */
export function mayWantPage({ headers }: IncomingMessage): boolean {
  const destination = headers['sec-fetch-dest'];
  // A service worker passes a navigation on with no destination of its own.
  return (
    destination === undefined ||
    /document|frame/.test(destination) ||
    (destination === 'empty' && headers.accept?.startsWith('text/html') === true)
  );
}

/** How the script goes into this answer, or nothing if it is not a page or must be left alone. */
export function injectionFor(
  request: IncomingMessage,
  status: number,
  headers: OutgoingHttpHeaders,
  src: string,
  origin: () => string,
): Injection | undefined {
  const text = (name: string): string => String(headers[name] ?? '').toLowerCase();
  const type = text('content-type');
  const hasPage = status === 200 || status === 201 || status === 203 || status >= 400;
  if (!/^text\/html\s*(;|$)/.test(type) || !hasPage || !mayWantPage(request)) return undefined;
  const encoding = text('content-encoding');
  if (encoding !== '' && encoding !== 'identity' && !CODECS.has(encoding)) return undefined;
  if (
    text('cache-control').includes('no-transform') ||
    text('content-disposition').startsWith('attachment') ||
    'integrity-policy' in headers
  )
    return undefined;
  const policies = policiesIn(headers['content-security-policy']);
  const reportOnly = policiesIn(headers['content-security-policy-report-only']);
  const tagFor = (more: readonly string[]): string | undefined =>
    scriptTag(src, policies.length + more.length > 0 ? origin() : '', [...policies, ...more], reportOnly);
  if (policies.length > 0 && tagFor([]) === undefined) return undefined;
  const charset = /charset="?([\w-]+)/.exec(type)?.[1];
  const isDocument = request.headers['sec-fetch-dest'] === 'document';
  const key = (): string => JSON.stringify([src, charset, isDocument, origin(), policies, reportOnly]);
  return { tagFor, src, charset, isDocument, key };
}

/** The headers of a page that gets the script. Its ETag is weakened, and the origin still matches that. */
export function rewrittenHeaders(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  const kept: OutgoingHttpHeaders = {};
  for (const name in headers) if (!UNTRUE_ONCE_REWRITTEN.includes(name)) kept[name] = headers[name];
  if (typeof kept.etag === 'string' && !kept.etag.startsWith('W/')) kept.etag = `W/${kept.etag}`;
  return kept;
}

/** What has arrived of a page. */
export interface PageStart {
  readonly first: Buffer;
  readonly isWhole: boolean;
}

/** Gives a stream's first bytes, or nothing if it is empty, and leaves it paused. `length` is the whole's, if known. */
export function startOf(body: Readable, length: number): Promise<PageStart | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let timer: NodeJS.Immediate | undefined;
    const finish = (isWhole = true): void => {
      clearImmediate(timer);
      body.pause().off('data', take).off('end', finish);
      const [first] = chunks.length > 1 ? [Buffer.concat(chunks)] : chunks;
      resolve(first && { first, isWhole });
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      if (chunks.length === 1 && chunk.length === length) finish();
      // A short page's end has mostly arrived with its start.
      else timer ??= setImmediate(finish, false);
    };
    // The error listener stays, since the stream may fail before its next reader comes.
    body.on('data', take).on('end', finish).on('error', reject);
  });
}

function injecting(injector: ScriptInjector): Transform {
  return new Transform({
    transform: (chunk: Buffer, _, done) => {
      done(null, injector.isDone ? chunk : Buffer.concat(injector.push(chunk)));
    },
    flush: (done) => {
      done(null, injector.isDone ? undefined : Buffer.concat(injector.end()));
    },
  });
}

/** A page with its script: `start`, and then whatever `rest` gives. */
export interface RewrittenPage {
  readonly headers: OutgoingHttpHeaders;
  readonly start: readonly Buffer[];
  readonly rest?: Readable;
}

/** `first` has been taken from `body` already. Most pages have their viewport tag in it, and the rest then passes as it is. */
export function rewritePage(
  original: OutgoingHttpHeaders,
  { first, isWhole }: PageStart,
  body: Readable,
  injection: Injection,
): RewrittenPage {
  const headers = rewrittenHeaders(original);
  const encoding = (original['content-encoding'] ?? '').toLowerCase();
  const codec = CODECS.get(encoding);
  if (isWhole) body.resume();
  const whole = codec && isWhole ? rewriteCompressed(first, encoding, codec, injection) : undefined;
  if (whole) return { headers: Object.assign(headers, { 'content-length': whole.length }), start: [whole] };
  const injector = new ScriptInjector(injection);
  // A failure ends every stream in the line, and so the answer.
  const ignore = (): void => undefined;
  if (codec) {
    const decoder = codec.decoder(first);
    decoder.write(first);
    return {
      headers,
      start: [],
      rest: pipeline(
        isWhole ? Readable.from([]) : body,
        decoder,
        injecting(injector),
        codec.encoder(),
        ignore,
      ),
    };
  }
  const length = isWhole ? first.length : Number(original['content-length']);
  const start = isWhole ? injector.rewrite(first) : injector.push(first);
  if (!injector.isDone) return { headers, start, rest: pipeline(body, injecting(injector), ignore) };
  if (length > 0) headers['content-length'] = length + injector.addedBytes;
  return { headers, start, rest: isWhole ? undefined : body };
}
