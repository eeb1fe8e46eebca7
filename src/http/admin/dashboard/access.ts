import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';

import { PAGE_HEADER } from '../../../browser/dashboard/snapshot.js';
import { isLoopback } from '../../../config/loopback.js';
import type { Settings } from '../../../config/schema.js';
import { Problem } from '../../../errors.js';
import { hasToken } from '../token.js';

const PROXY_HEADER = /^(forwarded|via|x-real-ip|x-forwarded-.*)$/;

/**
 * A proxy on this machine connects from loopback too, and nginx's bare `proxy_pass` adds no header and sends a loopback
 * `Host`. But it speaks HTTP/1.0 or replaces `Connection`, which every browser sends as `keep-alive`.
 */
function isProxied({ headers, httpVersion }: IncomingMessage): boolean {
  return (
    Object.keys(headers).some((name) => PROXY_HEADER.test(name)) ||
    httpVersion !== '1.1' ||
    headers.connection?.toLowerCase() !== 'keep-alive'
  );
}

export function isDirectOnLoopback(request: IncomingMessage): boolean {
  // Another site can point its own name at loopback, as DNS rebinding does, so the name counts as well as the peer.
  const name = (request.headers.host ?? '').replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
  return isLoopback(request.socket.remoteAddress ?? '') && isLoopback(name) && !isProxied(request);
}

function isFromOwnPage(headers: IncomingHttpHeaders): boolean {
  const { host = '', origin, 'sec-fetch-site': site = 'same-origin' } = headers;
  // A form or an <img> cannot send this header. Another site's script might, but it must then send Origin too.
  if (headers[PAGE_HEADER] === undefined) return false;
  return site === 'same-origin' && (origin === undefined || origin === `http://${host}`);
}

/** Why a request may not see what only the operator should, such as the names of images, if it may not. */
export function refusalOf(request: IncomingMessage, { adminToken }: Settings): Problem | undefined {
  if (adminToken !== undefined)
    return hasToken(request.headers, adminToken) ? undefined : new Problem('unauthorized');
  if (isDirectOnLoopback(request)) return undefined;
  return new Problem(
    'unauthorized',
    "With no adminToken, this is only for a browser on the server's own machine, at localhost or 127.0.0.1. Behind a proxy or in a container, set adminToken.",
  );
}

/** The same for the dashboard's routes. They can purge, so another site's page in that browser is refused too. */
export function dashboardRefusalOf(request: IncomingMessage, settings: Settings): Problem | undefined {
  const isVouchedFor = settings.adminToken !== undefined || isFromOwnPage(request.headers);
  return (
    refusalOf(request, settings) ??
    (isVouchedFor
      ? undefined
      : new Problem('unauthorized', 'With no adminToken, the dashboard answers only its own page.'))
  );
}
