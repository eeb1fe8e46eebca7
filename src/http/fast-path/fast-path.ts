import type { IncomingMessage, ServerResponse } from 'node:http';

import { Problem } from '../../errors.js';
import { occasionalWarning } from '../../log.js';
import { hasExpired } from '../../plan/request.js';
import { Visitor } from '../../visitor/visitor.js';
import { isConditional, isNotModified } from '../headers/conditional.js';
import type { ServerParts } from '../parts.js';
import { preparedFor } from '../prepared-response.js';
import { cacheUrl, type RequestCacheEntry } from '../request-cache.js';
import type { EarlyAnswer } from './parser-hook.js';

/**
 * Answers a repeated request from memory or disk, before Fastify builds anything for it. Whatever it cannot answer
 * takes the ordinary path, and so does a request that it fails on.
 */
export class FastPath {
  /** The debug log explains every request, and the fast path writes no log. */
  private readonly isOff: boolean;
  private readonly warnOfFault: (error: unknown) => void;

  constructor(private readonly parts: ServerParts) {
    const { level } = parts.settings.log;
    this.isOff = level === 'debug' || level === 'trace';
    this.warnOfFault = occasionalWarning(parts.log, 'A hit failed on the fast path');
  }

  /** A plain 200 or 304 from memory, for the parser's hook to write. */
  early(request: IncomingMessage): EarlyAnswer | undefined {
    const { settings, services, writer, counters } = this.parts;
    try {
      const entry = writer.isPlain(request) ? this.entryFor(request) : undefined;
      const spec = entry?.spec;
      const variant = spec && services.variants.hits.now(spec, entry.resolved.version);
      if (!variant) return undefined;
      const prepared = preparedFor(entry, spec, variant, settings);
      const { isPublic, whole, notModified } = prepared.texts();
      const isCurrent =
        isConditional(request.headers) && isNotModified(request.headers, variant.meta, isPublic);
      counters.countImage(request, isCurrent ? 304 : 200, 'memory', prepared);
      return isCurrent ? { head: notModified } : { head: whole, body: variant.body };
    } catch (error) {
      this.warnOfFault(error);
      return undefined;
    }
  }

  /** Any other hit: one that has to wait, a range, or one inside an app, whose middleware may be watching the response. */
  answer(request: IncomingMessage, response: ServerResponse, otherwise: () => void): void {
    const onFault = (error: unknown): boolean => {
      this.warnOfFault(error);
      if (response.headersSent && !response.writableEnded) response.destroy();
      return response.headersSent;
    };
    this.send(request, response)
      .catch(onFault)
      .then((isSent) => {
        if (!isSent) otherwise();
      })
      .catch((error: unknown) => {
        this.warnOfFault(error);
        response.destroy();
      });
  }

  private async send(request: IncomingMessage, response: ServerResponse): Promise<boolean> {
    const { settings, services, writer, counters } = this.parts;
    const entry = request.method === 'GET' || request.method === 'HEAD' ? this.entryFor(request) : undefined;
    const spec = entry?.spec;
    const found = spec && (await services.variants.hits.soon(spec, entry.resolved.version));
    if (!found) return false;
    // An app's own time limit may have answered meanwhile.
    if (response.headersSent) return true;
    const prepared = preparedFor(entry, spec, found.variant, settings);
    writer.variant(request, response, found.variant, prepared.headers(found.via));
    counters.countImage(request, response.statusCode, found.via, prepared);
    return true;
  }

  private entryFor(request: IncomingMessage): RequestCacheEntry | undefined {
    if (this.isOff) return undefined;
    const { requests, forwarded } = this.parts;
    const url = cacheUrl(request.url ?? '', forwarded.siteOf(request));
    try {
      const entry = requests.get(url, new Visitor(request.headers));
      return entry && !hasExpired(entry.resolved) ? entry : undefined;
    } catch (error) {
      // The ordinary path meets the same refusal, and sends it.
      if (error instanceof Problem) return undefined;
      throw error;
    }
  }
}
