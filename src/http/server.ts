import { createServer } from 'node:http';

import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  LogController,
} from 'fastify';

import type { Settings } from '../config/schema.js';
import { Delivery } from '../delivery/delivery.js';
import { compileRules } from '../dialects/rules.js';
import { splitTarget } from '../dialects/source-path.js';
import { codeOf, Problem } from '../errors.js';
import { preflightHeaders } from './cors.js';
import { addPageRoutes } from './page-routes.js';
import { Pictures } from './pictures.js';
import { addPlayground } from './playground.js';
import { Sender } from './send.js';

export type Server = FastifyInstance;

/** Longer than the idle time of common proxies and load balancers, so that they close first. */
const KEEP_ALIVE_MS = 130_000;

function asProblem(error: unknown): Problem {
  if (codeOf(error) === 'FST_ERR_BAD_URL')
    return new Problem('bad_path', 'The path is not percent-encoded UTF-8.');
  const isClients = error instanceof Error && 'statusCode' in error && Number(error.statusCode) < 500;
  return Problem.from(error, isClients ? 'bad_request' : 'internal');
}

/** Assembles the server. It is not yet listening. */
export async function buildServer(settings: Settings, log: FastifyBaseLogger): Promise<Server> {
  const rules = compileRules(settings);
  const delivery = await Delivery.open(settings, log);
  const sender = new Sender(settings);
  const pictures = new Pictures(rules, delivery, sender);

  const refuse = (error: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const problem = asProblem(error);
    const { code, status, cause } = problem;
    const level = code === 'internal' ? 'error' : status >= 500 && code !== 'overloaded' ? 'warn' : 'debug';
    // The query is left out, since it may hold a signature.
    request.log[level]({ code, path: splitTarget(request.url)[0], err: cause }, problem.message);
    reply.hijack();
    if (reply.raw.headersSent) reply.raw.destroy();
    else sender.problem(request.raw, reply.raw, problem);
  };

  const app = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    frameworkErrors: refuse,
    // Hits are answered before Fastify builds a request, a reply and a logger for them.
    serverFactory: (route) =>
      createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) => {
        if (!pictures.tryHit(request, response)) route(request, response);
      }),
  });
  app.setErrorHandler(refuse);
  app.setNotFoundHandler((request) => {
    throw new Problem(pictures.owns(request.url) ? 'method_not_allowed' : 'not_found');
  });
  // No route reads a body that Fastify would have to parse.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => {
    done(null);
  });
  app.addHook('onClose', () => delivery.close());

  for (const path of ['/healthz', '/readyz']) {
    app.get(path, (_, reply) => reply.header('cache-control', 'no-store').send('ok\n'));
  }
  addPageRoutes(app, settings);
  if (settings.playground) addPlayground(app, settings);
  app.route({
    method: ['GET', 'HEAD', 'OPTIONS'],
    url: '/*',
    handler: async (request, reply) => {
      if (!pictures.owns(request.url)) throw new Problem('not_found');
      if (request.method === 'OPTIONS') {
        return reply
          .code(204)
          .headers(preflightHeaders(settings.cors.origins, request.headers.origin))
          .send();
      }
      await pictures.serve(request.raw, reply.raw, request.log);
      return reply.hijack();
    },
  });
  return app;
}
