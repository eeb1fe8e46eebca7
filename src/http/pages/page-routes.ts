import type { FastifyInstance } from 'fastify';

import { hashOf, type ScriptSettings, TIMING_NAME } from '../../drawn-size.js';
import type { Settings } from '../../config/schema.js';
import { guessedWidths, maxScreenWidth } from '../../plan/negotiation.js';
import { parseHostPattern } from '../../sources/ssrf.js';
import { urlRoot } from '../../url-root.js';
import { varyOf, Visitor } from '../../visitor/visitor.js';
import { corsHeaders, varyWithOrigin } from '../headers/cors.js';
import { serveAsset } from './assets.js';

/** Where the server's own routes are. They sit under the prefix, because a reverse proxy forwards nothing else. */
export function ownRoot({ prefix }: Settings): string {
  return `${urlRoot(prefix)}/_`;
}

/** The router matches decoded paths, and would read a single colon as the start of a parameter. */
export function routeOf(url: string): string {
  return decodeURI(url).replaceAll(':', '::');
}

/** The entries of `remote.allow` whose images a site's pages may have sized, as hashes. */
export function listedHosts({ site, layout, remote }: Settings): number[] {
  return (site && layout.learn ? remote.allow : [])
    .map(parseHostPattern)
    .map(({ host, port }) => hashOf(port === undefined ? host : `${host}:${port}`));
}

function scriptSettings(settings: Settings): ScriptSettings {
  const { delivery, cookie, maxDensity, scaleBy, breakpoints } = settings.viewport;
  const maxWidth = delivery === 'off' && !settings.layout.learn ? 0 : maxScreenWidth(settings);
  const steps = scaleBy === 'breakpoint' ? [...breakpoints, ...guessedWidths(settings)] : undefined;
  return [settings.layout.learn, cookie, maxDensity, maxWidth, settings.site, listedHosts(settings), steps];
}

/** A whole site that reads no screens gets no cookie. */
function cookieToSet({ site, viewport }: Settings): string {
  return site && viewport.delivery === 'off' ? '' : viewport.cookie;
}

/** What pages ask for besides images. */
export function addPageRoutes(app: FastifyInstance, settings: Settings): void {
  const { origins } = settings.cors;
  const root = routeOf(ownRoot(settings));
  const headers = {
    'cache-control': 'public, max-age=86400, stale-while-revalidate=604800',
    // So that a page on another origin can check the script's integrity.
    'access-control-allow-origin': '*',
    // If the script can read this, it can read the same header on images. A redirect's target has none.
    ...(settings.layout.learn &&
      settings.viewport.delivery !== 'redirect' && {
        'server-timing': TIMING_NAME,
        'timing-allow-origin': '*',
      }),
  };
  serveAsset(app, `${root}/client.js`, 'client.js', headers, (text) =>
    text.replace(/RIGHTSIZE_(SETTINGS|COOKIE)/g, (_, name) =>
      JSON.stringify(name === 'COOKIE' ? cookieToSet(settings) : scriptSettings(settings)),
    ),
  );
  serveAsset(app, `${root}/early.js`, 'early.js', {
    ...headers,
    'cache-control': 'public, max-age=31536000, immutable',
  });

  app.get(`${root}/device`, (request, reply) => {
    const visitor = new Visitor(request.headers, request.cookies);
    const device = visitor.device();
    const vary = varyWithOrigin(varyOf(visitor.reads), origins);
    const own = { 'cache-control': 'private, no-cache', 'x-content-type-options': 'nosniff', vary };
    return reply.headers({ ...own, ...corsHeaders(origins, request.headers.origin) }).send(device);
  });
}
