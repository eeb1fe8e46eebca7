import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

/** These are about one connection, and so are not passed on (RFC 9110, 7.6.1). */
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authorization',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'expect',
]);

/** Where the site's requests go. */
export interface Upstream {
  readonly url: URL;
  /** The source's `headers` and credentials. */
  readonly headers: Readonly<Record<string, string>>;
  readonly isTrusted: (address: string) => boolean;
}

export function endToEndHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  // undici gives a list for a header that came twice.
  const named = [headers.connection ?? []]
    .flat()
    .join()
    .toLowerCase()
    .split(/\s*,\s*/);
  const kept: IncomingHttpHeaders = {};
  for (const name in headers) if (!HOP_BY_HOP.has(name) && !named.includes(name)) kept[name] = headers[name];
  return kept;
}

/** An app server builds its links from the visitor's `Host`. A server with a public name picks the site by its own. */
function keepsVisitorsHost({ protocol, hostname }: URL): boolean {
  return (
    protocol === 'http:' &&
    (isIP(hostname.replace(/^\[|]$/g, '')) > 0 ||
      !hostname.includes('.') ||
      /\.(internal|local|localhost)$/.test(hostname))
  );
}

/** A visitor's own forwarding headers are replaced, unless they come from one of `trustedProxies`. */
export function forwardedHeaders(
  { headers, socket }: IncomingMessage,
  upstream: Upstream,
): IncomingHttpHeaders {
  const address = socket.remoteAddress ?? '';
  const own = endToEndHeaders(headers);
  const believed = upstream.isTrusted(address) ? headers : {};
  const { host = upstream.url.host } = headers;
  if (believed !== headers) delete own.forwarded;
  own.host = keepsVisitorsHost(upstream.url) ? host : upstream.url.host;
  own['x-forwarded-for'] = believed['x-forwarded-for']
    ? `${String(believed['x-forwarded-for'])}, ${address}`
    : address;
  own['x-forwarded-host'] = believed['x-forwarded-host'] ?? host;
  own['x-forwarded-proto'] = believed['x-forwarded-proto'] ?? 'http';
  return Object.assign(own, upstream.headers);
}

/** The target as it was sent, below the origin's own path. Nothing if it could climb out of that path. */
export function forwardedTarget(target: string, { url }: Upstream): string | undefined {
  const base = url.pathname.replace(/\/$/, '');
  const climbs = base !== '' && /^[^?]*(\/|\\|%2f|%5c)(\.|%2e){2}($|[/\\?;#]|%2f|%5c)/i.test(target);
  return climbs ? undefined : base + target;
}
