import { EventEmitter } from 'node:events';
import type { IncomingHttpHeaders } from 'node:http';
import { PassThrough, Readable } from 'node:stream';

import replyFrom from '@fastify/reply-from';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Dispatcher } from 'undici';

import type { Limits } from '../config/schema.js';
import { Problem } from '../errors.js';
import { Connections, connectTimeoutOf } from '../sources/connections.js';
import { proxyChooser } from '../sources/proxies.js';
import { rewritableEncodings } from './compression.js';
import { endToEndHeaders, forwardedHeaders, forwardedTarget, type Upstream } from './forwarding.js';
import { mayWantPage } from './page-rewriter.js';
import type { SiteAnswer } from './send-answer.js';

/** The plugin would normalise the path and has no way to cancel, so those two travel with the headers. */
const EXACT = Symbol('exact');

interface Exact {
  readonly path: string;
  readonly signal: EventEmitter;
}

type PluginRequest = Pick<Dispatcher.RequestOptions, 'method' | 'body'> & {
  readonly headers: Record<string, string> & { [EXACT]: Exact };
};

/** Passes requests to the site's origin. It sets no time limit, since uploads, downloads and events may all be long. */
export async function addOriginProxy(
  app: FastifyInstance,
  upstream: Upstream,
  limits: Limits,
): Promise<(reply: FastifyReply) => Promise<SiteAnswer>> {
  const { origin } = upstream.url;
  const connections = new Connections({
    connectTimeout: connectTimeoutOf(limits),
    proxyFor: proxyChooser(process.env),
  });
  const request = (
    { method, headers, body }: PluginRequest,
    done: (error: unknown, answer?: Dispatcher.ResponseData) => void,
  ): void => {
    connections.request({ origin, method, headers, body, ...headers[EXACT] }).then((answer) => {
      done(null, answer);
    }, done);
  };
  await app.register(replyFrom, {
    base: origin,
    undici: { request } as unknown as Dispatcher,
    disableRequestLogging: true,
  });
  app.addHook('onClose', () => connections.close());

  return (reply) =>
    new Promise((resolve, reject) => {
      const { raw, method, originalUrl } = reply.request;
      const path = forwardedTarget(originalUrl, upstream);
      if (path === undefined) throw new Problem('bad_path', 'The path holds a ".." segment.');
      const headers = forwardedHeaders(raw, upstream);
      const {
        'accept-encoding': encodings,
        'content-length': length,
        'transfer-encoding': chunked,
      } = raw.headers;
      if (typeof encodings === 'string' && mayWantPage(raw))
        headers['accept-encoding'] = rewritableEncodings(encodings);
      if (method === 'GET' || method === 'HEAD') delete headers['content-length'];
      // undici destroys a body that is answered early, and the visitor's request must outlive that.
      else if ((length ?? chunked) !== undefined) reply.request.body = raw.pipe(new PassThrough());
      const signal = new EventEmitter();
      reply.raw.once('close', () => reply.raw.writableFinished || signal.emit('abort'));
      reply.from('/', {
        rewriteRequestHeaders: () => Object.assign(headers, { [EXACT]: { path, signal } }),
        // The origin's 503 is its answer, which the plugin would otherwise ask for ten times more.
        retryDelay: () => null,
        rewriteHeaders: () => ({}),
        onResponse: (_request, _reply, answer) => {
          const {
            statusCode: status,
            headers: given,
            stream,
          } = answer as unknown as { statusCode: number; headers: IncomingHttpHeaders; stream: Readable };
          // A connection whose request is still arriving cannot be used again.
          const closing = raw.complete || !reply.request.body ? undefined : { connection: 'close' };
          // These have no body, but may name the length of one, which undici takes for a cut answer.
          const isEmpty = status === 204 || status === 304;
          if (isEmpty) stream.on('error', () => undefined).resume();
          resolve({
            status,
            headers: Object.assign(endToEndHeaders(given), closing),
            body: isEmpty ? Readable.from([]) : stream,
          });
        },
        onError: (_reply, { error }) => {
          reject(Problem.from(error, 'origin_failed'));
        },
      });
    });
}
