import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

import type { Delivery } from '../delivery/delivery.js';
import { Abandoned, type Client } from '../delivery/shared-work.js';
import { type Door, doorOf } from '../dialects/doors.js';
import { spellOut } from '../dialects/spell-out.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';
import { urlRoot } from '../url-root.js';
import { explainAnswer, explainRedirect } from './explain.js';
import { type HeaderList, prepareHeaders, redirectHeaders, type Served } from './headers.js';
import { ReadyResponse } from './ready-response.js';
import type { Sender } from './send.js';
import type { Tally } from './tally.js';
import { type Visit, Visits } from './visit.js';

function hasExpired({ wish }: Visit): boolean {
  return wish.expires !== undefined && Date.now() >= wish.expires * 1000;
}

interface Hit extends Served {
  readonly prepared: NonNullable<Visit['hit']>;
}

interface Context {
  readonly client: Client;
  /** The request's id. */
  readonly id: string;
  readonly log: Log;
}

/** Answers requests for pictures: a repeated hit within one call, and anything else by the full path. */
export class Pictures {
  private readonly visits: Visits;
  /** The debug log explains every request, and a hit writes no log. */
  private readonly explains: boolean;

  constructor(
    private readonly rules: Rules,
    private readonly doors: readonly Door[],
    private readonly delivery: Delivery,
    private readonly sender: Sender,
    private readonly tally: Tally,
  ) {
    const { level } = rules.settings.log;
    this.visits = new Visits(rules);
    this.explains = level === 'debug' || level === 'trace';
  }

  doorOf(url: string): Door | undefined {
    return doorOf(this.doors, url);
  }

  /** Writes a plain hit straight to the socket, or does nothing and returns false. */
  hitToSocket(request: IncomingMessage, socket: Socket): boolean {
    const hit = this.sender.isPlain(request) ? this.findHit(request) : undefined;
    if (!hit) return false;
    hit.prepared.ready.writeTo(socket, hit.variant.body);
    this.count(request, 200, hit);
    return true;
  }

  /** The same for any hit, such as a 304, and for an app whose middleware may be watching the response. */
  hitToResponse(request: IncomingMessage, response: ServerResponse): boolean {
    const hit = request.method === 'GET' || request.method === 'HEAD' ? this.findHit(request) : undefined;
    if (!hit) return false;
    this.sender.variant(request, response, hit.variant, hit.prepared.headers);
    this.count(request, response.statusCode, hit);
    return true;
  }

  /** The full path. It throws a Problem if it has not answered. */
  async serve(
    request: IncomingMessage,
    response: ServerResponse,
    { client, id, log }: Context,
  ): Promise<void> {
    const startedAt = performance.now();
    const { url = '', headers } = request;
    const door = this.doorOf(url);
    if (!door) throw new Problem('not_found');
    const target = url.slice(door.root.length);
    const visit = this.visits.begin(url, headers, () => door.parse(target));
    if (hasExpired(visit)) throw new Problem('url_expired');
    try {
      const redirect = await this.redirectFor(target, visit, client);
      if (redirect) {
        if (this.explains) log.debug(explainRedirect(visit));
        this.sender.write(request, response, 302, [...redirect, 'x-request-id', id]);
        this.tally.count('none', 302);
        return;
      }
      const answer = await this.delivery.deliver(visit.wish, client, visit.order);
      visit.order = answer.order;
      if (this.explains) log.debug(explainAnswer(visit, answer));
      const prepared = prepareHeaders(visit, { ...answer, requestId: id }, this.rules.settings);
      this.sender.variant(request, response, answer.variant, prepared, id);
      this.count(request, response.statusCode, answer);
      this.tally.onTimed?.(answer.via, (performance.now() - startedAt) / 1000);
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
    }
  }

  private findHit({ url = '', headers }: IncomingMessage): Hit | undefined {
    if (this.explains) return undefined;
    let visit;
    try {
      visit = this.visits.recall(url, headers);
    } catch {
      // The full path meets the same refusal, and sends it.
      return undefined;
    }
    if (!visit?.order || hasExpired(visit)) return undefined;
    const { order, wish } = visit;
    const variant = this.delivery.repeat(order, wish.version);
    if (!variant) return undefined;
    // The lifetime of a URL that expires runs down, so its headers are prepared again each second.
    const second = wish.expires === undefined ? 0 : Math.floor(Date.now() / 1000);
    if (visit.hit?.meta !== variant.meta || visit.hit.second !== second) {
      const prepared = prepareHeaders(visit, { order, variant, via: 'memory' }, this.rules.settings);
      visit.hit = { meta: variant.meta, second, headers: prepared, ready: new ReadyResponse(prepared.whole) };
    }
    return { order, variant, via: 'memory', prepared: visit.hit };
  }

  private count({ method }: IncomingMessage, status: number, { order, variant, via }: Served): void {
    const isWhole = status === 200 && method === 'GET' && order.plan.kind !== 'description';
    this.tally.countPicture(via, status, isWhole, variant.body.length, order.record.facts.info.bytes);
  }

  /** The headers of a redirect, if this answer depends on the visitor and such answers are redirected. */
  private async redirectFor(target: string, visit: Visit, client: Client): Promise<HeaderList | undefined> {
    const { settings } = this.rules;
    if (settings.viewport.delivery !== 'redirect' || visit.choice.from === 'url') return undefined;
    const { order } = await this.delivery.order(visit.wish, client);
    const { plan, record } = order;
    if (plan.kind !== 'render') return undefined;
    const location =
      urlRoot(settings.prefix) + spellOut(target, { ...visit, plan, info: record.facts.info }, this.rules);
    return redirectHeaders(location, visit, order, settings);
  }
}
