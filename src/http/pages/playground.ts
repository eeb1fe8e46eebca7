import type { FastifyInstance } from 'fastify';

import type { Setup } from '../../browser/playground/setup.js';
import type { Settings } from '../../config/schema.js';
import type { SourceRouter } from '../../sources/source-router.js';
import { serviceRoot, urlRoot } from '../../url-root.js';
import type { Forwarded } from '../forwarded.js';
import { serveAsset } from './assets.js';
import { ownRoot, routeOf } from './page-routes.js';

const MAX_IMAGES = 40;

const HEADERS = {
  'cache-control': 'no-cache',
  'content-security-policy': "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
};

export function addPlayground(
  app: FastifyInstance,
  settings: Settings,
  sources: SourceRouter,
  forwarded: Forwarded,
): void {
  const { prefix, viewport, width, refine } = settings;
  const url = `${ownRoot(settings)}/playground`;
  const page = routeOf(url);
  serveAsset(app, page, 'playground.html', HEADERS);
  serveAsset(app, `${page}.css`, 'playground.css', HEADERS);
  serveAsset(app, `${page}.js`, 'playground.js', HEADERS);
  app.get(`${page}.json`, async ({ raw }, reply) => {
    const { cookie, breakpoints, maxDensity } = viewport;
    const listed = await sources
      .list('', () => true, { limit: MAX_IMAGES, site: forwarded.siteOf(raw) })
      .catch(() => []);
    // It opens on a photograph, where there is the most to see.
    const rank = (path: string): number => (/\.jpe?g$/i.test(path) ? 0 : 1);
    const images = listed.sort((a, b) => rank(a) - rank(b));
    const setup: Setup = {
      prefix: urlRoot(prefix),
      widthParam: width.param,
      cookie,
      breakpoints,
      maxDensity,
      refines: refine.enabled,
      images,
    };
    return reply.headers(HEADERS).send(setup);
  });
  app.get(`${routeOf(serviceRoot(settings))}/`, (_, reply) => reply.redirect(url));
}
