import type { IncomingMessage, ServerResponse } from 'node:http';

import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify';

import type { Settings } from '../config/schema.js';
import { Delivery } from '../delivery/delivery.js';
import { openDoors } from '../dialects/doors.js';
import { compileRules } from '../dialects/rules.js';
import { Guest } from './guest.js';
import { Lifecycle } from './lifecycle.js';
import { Listener } from './listener.js';
import { addPageRoutes } from './page-routes.js';
import { addPictureRoutes } from './picture-routes.js';
import { Pictures } from './pictures.js';
import { addPlayground } from './playground.js';
import { refusals } from './refusals.js';
import { requestIdOf } from './request-id.js';
import { Sender } from './send.js';
import { Tally } from './tally.js';

export interface Server {
  readonly app: FastifyInstance;
  readonly lifecycle: Lifecycle;
  /** Answers a request that came to another app's server, or calls `passOn` if it is not for Rightsize. */
  readonly handleInApp: (request: IncomingMessage, response: ServerResponse, passOn: () => void) => void;
}

function noSchemas(): never {
  throw new Error('Routes here have no schemas');
}

/** Assembles the server. It is not yet listening. Inside an app, the health routes and the front page are the app's. */
export async function buildServer(
  settings: Settings,
  log: FastifyBaseLogger,
  isInApp = false,
): Promise<Server> {
  // These can refuse the settings, so they come before anything that would have to be closed.
  const rules = compileRules(settings);
  const doors = openDoors(rules, log);
  const delivery = await Delivery.open(settings, log);
  const sender = new Sender(settings, isInApp);
  const tally = new Tally();
  const pictures = new Pictures(rules, doors, delivery, sender, tally);
  const guest = new Guest(settings, pictures);
  const lifecycle = new Lifecycle();
  const refuse = refusals(pictures, sender, tally, guest);

  const app = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    frameworkErrors: refuse,
    genReqId: requestIdOf,
    trustProxy: settings.trustedProxies.length > 0 && settings.trustedProxies,
    return503OnClosing: false,
    // No route has a schema, and loading Fastify's own compilers is a tenth of the start.
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    // Hits are answered before Fastify builds a request, a reply and a logger for them.
    serverFactory: (route) =>
      new Listener(
        (request, socket) => !lifecycle.isClosing && pictures.hitToSocket(request, socket),
        (request, response) => {
          if (lifecycle.isClosing || !pictures.hitToResponse(request, response)) route(request, response);
        },
      ),
  });
  app.setErrorHandler(refuse);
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
  addPictureRoutes(app, settings, pictures);

  const route = app.routing.bind(app);
  return {
    app,
    lifecycle,
    handleInApp: (request, response, passOn) => {
      guest.handle(request, response, route, passOn);
    },
  };
}
