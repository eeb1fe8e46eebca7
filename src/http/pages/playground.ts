import type { FastifyInstance } from 'fastify';

import type { Setup } from '../../browser/playground/setup.js';
import { splitTarget } from '../../dialects/source-path.js';
import { drawnWidths } from '../../learning/drawn-widths.js';
import { allowsAnyWidth, readsParameter } from '../../plan/rules.js';
import { asMountedPath, canonicalSource } from '../../plan/source-paths.js';
import { dashboardUrl, playgroundUrl, serviceRoot, urlRoot } from '../../url-root.js';
import { refusalOf } from '../admin/dashboard/access.js';
import type { ServerParts } from '../parts.js';
import { serveAsset } from './assets.js';
import { routeOf } from './page-routes.js';

const MAX_IMAGES = 40;

const HEADERS = {
  'cache-control': 'no-cache',
  'content-security-policy': "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
};

export function addPlayground(app: FastifyInstance, { settings, services, forwarded }: ServerParts): void {
  const { sources, learner } = services;
  const { prefix, viewport, width, refine } = settings;
  const url = playgroundUrl(settings);
  const page = routeOf(url);
  serveAsset(app, page, 'playground.html', HEADERS);
  serveAsset(app, `${page}.css`, 'playground.css', HEADERS);
  serveAsset(app, `${page}.js`, 'playground.js', HEADERS);
  app.get(`${page}.json`, async ({ raw, url: asked }, reply) => {
    const refusal = refusalOf(raw, settings);
    if (refusal) throw refusal;
    const site = forwarded.siteOf(raw);
    const image = new URLSearchParams(splitTarget(asked)[1]).get('image');
    const { cookie, breakpoints, maxDensity } = viewport;
    const listed =
      image === null ? await sources.list('', () => true, { limit: MAX_IMAGES, site }).catch(() => []) : [];
    // It opens on a photograph, where there is the most to see.
    const rank = (path: string): number => (/\.jpe?g$/i.test(path) ? 0 : 1);
    const images = listed.sort((a, b) => rank(a) - rank(b));
    const setup: Setup = {
      prefix: urlRoot(prefix),
      widthParam: width.param,
      takesParameters:
        allowsAnyWidth(settings) &&
        settings.signing.keys.length === 0 &&
        ['f', 'q'].every((name) => readsParameter(settings, name)),
      cookie,
      breakpoints,
      maxDensity,
      refines: refine.enabled,
      images,
      dashboard: dashboardUrl(settings),
      drawn:
        learner &&
        drawnWidths(learner.table, canonicalSource(settings.sources, asMountedPath(image ?? ''), site)),
    };
    return reply.headers({ ...HEADERS, 'cache-control': 'no-store' }).send(setup);
  });
  app.get(`${routeOf(serviceRoot(settings))}/`, (_, reply) => reply.redirect(url));
}
