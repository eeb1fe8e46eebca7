import type { Dispatcher } from 'undici';

import type { Limits } from '../config/schema.js';
import { codeOf, Problem } from '../errors.js';
import type { Backoff } from './backoff.js';
import { discard, withinTime } from './body.js';
import type { Connections } from './connections.js';
import { cacheControlOf, headerOf, holdsWholeFile, readFile } from './response.js';
import { type Fetched, type NotModified, Refusal, type Validators } from './source.js';
import { conditionFor, validatorsOf } from './validators.js';

export interface Download {
  readonly connections: Connections;
  readonly backoff: Backoff;
  readonly limits: Limits;
  /** Sent to the first URL's origin only, since they may hold credentials. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly known?: Validators;
  /** Throws for a URL that may not be fetched. It is asked before each request. */
  readonly admit?: (url: URL) => void;
}

/** The request that ended a chain of redirects, and its answer. */
interface LastHop {
  readonly response: Dispatcher.ResponseData;
  readonly url: URL;
  readonly isConditional: boolean;
  readonly hasOwnHeaders: boolean;
}

const MAX_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const REFUSALS = new Set([401, 403, 451]);
const RESETS = new Set(['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']);

/** No modern format is named, so that an origin that negotiates sends its best copy. */
const USUAL_HEADERS = { 'user-agent': 'rightsize', accept: 'image/*,*/*;q=0.8', 'accept-encoding': 'gzip' };

/** Node gives a header's bytes as Latin-1, and some origins redirect to a name in raw UTF-8. */
function redirectTarget(location: string, from: URL): URL {
  const target = new URL(Buffer.from(location, 'latin1').toString(), from);
  if (!/^https?:$/.test(target.protocol))
    throw new Error(`The origin redirected to a ${target.protocol} URL`);
  return target;
}

/** Reading a short body keeps the connection. */
function drain({ body }: Dispatcher.ResponseData): void {
  body.dump({ limit: 65_536, signal: AbortSignal.timeout(1000) }).catch(() => {
    discard(body);
  });
}

async function follow(first: URL, download: Download, signal: AbortSignal): Promise<LastHop> {
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    download.admit?.(url);
    download.backoff.refuseIfPaused(url.origin);
    const own = url.origin === first.origin ? download.headers : undefined;
    const condition = conditionFor(url, download.known, redirects > 0);
    const response = await download.connections.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: 'GET',
      headers: { ...USUAL_HEADERS, ...own, ...condition },
      signal,
    });
    const location = headerOf(response, 'location');
    if (!REDIRECTS.has(response.statusCode) || location === undefined)
      return { response, url, isConditional: condition !== undefined, hasOwnHeaders: own !== undefined };
    await response.body.dump();
    url = redirectTarget(location, url);
  }
  throw new Error(`The origin redirected more than ${MAX_REDIRECTS} times`);
}

/** It names only the origin, since a path or a query may hold a signature. */
function adviceFor({ response, url, hasOwnHeaders }: LastHop): string {
  const likely =
    response.statusCode === 451
      ? 'The file is withheld for legal reasons, perhaps only from this region'
      : 'It may want credentials';
  const remedy = hasOwnHeaders
    ? "check the source's `headers`"
    : "a source's `headers` go only to its own origin, not to a remote URL or after a redirect elsewhere";
  return `${url.origin} answered ${response.statusCode}. ${likely}; ${remedy}. S3 and CloudFront also answer 403 for a deleted file.`;
}

async function attempt(first: URL, download: Download, signal: AbortSignal): Promise<Fetched | NotModified> {
  const startedAt = performance.now();
  const hop = await follow(first, download, signal);
  const { response, url } = hop;
  const { statusCode } = response;
  const cacheControl = cacheControlOf(response);
  if (holdsWholeFile(response)) {
    const bytes = await readFile(response, download.limits.sourceSize, () =>
      download.connections.sentSurplus(url, startedAt),
    );
    return { bytes, cacheControl, validators: validatorsOf(response, url) };
  }
  // The status is the answer, whatever becomes of the body.
  drain(response);
  download.backoff.heed(url.origin, response);
  if (statusCode === 304 && hop.isConditional) return { cacheControl };
  if (statusCode === 404 || statusCode === 410) throw new Problem('not_found');
  if (REFUSALS.has(statusCode)) throw new Refusal(adviceFor(hop));
  throw new Error(`The origin answered ${statusCode}`);
}

/** A conditional GET that follows redirects. It tries once more after a reset, which keep-alive makes ordinary. */
export function downloadFrom(url: URL, download: Download): Promise<Fetched | NotModified> {
  return withinTime(download.limits.fetchTime, async (signal) => {
    try {
      return await attempt(url, download, signal);
    } catch (error) {
      if (!RESETS.has(codeOf(error) ?? '')) throw error;
      return attempt(url, download, signal);
    }
  });
}
