import type { FastifyInstance } from 'fastify';

import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import { clientOf } from './client.js';
import { preflightHeaders } from './cors.js';
import type { Pictures } from './pictures.js';
import { MissAllowance } from './rate-limit.js';

/** Takes every request that no other route has. */
export function addPictureRoutes(app: FastifyInstance, { cors, limits }: Settings, pictures: Pictures): void {
  const allowance =
    limits.missesPerMinute === undefined ? undefined : new MissAllowance(limits.missesPerMinute);
  app.route({
    method: ['GET', 'HEAD'],
    url: '/*',
    handler: async (request, reply) => {
      const client = clientOf(reply.raw, () => allowance?.spend(request.ip));
      await pictures.serve(request.raw, reply.raw, { client, id: request.id, log: request.log });
      return reply.hijack();
    },
  });
  app.options('/*', (request, reply) => {
    if (!pictures.doorOf(request.url)) throw new Problem('not_found');
    return reply.code(204).headers(preflightHeaders(cors.origins, request.headers.origin)).send();
  });
  app.setNotFoundHandler(({ url }) => {
    throw new Problem(
      pictures.doorOf(url) && !url.startsWith('/admin/') ? 'method_not_allowed' : 'not_found',
    );
  });
}
