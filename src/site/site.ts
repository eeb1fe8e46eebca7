import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

import proxyAddr from '@fastify/proxy-addr';
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';

import { kindOfSource } from '../config/load.js';
import type { Settings, SourceSettings } from '../config/schema.js';
import { type Mount, mountOf } from '../dialects/mounts.js';
import { Problem } from '../errors.js';
import { type Log, occasionalWarning } from '../log.js';
import { headersFor } from '../sources/http.js';
import type { Counters } from '../http/counters.js';
import { ownRoot } from '../http/pages/page-routes.js';
import type { Upstream } from './forwarding.js';
import { wantsSiteImage, withoutScriptParameter } from './image-requests.js';
import { sendAnswer, type SiteAnswer } from './send-answer.js';
import { declineUpgrade, tunnel } from './tunnel.js';

interface Parts {
  readonly settings: Settings;
  readonly mounts: readonly Mount[];
  readonly counters: Counters;
  readonly log: Log;
}

/** These say only that the image is private, or is not one to convert. */
const EXPECTED = new Set(['not_found', 'not_an_image', 'bad_path']);

/** A fault that the site's own server would answer, so it is plain text and not one of Rightsize's JSON errors. */
function sendFault(response: ServerResponse, { status, message }: Problem): void {
  if (response.headersSent) response.destroy();
  else {
    const headers = {
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
    };
    response
      .writeHead(status, status === 405 ? { ...headers, allow: 'GET, HEAD' } : headers)
      .end(`${message}\n`);
  }
}

/** Stands in front of a whole site. Its images go to Rightsize's routes, and all else passes through. */
export class Site {
  private readonly imageRequests = new WeakSet<IncomingMessage>();
  private readonly warnOfOutage: (error: unknown) => void;
  /** An app of its own, which has one route, so that no URL or method is ever Fastify's to refuse. */
  private readonly app: FastifyInstance;
  private upstream?: Upstream;

  private constructor(private readonly parts: Parts) {
    const { settings, log } = parts;
    this.warnOfOutage = occasionalWarning(log, 'The site cannot be reached');
    this.app = Fastify({
      rewriteUrl: () => '/',
      trustProxy: settings.trustedProxies.length > 0 && settings.trustedProxies,
    });
  }

  static async open(parts: Parts, source: SourceSettings): Promise<Site> {
    const site = new Site(parts);
    const { app } = site;
    const answerFor = await site.connect(source);
    const scriptSrc = `${ownRoot(parts.settings)}/client.js`;
    // The hook never lets a request go on, so its body is not parsed.
    app.addHook('onRequest', (request, reply) => {
      answerFor(reply)
        .then((answer) => sendAnswer(reply, answer, scriptSrc))
        .then(
          (isPage) =>
            parts.counters.passed[
              site.imageRequests.has(request.raw) ? 'image' : isPage ? 'page' : 'other'
            ]++,
          (error: unknown) => {
            const problem = Problem.from(error, 'origin_failed');
            if (problem.status >= 500 && !reply.raw.destroyed) {
              site.warnOfOutage(problem.cause);
              parts.counters.onProblem?.(request.raw, problem);
            }
            sendFault(reply.hijack().raw, problem);
          },
        );
    });
    await app.ready();
    return site;
  }

  handle(request: IncomingMessage, response: ServerResponse, rightsize: RequestListener): void {
    const { settings, mounts } = this.parts;
    const mount = mountOf(mounts, request.url ?? '');
    if (!mount) sendFault(response, new Problem('bad_request'));
    else if (mount.root !== '') rightsize(request, response);
    else if (!wantsSiteImage(request, settings.viewport.cookie)) this.app.routing(request, response);
    else {
      this.imageRequests.add(request);
      rightsize(request, response);
    }
  }

  /** Whatever went wrong with one of the site's images, the visitor's own request goes to the site. */
  passOnFailure(request: IncomingMessage, response: ServerResponse, problem: Problem): boolean {
    if (!this.imageRequests.has(request) || response.headersSent) return false;
    if (!EXPECTED.has(problem.code)) this.parts.counters.onProblem?.(request, problem);
    request.url = withoutScriptParameter(request.url ?? '');
    if (!response.destroyed) this.app.routing(request, response);
    return true;
  }

  /** Lets an origin's WebSockets through. A folder has none. */
  attach(server: Server): void {
    const { upstream } = this;
    if (!upstream) return;
    server.on('upgrade', (request: IncomingMessage, socket: Duplex, early: Buffer) => {
      if (/websocket/i.test(request.headers.upgrade ?? ''))
        tunnel(request, socket, early, upstream, this.warnOfOutage);
      else declineUpgrade(server, request, socket, early);
    });
  }

  close(): Promise<void> {
    return this.app.close();
  }

  private async connect(source: SourceSettings): Promise<(reply: FastifyReply) => Promise<SiteAnswer>> {
    const { limits, trustedProxies } = this.parts.settings;
    if (kindOfSource(source.from) === 'folder')
      return (await import('./static-files.js')).addStaticFiles(this.app, source.from);
    const url = new URL(source.from);
    const trusts = proxyAddr.compile(trustedProxies);
    this.upstream = {
      url,
      headers: headersFor(url, source.headers),
      isTrusted: (address) => trusts(address, 0),
    };
    return (await import('./origin-proxy.js')).addOriginProxy(this.app, this.upstream, limits);
  }
}
