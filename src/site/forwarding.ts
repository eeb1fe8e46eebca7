// What changes in a message as it passes through the proxy.
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

import { Problem } from '../errors.js';
import { Fields } from './fields.js';

/** These are about one connection, and so are not passed on (RFC 9110, 7.6.1). */
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authorization',
  'te',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'expect',
]);

/** Headers that only a trusted proxy may send. CGI-style servers read an underscore in a name as a hyphen. */
const PROXY_CLAIM = /^(forwarded$|x[-_]forwarded[-_]|x[-_]real[-_]ip$)/;

const SCREEN_VALUE = /^"?[\d.]+(,|%2C)\d+"?$/i;

export function endToEndHeaders({ rawHeaders }: Pick<IncomingMessage, 'rawHeaders'>): Fields {
  const all = Fields.of(rawHeaders);
  const named = all.words('connection');
  return all.filter((name) => !HOP_BY_HOP.has(name) && !named.includes(name));
}

/** Removes the page script's cookie. A site's own cookie of the same name is recognised by its value, and stays. */
export function dropOwnCookie(headers: Fields, name: string): Fields {
  const cookie = headers.get('cookie', '; ');
  if (!cookie?.includes(`${name}=`)) return headers;
  const isOwn = (pair: string): boolean =>
    pair.startsWith(`${name}=`) && SCREEN_VALUE.test(pair.slice(name.length + 1));
  const pairs = cookie.split(';');
  const kept = pairs.filter((pair) => !isOwn(pair.trim()));
  if (kept.length === pairs.length) return headers;
  const others = kept.join(';').trim();
  return headers.set('cookie', others === '' ? undefined : others);
}

export function hasCredentials(headers: Fields): boolean {
  return headers.has('cookie') || headers.has('authorization');
}

/** A target may be a whole URL, whose host then counts in place of `Host` (RFC 9112, 3.2.2). */
export function toOriginForm(request: IncomingMessage): void {
  const { url = '/' } = request;
  const [, host, rest = ''] = url.startsWith('/')
    ? []
    : (/^https?:\/\/(?:[^/?]*@)?([^/?]+)(.*)/is.exec(url) ?? []);
  if (host === undefined) return;
  request.headers.host = host;
  request.url = rest.startsWith('/') ? rest : `/${rest}`;
}

/**
 * Whether the origin is sent the visitor's `Host`. An internal app server builds its links from that header, whereas a
 * server with a public name needs its own name to pick the site.
 */
export function keepsVisitorsHost({ protocol, hostname }: URL): boolean {
  return (
    protocol === 'http:' &&
    (isIP(hostname.replace(/^\[|]$/g, '')) > 0 ||
      !hostname.includes('.') ||
      /\.(internal|local|localhost)$/.test(hostname))
  );
}

/** Sets the `X-Forwarded-*` headers. Values from a visitor are replaced, and those from a trusted proxy are kept. */
export function setForwarded(headers: Fields, address: string, host: string, isFromProxy: boolean): void {
  const believed = (name: string): string | undefined => (isFromProxy ? headers.get(name) : undefined);
  const earlier = believed('x-forwarded-for');
  if (!isFromProxy) headers.deleteAll(PROXY_CLAIM);
  headers
    .set('x-forwarded-for', earlier ? `${earlier}, ${address}` : address)
    .set('x-forwarded-host', believed('x-forwarded-host') ?? host)
    .set('x-forwarded-proto', believed('x-forwarded-proto') ?? 'http');
}

/** The target as it was sent, below the origin's own path. It throws if it could climb out of that path. */
export function forwardedTarget(target: string, base: string): string {
  if (base === '' || target === '*') return target;
  if (!target.startsWith('/') || /^[^?]*(\/|\\|%2f|%5c)(\.|%2e){2}($|[/\\?;#]|%2f|%5c)/i.test(target))
    throw new Problem('bad_path', 'The path holds a ".." segment.');
  return base + target;
}

/** Names and values in turn, as pairs. */
export function pairsOf(raw: readonly string[]): [string, string][] {
  return raw.flatMap<[string, string]>((name, at) => (at % 2 === 0 ? [[name, raw[at + 1] ?? '']] : []));
}

/** A status line and headers as bytes, for what is written straight to a socket: 1xx answers and upgrades. */
export function headOf(status: number, reason: string, raw: readonly string[]): Buffer {
  const lines = pairsOf(raw).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`HTTP/1.1 ${status} ${reason}\r\n${lines.join('')}\r\n`, 'latin1');
}
