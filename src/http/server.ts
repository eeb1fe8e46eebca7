import { randomUUID } from 'node:crypto';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';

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
import { codeOf, Problem, type ProblemCode } from '../errors.js';
import { clientOf } from './client.js';
import { preflightHeaders } from './cors.js';
import { Lifecycle } from './lifecycle.js';
import { addPageRoutes } from './page-routes.js';
import { Pictures } from './pictures.js';
import { addPlayground } from './playground.js';
import { MissAllowance } from './rate-limit.js';
import { Sender } from './send.js';
import { Tally } from './tally.js';

export interface Server {
  readonly app: FastifyInstance;
  readonly lifecycle: Lifecycle;
  /** Answers a request that came to another app's server, or calls `passOn` if it is not for Rightsize. */
  readonly handleInApp: (request: IncomingMessage, response: ServerResponse, passOn: () => void) => void;
}

/** Longer than the idle time of common proxies and load balancers, so that they close first. */
const KEEP_ALIVE_MS = 130_000;

const NOT_A_PICTURE: ReadonlySet<ProblemCode> = new Set([
  'not_found',
  'not_an_image',
  'bad_path',
  'bad_parameter',
]);
const ADMIN_PATH = /^\/(metrics$|admin\/warm$|admin\/cache\/)/;

/** A proxy's own id is kept, so that one request can be followed through both logs. */
function requestIdOf({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && /^[\w.:=-]{1,128}$/.test(given) ? given : randomUUID();
}

function asProblem(error: unknown): Problem {
  if (codeOf(error) === 'FST_ERR_BAD_URL')
    return new Problem('bad_path', 'The path is not percent-encoded UTF-8.');
  const isClients = error instanceof Error && 'statusCode' in error && Number(error.statusCode) < 500;
  return Problem.from(error, isClients ? 'bad_request' : 'internal');
}

/** Assembles the server. It is not yet listening. Inside an app, the health routes and the front page are the app's. */
export async function buildServer(
  settings: Settings,
  log: FastifyBaseLogger,
  isInApp = false,
): Promise<Server> {
  const rules = compileRules(settings);
  const delivery = await Delivery.open(settings, log);
  const sender = new Sender(settings);
  const tally = new Tally();
  const pictures = new Pictures(rules, delivery, sender, tally, log);
  const passingOn = new WeakMap<IncomingMessage, () => void>();
  const lifecycle = new Lifecycle();
  const { missesPerMinute } = settings.limits;
  const allowance = missesPerMinute === undefined ? undefined : new MissAllowance(missesPerMinute);

  const refuse = (error: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const problem = asProblem(error);
    const { code, status, cause } = problem;
    const door = pictures.doorOf(request.url);
    // At an app's root every request comes here first, and whatever is not a picture is the app's.
    const passOn = door?.root === '' && NOT_A_PICTURE.has(code) ? passingOn.get(request.raw) : undefined;
    if (passOn) {
      reply.hijack();
      passOn();
      return;
    }
    const level = code === 'internal' ? 'error' : status >= 500 && status !== 503 ? 'warn' : 'debug';
    // Queries are left out, a remote source's too, since they may hold a signature.
    request.log[level]({ code, path: request.url.split(/\?|%3F/i)[0], err: cause }, problem.message);
    if (door) tally.count('none', status);
    reply.hijack();
    if (reply.raw.headersSent) reply.raw.destroy();
    else sender.problem(request.raw, reply.raw, problem, { 'x-request-id': request.id });
  };

  const app = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    frameworkErrors: refuse,
    genReqId: requestIdOf,
    trustProxy: settings.trustedProxies.length > 0 && settings.trustedProxies,
    return503OnClosing: false,
    // Hits are answered before Fastify builds a request, a reply and a logger for them.
    serverFactory: (route) =>
      createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) => {
        if (lifecycle.isClosing || !pictures.tryHit(request, response, true)) route(request, response);
      }),
  });
  app.setErrorHandler(refuse);
  app.setNotFoundHandler((request) => {
    throw new Problem(
      pictures.doorOf(request.url) && !request.url.startsWith('/admin/') ? 'method_not_allowed' : 'not_found',
    );
  });
  // No route reads a body that Fastify would have to parse.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => {
    done(null);
  });
  app.addHook('onClose', () => delivery.close());

  if (!isInApp) lifecycle.attach(app, settings.shutdown.timeout);
  addPageRoutes(app, settings);
  if (settings.playground && !isInApp) addPlayground(app, settings, delivery.sources);
  if (settings.adminToken !== undefined) {
    (await import('./admin.js')).addAdminRoutes(app, settings.adminToken, rules, delivery, tally);
  }
  app.route({
    method: ['GET', 'HEAD', 'OPTIONS'],
    url: '/*',
    handler: async (request, reply) => {
      if (!pictures.doorOf(request.url)) throw new Problem('not_found');
      if (request.method === 'OPTIONS') {
        return reply
          .code(204)
          .headers(preflightHeaders(settings.cors.origins, request.headers.origin))
          .send();
      }
      reply.raw.setHeader('x-request-id', request.id);
      const client = clientOf(reply.raw, () => allowance?.spend(request.ip));
      await pictures.serve(request.raw, reply.raw, client, request.log);
      return reply.hijack();
    },
  });

  const handleInApp: Server['handleInApp'] = (request, response, passOn) => {
    const { url = '', method = '' } = request;
    const door = pictures.doorOf(url);
    const isPreflight = method === 'OPTIONS' && settings.cors.origins.length > 0 && door?.root !== '';
    const isAdmin = settings.adminToken !== undefined && ADMIN_PATH.test(url);
    if (!isAdmin && !(door && (method === 'GET' || method === 'HEAD' || isPreflight))) passOn();
    else if (!pictures.tryHit(request, response, false)) {
      passingOn.set(request, passOn);
      app.routing(request, response);
    }
  };
  return { app, lifecycle, handleInApp };
}
