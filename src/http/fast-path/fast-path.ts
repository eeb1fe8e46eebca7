import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

import type { Settings } from '../../config/schema.js';
import { type Log, occasionalWarning } from '../../log.js';
import { hasExpired } from '../../plan/request.js';
import type { HitMemo, Hits, Waiting } from '../../variants/hits.js';
import type { Variant } from '../../variants/variant.js';
import { Visitor } from '../../visitor/visitor.js';
import type { Counters } from '../counters.js';
import type { Forwarded } from '../forwarded.js';
import { isConditional, isNotModified } from '../headers/conditional.js';
import type { ResponseWriter } from '../response-writer.js';
import type { Deferral } from './parser-hook.js';
import { PreparedResponse, type LocalTier } from './prepared-response.js';
import { cacheUrl, type RequestCache, type RequestCacheEntry } from '../request-cache.js';

interface Parts {
  readonly settings: Settings;
  readonly forwarded: Forwarded;
  readonly requests: RequestCache;
  readonly hits: Hits;
  readonly writer: ResponseWriter;
  readonly counters: Counters;
  readonly log: Log;
}

/** A hit that has waited is sent from a callback, where a throw would reach nobody. */
function guarded(send: Waiting['send'], onFault: (error: unknown) => void): Waiting['send'] {
  return (variant, via) => {
    try {
      send(variant, via);
    } catch (error) {
      onFault(error);
    }
  };
}

/** Answers a repeated request from memory or disk, before Fastify builds anything for it. */
export class FastPath {
  /** The debug log explains every request, and the fast path writes no log. */
  private readonly isOff: boolean;
  private readonly warnOfFault: (error: unknown) => void;

  constructor(private readonly parts: Parts) {
    this.warnOfFault = occasionalWarning(parts.log, 'A hit failed on the fast path');
    const { level } = parts.settings.log;
    this.isOff = level === 'debug' || level === 'trace';
  }

  /** Writes a plain 200 or 304 straight to the socket, now or through `defer`. Otherwise it returns false. */
  toSocket(request: IncomingMessage, socket: Socket, defer: () => Deferral): boolean {
    try {
      return this.tryToSocket(request, socket, defer);
    } catch (error) {
      this.warnOfFault(error);
      return false;
    }
  }

  /** The same for any hit, such as a range, and for an app whose middleware may be watching the response. */
  toResponse(request: IncomingMessage, response: ServerResponse, otherwise: () => void): void {
    const giveUp = (error: unknown): void => {
      this.warnOfFault(error);
      if (response.headersSent) response.destroy();
      else otherwise();
    };
    let isTaken;
    try {
      isTaken = this.tryToResponse(request, response, otherwise, giveUp);
    } catch (error) {
      giveUp(error);
      return;
    }
    if (!isTaken) otherwise();
  }

  private tryToSocket(request: IncomingMessage, socket: Socket, defer: () => Deferral): boolean {
    const entry = this.parts.writer.isPlain(request) ? this.entryFor(request) : undefined;
    const memo = entry?.memo;
    if (!memo) return false;
    const variant = this.parts.hits.now(memo);
    if (!variant) return this.toSocketSoon(request, socket, entry, memo, defer);
    this.write(request, socket, this.responseFor(entry, memo, variant), variant.body, 'memory');
    return true;
  }

  private tryToResponse(
    request: IncomingMessage,
    response: ServerResponse,
    otherwise: () => void,
    onFault: (error: unknown) => void,
  ): boolean {
    const entry = request.method === 'GET' || request.method === 'HEAD' ? this.entryFor(request) : undefined;
    const memo = entry?.memo;
    if (!memo) return false;
    const { hits, writer, counters } = this.parts;
    const send = ({ meta, body }: Variant, via: LocalTier): void => {
      if (response.headersSent) return;
      const variant = { meta, body: via === 'disk' ? Buffer.from(body) : body };
      const prepared = this.responseFor(entry, memo, variant);
      writer.variant(request, response, variant, prepared.headers(via));
      counters.countImage(request, response.statusCode, via, prepared);
    };
    const variant = hits.now(memo);
    if (variant) send(variant, 'memory');
    return variant !== undefined || hits.soon(memo, { send: guarded(send, onFault), giveUp: otherwise });
  }

  private toSocketSoon(
    request: IncomingMessage,
    socket: Socket,
    entry: RequestCacheEntry,
    memo: HitMemo,
    defer: () => Deferral,
  ): boolean {
    const isTaken = this.parts.hits.soon(memo, {
      send: guarded(
        (variant, via) => {
          const prepared = this.responseFor(entry, memo, variant);
          if (deferral?.claim()) this.write(request, socket, prepared, variant.body, via);
        },
        (error) => {
          this.warnOfFault(error);
          socket.destroy();
        },
      ),
      giveUp: () => deferral?.handOn(),
    });
    const deferral = isTaken ? defer() : undefined;
    return isTaken;
  }

  private entryFor(request: IncomingMessage): RequestCacheEntry | undefined {
    const { url = '', headers } = request;
    if (this.isOff) return undefined;
    const { requests, forwarded } = this.parts;
    let entry;
    try {
      entry = requests.get(cacheUrl(url, forwarded.siteOf(request)), new Visitor(headers));
    } catch {
      // The ordinary path meets the same refusal, and sends it.
      return undefined;
    }
    return entry?.expires && hasExpired(entry.resolved) ? undefined : entry;
  }

  private write(
    request: IncomingMessage,
    socket: Socket,
    prepared: PreparedResponse,
    body: Buffer,
    via: LocalTier,
  ): void {
    const { headers } = request;
    const isCurrent = isConditional(headers) && isNotModified(headers, prepared.meta, prepared.isPublic);
    if (isCurrent) prepared.writeNotModified(socket, via);
    else prepared.writeWhole(socket, body, via);
    this.parts.counters.countImage(request, isCurrent ? 304 : 200, via, prepared);
  }

  private responseFor(entry: RequestCacheEntry, memo: HitMemo, variant: Variant): PreparedResponse {
    // The lifetime of a URL that expires runs down, so its headers are prepared again each second.
    const second = entry.expires ? Math.floor(Date.now() / 1000) : 0;
    // The entry may have moved on to another spec while this request waited.
    const isCurrent = entry.memo === memo;
    if (isCurrent && entry.response?.isFor(variant.meta, second)) return entry.response;
    const { resolved, summary } = entry;
    const response = new PreparedResponse(
      variant,
      { resolved, spec: memo.spec, summary, settings: this.parts.settings },
      second,
    );
    if (isCurrent) entry.response = response;
    return response;
  }
}
