import type { IncomingMessage, ServerResponse } from 'node:http';

import { mountOf } from '../dialects/mounts.js';
import { redirectTarget } from '../dialects/redirect-target.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import { hasExpired } from '../plan/request.js';
import { Abandoned, type Client } from '../queues/single-flight.js';
import { annotate } from '../tracing.js';
import { urlRoot } from '../url-root.js';
import type { Answer, FindSource } from '../variants/variant-service.js';
import type { Cookies } from '../visitor/cookies.js';
import { Visitor } from '../visitor/visitor.js';
import { explainAnswer, explainRedirect } from './explain.js';
import type { ServerParts } from './parts.js';
import { cacheUrl, type LookUp, type RequestCacheEntry } from './request-cache.js';
import { type HeaderList, prepareHeaders, redirectHeaders } from './headers/image-headers.js';
import { Sent } from './sent.js';

export interface ImageContext {
  readonly cookies?: Cookies;
  /** The request's id. */
  readonly id: string;
  readonly log: Log;
  readonly lookUp?: LookUp;
}

/** A request for an image, once its URL and its visitor have been read. */
export interface ImageCall {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly context: ImageContext;
  readonly entry: RequestCacheEntry;
  /** What it goes by in the request cache. */
  readonly url: string;
  /** From after its mount. */
  readonly target: string;
  readonly startedAt: number;
}

/** A variant, or the headers of a redirect to one. */
export type AnswerOrRedirect = Answer | { readonly redirect: HeaderList };

/** The statuses of a source that is there, and that a browser may still be able to show. */
const FALLBACK_STATUSES = new Set([413, 415, 422, 500, 503]);

/** Answers every request for an image that the fast path does not. */
export class ImageHandler {
  private readonly explains: boolean;

  constructor(private readonly parts: ServerParts) {
    const { level } = parts.rules.settings.log;
    this.explains = level === 'debug' || level === 'trace';
  }

  /** It throws a Problem if it has not answered. */
  async serve(call: ImageCall, client: Client): Promise<void> {
    try {
      this.send(call, await this.find(call, client));
    } catch (error) {
      this.fail(call, error);
    }
  }

  read(request: IncomingMessage, response: ServerResponse, context: ImageContext): ImageCall {
    const { mounts, forwarded, requests } = this.parts;
    const startedAt = performance.now();
    const { url: sent = '', headers } = request;
    const mount = mountOf(mounts, sent);
    if (!mount) throw new Problem('not_found');
    const site = forwarded.siteOf(request);
    const [url, target] = [cacheUrl(sent, site), sent.slice(mount.root.length)];
    const entry = requests.getOrParse(
      url,
      new Visitor(headers, context.cookies),
      () => mount.parse(target, site),
      context.lookUp,
    );
    if (hasExpired(entry.resolved)) throw new Problem('url_expired');
    return { request, response, context, entry, url, target, startedAt };
  }

  async find(call: ImageCall, client: Client, findSource?: FindSource): Promise<AnswerOrRedirect> {
    const { rules } = this.parts;
    const { variants } = this.parts.services;
    const { settings } = rules;
    const { entry, target } = call;
    const { resolved } = entry;
    if (settings.viewport.delivery === 'redirect' && resolved.negotiation.isPersonal) {
      const planned = await variants.plan(resolved, client, undefined, findSource);
      const { plan, source } = planned.spec;
      if (plan.kind === 'render') {
        const location =
          urlRoot(settings.prefix) + redirectTarget(target, resolved, plan, source.info, rules);
        return { redirect: redirectHeaders(location, resolved, planned, settings) };
      }
    }
    const answer = await variants.get(resolved, client, entry.spec, findSource);
    entry.spec = answer.spec;
    return answer;
  }

  send(call: ImageCall, found: AnswerOrRedirect): void {
    const { rules, writer, counters } = this.parts;
    const { request, response, entry, context } = call;
    const { id, log } = context;
    if ('redirect' in found) {
      if (this.explains) log.debug(explainRedirect(entry.resolved));
      writer.write(request, response, 302, [...found.redirect, 'x-request-id', id]);
      counters.countRedirect(request, 302);
      return;
    }
    const prepared = prepareHeaders(
      entry.resolved,
      { ...found, summary: entry.summary, requestId: id },
      rules.settings,
    );
    writer.variant(request, response, found.variant, prepared, id);
    this.record(call, found);
  }

  /** Logs, traces and counts an answer that has been written. */
  record({ request, response, entry, context, startedAt }: ImageCall, answer: Answer): void {
    const { counters } = this.parts;
    const { via, spec, variant } = answer;
    if (this.explains) context.log.debug(explainAnswer(entry.resolved, answer));
    annotate(() => ({
      'rightsize.tier': via,
      'rightsize.stage': variant.meta.stage,
      'rightsize.request_id': context.id,
    }));
    const sent = new Sent(variant.meta, variant.body.length, entry.resolved, spec);
    counters.countImage(request, response.statusCode, via, sent, (performance.now() - startedAt) / 1000);
  }

  /** Keeps a URL that has never been answered out of the request cache. */
  forget({ entry, url }: ImageCall): void {
    if (!entry.spec) this.parts.requests.forget(url);
  }

  /** Throws the error again, unless the client has left or the URL says where to go instead. */
  fail(call: ImageCall, error: unknown): void {
    const { writer, counters } = this.parts;
    const { fallback } = call.entry.resolved;
    this.forget(call);
    if (error instanceof Abandoned) return;
    if (!fallback || !(error instanceof Problem) || !FALLBACK_STATUSES.has(error.status)) throw error;
    const headers = ['location', fallback, 'content-length', '0', 'cache-control', 'no-store'];
    writer.write(call.request, call.response, 307, [...headers, 'x-request-id', call.context.id]);
    counters.countRedirect(call.request, 307);
  }
}
