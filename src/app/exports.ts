import type { IncomingMessage, ServerResponse } from 'node:http';

import type { FastifyPluginAsync } from 'fastify';
import asPlugin from 'fastify-plugin';
import { type Logger, pino } from 'pino';

import { hasNoSource, loadSettings } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import { mountOf } from '../dialects/mounts.js';
import { checkedRoots } from '../dialects/roots.js';
import { compileRules } from '../dialects/rules.js';
import { SettingsError } from '../errors.js';
import { LOG_SERIALIZERS } from '../log.js';
import { buildServer } from './server.js';

/** Any part may be left out, and a number or a list may be text, as in a settings file. */
type Given<T> = T extends number
  ? number | string
  : T extends readonly (infer Item)[]
    ? readonly (Given<Item> | string)[] | string
    : T extends object
      ? { readonly [Key in keyof T]?: Given<T[Key]> }
      : T;

/** The settings of docs/settings.md. `config` names a file to read them from; the environment is not read. */
export type RightsizeOptions = Given<Settings> & { readonly config?: string };

export interface RightsizeServer {
  /** Listens on the `host` and `port` of the settings, and gives the address. */
  listen(): Promise<string>;
  close(): Promise<void>;
}

export interface RightsizeMiddleware {
  (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): void;
  /** Finishes writing the cache, and ends the refining process. */
  close(): Promise<void>;
}

function settingsOf({ config, ...overrides }: RightsizeOptions, isInApp = false): Settings {
  const settings = loadSettings({ file: config, overrides, isInApp });
  if (hasNoSource(settings)) {
    throw new SettingsError(
      'sources: expected a folder, an http(s):// URL or s3://bucket/prefix, found nothing',
    );
  }
  return settings;
}

function logOf({ log }: Settings): Logger {
  return pino({ level: log.level, serializers: LOG_SERIALIZERS });
}

/** The whole server, as `rightsize serve` runs it. */
export async function createServer(options: RightsizeOptions): Promise<RightsizeServer> {
  const settings = settingsOf(options);
  const { app } = await buildServer(settings, logOf(settings));
  return { listen: () => app.listen({ host: settings.host, port: settings.port }), close: () => app.close() };
}

/** For Connect and Express. Paths are from the server's root wherever it is mounted, and other requests pass on. */
export function middleware(options: RightsizeOptions): RightsizeMiddleware {
  const settings = settingsOf(options, true);
  const log = logOf(settings);
  // Starting is asynchronous, so what can be checked at once is thrown from here.
  compileRules(settings);
  const mounts = checkedRoots(settings).map((root) => ({ root }));
  const starting = buildServer(settings, log, { isInApp: true }).then(async (server) => {
    await server.app.ready();
    return server;
  });
  const started = starting.catch((error: unknown) => {
    log.error({ err: error }, 'Rightsize could not start');
    return undefined;
  });
  const handle = (
    request: IncomingMessage & { originalUrl?: string },
    response: ServerResponse,
    next: (error?: unknown) => void,
  ): void => {
    const { url = '', originalUrl = url } = request;
    const passOn = (): void => {
      request.url = url;
      next();
    };
    starting
      .then(
        (server) => {
          request.url = originalUrl;
          server.handleInApp(request, response, passOn);
        },
        (error: unknown) => {
          // The rest of the app works without its images.
          next(mountOf(mounts, originalUrl) ? error : undefined);
        },
      )
      .catch(next);
  };
  return Object.assign(handle, { close: async () => (await started)?.app.close() });
}

/** For Fastify: `app.register(fastifyPlugin, options)`. It logs through the app's logger, and closes with the app. */
export const fastifyPlugin: FastifyPluginAsync<RightsizeOptions> = asPlugin(
  async (host, options: RightsizeOptions) => {
    const log = host.log.child({}, { serializers: LOG_SERIALIZERS });
    const server = await buildServer(settingsOf(options, true), log, { isInApp: true });
    await server.app.ready();
    host.addHook('onClose', () => server.app.close());
    host.addHook('onRequest', (request, reply, passOn) => {
      // Answers go to the raw response, which lacks the headers that earlier hooks gave the reply, as for CORS.
      const lent = Object.entries(reply.getHeaders()).filter(([name]) => !reply.raw.hasHeader(name));
      for (const [name, value] of lent) if (value !== undefined) reply.raw.setHeader(name, value);
      server.handleInApp(request.raw, reply.raw, () => {
        for (const [name] of lent) reply.raw.removeHeader(name);
        passOn();
      });
    });
  },
  { name: 'rightsize', fastify: '5.x' },
);
