// Counts the answers that are passed on from a site unchanged.
import { type IncomingMessage, STATUS_CODES } from 'node:http';

import { tryParse } from '../dialects/mounts.js';
import { splitTarget } from '../dialects/source-path.js';
import { isNamedLikeImage } from '../formats.js';
import type { Failure } from '../http/counters.js';
import type { ServerParts } from '../http/parts.js';
import type { PassThroughReason } from '../http/passed-through.js';
import { replacesImage } from '../plan/request.js';
import { wantsImage } from './images/eligibility.js';
import type { SiteAnswer, Visit } from './upstream.js';

/** Counts any 5xx, but other failures only for images: a missing page is no concern of an image dashboard. */
export function countFailure(request: IncomingMessage, failure: Failure, { counters }: ServerParts): void {
  const isListed =
    failure.status >= 500 || wantsImage(request) || isNamedLikeImage(splitTarget(request.url ?? '')[0]);
  if (isListed) counters.countProblem(request, failure);
}

export function countStatus(request: IncomingMessage, { status }: SiteAnswer, parts: ServerParts): void {
  if (status < 400) return;
  const title = `The site answered: ${STATUS_CODES[status] ?? status}`;
  countFailure(request, { status, code: 'from_site', title }, parts);
}

/** Counts an image that passes through, once all of it has been sent. Call this just before `relay`. */
export function countImage(
  { request, response, method }: Visit,
  { status, headers, start = [], body }: SiteAnswer,
  unchanged: PassThroughReason,
  parts: ServerParts,
): void {
  const type = /^image\/(?:x-|vnd\.microsoft\.)?([a-z]{1,12})|^(?:\w+\/octet-stream|$)/i.exec(
    headers.get('content-type') ?? '',
  );
  if (status !== 200 || method !== 'GET' || !type) return;
  const length = Number(headers.get('content-length'));
  let bytes = length || start.reduce((sum, part) => sum + part.length, 0);
  if (!length) body?.on('data', (chunk: Buffer) => (bytes += chunk.length));
  response.once('finish', () => {
    const asked = tryParse(parts.mounts, request.url ?? '', parts.forwarded.siteOf(request));
    parts.counters.countPassed({
      ...unchanged,
      source: asked?.source ?? request.url?.slice(1) ?? '',
      type: type[1]?.toLowerCase() ?? 'file',
      bytes,
      isReplacement: asked !== undefined && replacesImage(asked),
    });
  });
}
