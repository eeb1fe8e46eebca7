import type { FastifyInstance } from 'fastify';

import type { Setup } from '../browser/playground/setup.js';
import type { Settings } from '../config/schema.js';
import { listPictures } from '../sources/listing.js';
import { serveAsset } from './assets.js';
import { ownRoot } from './page-routes.js';

const MAX_PICTURES = 40;

const HEADERS = {
  'cache-control': 'no-cache',
  'content-security-policy': "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
};

export function addPlayground(app: FastifyInstance, settings: Settings): void {
  const { prefix, viewport, width, refine, sources } = settings;
  const page = `${ownRoot(settings)}/playground`;
  serveAsset(app, page, 'playground.html', HEADERS);
  serveAsset(app, `${page}.css`, 'playground.css', HEADERS);
  serveAsset(app, `${page}.js`, 'playground.js', HEADERS);
  app.get(`${page}.json`, async (_, reply) => {
    const { cookie, breakpoints, maxDensity } = viewport;
    const pictures = await listPictures(sources, MAX_PICTURES);
    const setup: Setup = {
      prefix,
      widthParam: width.param,
      cookie,
      breakpoints,
      maxDensity,
      refines: refine.enabled,
      pictures,
    };
    return reply.headers(HEADERS).send(setup);
  });
  app.get('/', (_, reply) => reply.redirect(encodeURI(page.replaceAll('::', ':'))));
}
