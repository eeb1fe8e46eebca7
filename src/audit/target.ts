// The site that is audited, and the two ways to it: as it is, and through a private Rightsize.
import { statSync } from 'node:fs';
import { join } from 'node:path';

import { pino } from 'pino';
import { Agent, EnvHttpProxyAgent } from 'undici';

import { buildServer } from '../app/server.js';
import type { Settings } from '../config/schema.js';
import { SettingsError } from '../errors.js';
import { headersFor } from '../sources/http.js';
import type { Route } from './gateway.js';

export interface Target {
  /** The first page. Its origin is the site's. */
  readonly start: URL;
  /** Present if the site is a folder. */
  readonly folder?: string;
  readonly plain: Route;
  readonly through: Route;
  readonly close: () => Promise<void>;
}

/** Whether two URLs are one site's, although one may redirect to the other. */
export function isSameSite(a: URL, b: URL): boolean {
  const nameOf = ({ hostname }: URL): string => hostname.replace(/^www\./, '');
  return nameOf(a) === nameOf(b) && (a.port === b.port || a.protocol !== b.protocol);
}

/** Reads the command's argument. A name such as `example.com` is a URL, unless there is a folder of that name. */
export function readTarget(given: string): URL | string {
  if (statSync(given, { throwIfNoEntry: false })?.isDirectory()) return given;
  const url = URL.parse(
    /^[\w-]+(\.[\w-]+)+(\/|$)/.test(given) && !/\.html?$/.test(given) ? `https://${given}` : given,
  );
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new SettingsError(`Expected an http(s):// URL or a folder, found "${given}".`);
}

/** A password goes to the site's own origin, or where that redirects to under HTTPS. */
function mayGetPassword(url: URL, site: URL): boolean {
  return (
    url.origin === site.origin || (url.protocol === 'https:' && url.port === '' && isSameSite(url, site))
  );
}

/** Asks each host itself. A user and password in `site` go to that site alone. */
export function directRoute(site?: URL): Route {
  const agent = new EnvHttpProxyAgent();
  const own = site ? headersFor(site) : {};
  return (url, request) =>
    agent.request({
      ...request,
      origin: url.origin,
      path: url.pathname + url.search,
      headers: site && mayGetPassword(url, site) ? { ...request.headers, ...own } : request.headers,
    });
}

/** It must touch nothing of a real deployment that has these settings. Refining would take the cores that are being timed. */
function privately(settings: Settings, scratch: string): Settings {
  return {
    ...settings,
    adminToken: undefined,
    playground: false,
    trustedProxies: ['loopback'],
    cache: { ...settings.cache, dir: join(scratch, 'cache'), shared: undefined },
    cluster: {},
    refine: { ...settings.refine, enabled: false },
    layout: { ...settings.layout, reportsPerMinute: 100_000 },
    limits: { ...settings.limits, missesPerMinute: undefined },
  };
}

/** `settings` have the site as their source. `start` is absent for a folder. */
export async function openTarget(settings: Settings, scratch: string, start?: URL): Promise<Target> {
  const { app } = await buildServer(privately(settings, scratch), pino({ level: 'silent' }));
  const origin = await app.listen({ host: '127.0.0.1', port: 0 });
  const site = start ?? new URL(origin);
  const [direct, agent] = [directRoute(start), new Agent()];
  const viaRightsize =
    (more = {}): Route =>
    (url, request) =>
      url.origin === site.origin
        ? agent.request({
            ...request,
            origin,
            path: url.pathname + url.search,
            headers: {
              ...request.headers,
              host: url.host,
              'x-forwarded-proto': url.protocol.slice(0, -1),
              ...more,
            },
          })
        : direct(url, request);
  return {
    start: Object.assign(new URL(site), { username: '', password: '' }),
    folder: start ? undefined : settings.sources[0]?.from,
    // Asked in this way, Rightsize serves a folder's files unchanged.
    plain: start ? direct : viaRightsize({ 'cache-control': 'no-transform' }),
    through: viaRightsize(),
    close: async () => {
      await agent.destroy();
      await app.close();
    },
  };
}
