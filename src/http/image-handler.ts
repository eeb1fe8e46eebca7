import type { IncomingMessage, ServerResponse } from 'node:http';

import { TimedOut, withDeadline } from '../deadline.js';
import { type Mount, mountOf } from '../dialects/mounts.js';
import { redirectTarget } from '../dialects/redirect-target.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import { hasExpired } from '../plan/request.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import type { Rules } from '../plan/rules.js';
import { Abandoned, type Client } from '../queues/single-flight.js';
import { annotate } from '../tracing.js';
import { urlRoot } from '../url-root.js';
import { HitMemo } from '../variants/hits.js';
import type { VariantService } from '../variants/variant-service.js';
import type { Cookies } from '../visitor/cookies.js';
import { Visitor } from '../visitor/visitor.js';
import type { Counters } from './counters.js';
import { explainAnswer, explainRedirect } from './explain.js';
import { cacheUrl, type RequestCache } from './fast-path/request-cache.js';
import type { Forwarded } from './forwarded.js';
import { type HeaderList, prepareHeaders, redirectHeaders } from './headers/image-headers.js';
import type { ResponseWriter } from './response-writer.js';
import { Sent } from './sent.js';

interface Parts {
  readonly rules: Rules;
  readonly mounts: readonly Mount[];
  readonly forwarded: Forwarded;
  readonly requests: RequestCache;
  readonly variants: VariantService;
  readonly writer: ResponseWriter;
  readonly counters: Counters;
}

interface Context {
  readonly client: Client;
  readonly cookies: Cookies;
  /** The request's id. */
  readonly id: string;
  readonly log: Log;
}

/** A site's image that takes longer than this is passed through. The work goes on, for the next visitor. */
const SITE_IMAGE_MS = 8000;

/** The statuses of a source that is there, and that a browser may still be able to show. */
const UNCONVERTED = new Set([413, 415, 422, 500, 503]);

function inTime<T>({ isSiteImage }: ResolvedRequest, work: Promise<T>): Promise<T> {
  if (!isSiteImage) return work;
  return withDeadline(SITE_IMAGE_MS, () => work).catch((error: unknown) => {
    throw error instanceof TimedOut ? new Problem('overloaded') : error;
  });
}

/** Answers every request for an image that the fast path does not. */
export class ImageHandler {
  private readonly explains: boolean;

  constructor(private readonly parts: Parts) {
    const { level } = parts.rules.settings.log;
    this.explains = level === 'debug' || level === 'trace';
  }

  /** It throws a Problem if it has not answered. */
  async serve(
    request: IncomingMessage,
    response: ServerResponse,
    { client, cookies, id, log }: Context,
  ): Promise<void> {
    const { rules, mounts, requests, variants, writer, counters } = this.parts;
    const startedAt = performance.now();
    const { url = '', headers } = request;
    const mount = mountOf(mounts, url);
    if (!mount) throw new Problem('not_found');
    const target = url.slice(mount.root.length);
    const site = this.parts.forwarded.siteOf(request);
    const entry = requests.getOrParse(cacheUrl(url, site), new Visitor(headers, cookies), () =>
      mount.parse(target, site),
    );
    const { resolved, hint } = entry;
    if (hasExpired(resolved)) throw new Problem('url_expired');
    try {
      const redirect = await inTime(resolved, this.redirectFor(target, resolved, client));
      if (redirect) {
        if (this.explains) log.debug(explainRedirect(resolved));
        writer.write(request, response, 302, [...redirect, 'x-request-id', id]);
        counters.count('none', 302);
        return;
      }
      const answer = await inTime(resolved, variants.get(resolved, client, entry.memo?.spec));
      if (entry.memo?.spec !== answer.spec) {
        entry.memo = new HitMemo(answer.spec, resolved.version);
        entry.response = undefined;
      }
      if (this.explains) log.debug(explainAnswer(resolved, answer));
      annotate(() => ({
        'rightsize.tier': answer.via,
        'rightsize.stage': answer.variant.meta.stage,
        'rightsize.request_id': id,
      }));
      const prepared = prepareHeaders(resolved, { ...answer, hint, requestId: id }, rules.settings);
      writer.variant(request, response, answer.variant, prepared, id);
      const { meta, body } = answer.variant;
      counters.countImage(
        request,
        response.statusCode,
        answer.via,
        new Sent(meta, body.length, resolved, answer.spec),
      );
      counters.onTimed?.(answer.via, (performance.now() - startedAt) / 1000);
    } catch (error) {
      if (!entry.memo) requests.forget(cacheUrl(url, site));
      if (error instanceof Abandoned) return;
      if (!resolved.fallback || !(error instanceof Problem) || !UNCONVERTED.has(error.status)) throw error;
      const headers = ['location', resolved.fallback, 'content-length', '0', 'cache-control', 'no-store'];
      writer.write(request, response, 307, [...headers, 'x-request-id', id]);
      counters.count('none', 307);
    }
  }

  /** The headers of a redirect, if this answer depends on the visitor and such answers are redirected. */
  private async redirectFor(
    target: string,
    resolved: ResolvedRequest,
    client: Client,
  ): Promise<HeaderList | undefined> {
    const { rules, variants } = this.parts;
    const { settings } = rules;
    if (settings.viewport.delivery !== 'redirect' || resolved.negotiation.from === 'url') return undefined;
    const planned = await variants.plan(resolved, client);
    const { plan, source } = planned.spec;
    if (plan.kind !== 'render') return undefined;
    const location = urlRoot(settings.prefix) + redirectTarget(target, resolved, plan, source.info, rules);
    return redirectHeaders(location, resolved, planned, settings);
  }
}
