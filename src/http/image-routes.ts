import type { IncomingMessage, ServerResponse } from 'node:http';

import type { FastifyInstance } from 'fastify';

import { mountOf } from '../dialects/mounts.js';
import { Problem } from '../errors.js';
import type { Client } from '../queues/single-flight.js';
import { traceRequest } from '../tracing.js';
import { serviceRoot } from '../url-root.js';
import { clientOf } from './client.js';
import { preflightHeaders } from './headers/cors.js';
import type { ImageContext } from './image-handler.js';
import type { ServerParts } from './parts.js';

/** Takes every request that no other route has. */
export function addImageRoutes(
  app: FastifyInstance,
  { settings, mounts, missLimiter }: ServerParts,
  serve: (
    request: IncomingMessage,
    response: ServerResponse,
    context: ImageContext,
    client: Client,
  ) => Promise<void>,
): void {
  app.route({
    method: ['GET', 'HEAD'],
    url: '/*',
    handler: async (request, reply) => {
      const client = clientOf(reply, () => missLimiter?.spend(request.ip));
      const { cookies, id, log } = request;
      await traceRequest(request.raw, reply.raw, () =>
        serve(request.raw, reply.raw, { cookies, id, log }, client),
      );
      return reply.hijack();
    },
  });
  app.options('/*', (request, reply) => {
    if (!mountOf(mounts, request.url)) throw new Problem('not_found');
    return reply.code(204).headers(preflightHeaders(settings.cors.origins, request.headers.origin)).send();
  });
  app.setNotFoundHandler(({ url }) => {
    throw new Problem(
      mountOf(mounts, url) && !url.startsWith(`${serviceRoot(settings)}/admin/`)
        ? 'method_not_allowed'
        : 'not_found',
    );
  });
}
