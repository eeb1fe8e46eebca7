import type { IncomingMessage, ServerResponse } from 'node:http';

import fastifyCookie, { type CookieSerializeOptions, type ParseOptions } from '@fastify/cookie';
import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify';

import { type Clock, SYSTEM_CLOCK } from '../clock.js';
import type { Settings } from '../config/schema.js';
import { createMounts } from '../dialects/mounts.js';
import { compileRules } from '../dialects/rules.js';
import { SettingsError } from '../errors.js';
import type { ServerParts } from '../http/parts.js';
import { playgroundUrl, serviceRoot } from '../url-root.js';
import { decodeCookie } from '../visitor/cookies.js';
import { Counters } from '../http/counters.js';
import { explainMissingDashboard } from '../http/admin/dashboard/off.js';
import { MiddlewareAdapter } from '../http/embedding/middleware-adapter.js';
import { errorHandler } from '../http/error-handler.js';
import { FastPath } from '../http/fast-path/fast-path.js';
import { FastPathServer } from '../http/fast-path/fast-path-server.js';
import { findParserHookFault } from '../http/fast-path/parser-check.js';
import type { AnswerEarly } from '../http/fast-path/parser-hook.js';
import { RequestCache } from '../http/request-cache.js';
import { Forwarded } from '../http/forwarded.js';
import { requestIdOf } from '../http/headers/request-id.js';
import { ImageHandler } from '../http/image-handler.js';
import { addImageRoutes } from '../http/image-routes.js';
import { Lifecycle } from '../http/lifecycle.js';
import { addLayoutRoutes } from '../http/pages/layout-routes.js';
import { addPageRoutes, routeOf } from '../http/pages/page-routes.js';
import { addPlayground } from '../http/pages/playground.js';
import { RateLimiter } from '../http/rate-limit.js';
import { ResponseWriter } from '../http/response-writer.js';
import { openServices } from '../http/services.js';

export interface Server {
  readonly app: FastifyInstance;
  readonly lifecycle: Lifecycle;
  /** Answers a request that came to another app's server, or calls `passOn` if it is not for Rightsize. */
  readonly handleInApp: (request: IncomingMessage, response: ServerResponse, passOn: () => void) => void;
}

/** The plugin's own type for these leaves `decode` out. */
const COOKIE_PARSING: ParseOptions & CookieSerializeOptions = { decode: decodeCookie };

function noSchemas(): never {
  throw new Error('Routes here have no schemas');
}

async function mayHookParser({ http }: Settings, log: FastifyBaseLogger): Promise<boolean> {
  if (!http.parserHook) return false;
  const fault = await findParserHookFault();
  if (fault !== undefined)
    log.warn(
      { node: process.version, fault },
      "The hook in Node's HTTP parser does not work here; hits take the ordinary path",
    );
  return fault === undefined;
}

/** Assembles the server. It is not yet listening. Inside an app, the health routes and the front page are the app's. */
export async function buildServer(
  settings: Settings,
  log: FastifyBaseLogger,
  { isInApp = false, clock = SYSTEM_CLOCK }: { isInApp?: boolean; clock?: Clock } = {},
): Promise<Server> {
  // These can refuse the settings, so they come before anything that would have to be closed.
  if (settings.site && isInApp)
    throw new SettingsError('site: expected false inside an app, which serves its own pages, found true');
  const rules = compileRules(settings);
  const forSite = settings.site ? await import('../site/site.js') : undefined;
  const mounts = await createMounts(rules, log, forSite?.siteMounts(rules));
  const services = await openServices(settings, log, clock, forSite?.sourceOpener(settings));
  const writer = new ResponseWriter(settings, isInApp);
  const hasPlayground = settings.playground === true && !isInApp;
  const counters = new Counters(hasPlayground ? playgroundUrl(settings) : undefined);
  const { missesPerMinute } = settings.limits;
  const missLimiter =
    missesPerMinute === undefined
      ? undefined
      : new RateLimiter(missesPerMinute, 'This client has asked for too many new images.');
  const requests = new RequestCache(rules, clock, services.learner);
  const forwarded = new Forwarded(settings);
  const parts: ServerParts = {
    settings,
    rules,
    mounts,
    forwarded,
    services,
    requests,
    writer,
    counters,
    missLimiter,
    clock,
    log,
    isInApp,
  };
  const fastPath = new FastPath(parts);
  const images = new ImageHandler(parts);
  const adapter = new MiddlewareAdapter(settings, mounts, fastPath);
  const lifecycle = new Lifecycle(services.queues.encoders);
  const site = forSite && new forSite.Site({ ...parts, images });
  const handleError = errorHandler(mounts, writer, counters, ({ request }, problem) =>
    adapter.passOnFailure(request.raw, problem),
  );
  const mayBeHit = (request: IncomingMessage): boolean =>
    !lifecycle.isClosing && (site?.mayBeHit(request) ?? true);
  const answerEarly: AnswerEarly | undefined =
    !isInApp && (await mayHookParser(settings, log))
      ? (request) => (mayBeHit(request) ? fastPath.early(request) : undefined)
      : undefined;
  // Hits are answered before Fastify builds a request, a reply and a logger for them.
  const httpServer = new FastPathServer(
    answerEarly,
    (request, response) => {
      const asUsual = (): void => {
        if (site) site.handle(request, response, route);
        else route(request, response);
      };
      if (mayBeHit(request)) fastPath.answer(request, response, asUsual);
      else asUsual();
    },
    settings.http.keepAlive,
    site?.serverOptions,
  );

  const app: FastifyInstance = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    frameworkErrors: handleError,
    genReqId: requestIdOf,
    trustProxy: settings.trustedProxies.length > 0 && settings.trustedProxies,
    return503OnClosing: false,
    // No route has a schema, and loading Fastify's own compilers is a tenth of the start.
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    // Fastify applies none of its own timeouts to a server from a factory.
    serverFactory: () => httpServer,
  });
  app.setErrorHandler(handleError);
  // No route reads a body that Fastify would have to parse.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => {
    done(null);
  });
  app.addHook('preClose', (done) => {
    site?.endStreams();
    done();
  });
  app.addHook('onClose', async () => {
    site?.close();
    await services.close();
  });
  site?.attach(httpServer);
  await app.register(fastifyCookie, { parseOptions: COOKIE_PARSING });

  if (!isInApp) lifecycle.attach(app, httpServer, settings.shutdown.timeout, routeOf(serviceRoot(settings)));
  addPageRoutes(app, settings);
  addLayoutRoutes(app, {
    ...parts,
    mounts: site ? mounts.filter(({ root }) => root !== '') : mounts,
    findSourceFor: site?.findSourceFor,
    readOthers: site?.readReport,
  });
  if (hasPlayground) addPlayground(app, parts);
  if (settings.adminToken !== undefined)
    (await import('../http/admin/routes.js')).addAdminRoutes(app, settings.adminToken, parts);
  if (hasPlayground || settings.adminToken !== undefined)
    (await import('../http/admin/dashboard/routes.js')).addDashboard(app, parts);
  else if (!isInApp) explainMissingDashboard(app, settings);
  addImageRoutes(app, parts, (request, response, context, client) => {
    const call = images.read(request, response, context);
    return site ? site.serveUnderPrefix(call, client) : images.serve(call, client);
  });

  const route = app.routing.bind(app);
  return {
    app,
    lifecycle,
    handleInApp: (request, response, passOn) => {
      adapter.handle(request, response, route, passOn);
    },
  };
}
