import type { IncomingMessage, ServerResponse } from 'node:http';

import { redactUrl } from '../config/secrets.js';
import type { Delivery } from '../delivery/delivery.js';
import { Abandoned, type Client } from '../delivery/shared-work.js';
import { type Door, doorOf, openDoors } from '../dialects/doors.js';
import { spellOut } from '../dialects/spell-out.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';
import { urlRoot } from '../url-root.js';
import { explainAnswer } from './explain.js';
import { type HeaderList, prepareHeaders, redirectHeaders, type Served } from './headers.js';
import { ReadyResponse } from './ready-response.js';
import type { Sender } from './send.js';
import type { Tally } from './tally.js';
import { type Visit, Visits } from './visit.js';

function hasExpired({ wish }: Visit): boolean {
  return wish.expires !== undefined && Date.now() >= wish.expires * 1000;
}

/** Answers requests for pictures. */
export class Pictures {
  private readonly visits: Visits;
  private readonly doors: readonly Door[];
  /** The debug log explains every request, and a hit writes no log. */
  private readonly explains: boolean;

  constructor(
    private readonly rules: Rules,
    private readonly delivery: Delivery,
    private readonly sender: Sender,
    private readonly tally: Tally,
    log: Log,
  ) {
    const { level } = rules.settings.log;
    this.visits = new Visits(rules);
    this.doors = openDoors(rules, log);
    this.explains = level === 'debug' || level === 'trace';
  }

  doorOf(url: string): Door | undefined {
    return doorOf(this.doors, url);
  }

  /**
   * The lean path: answers from memory within this call, or does nothing and returns false. Inside an app the
   * socket is not ours to write to, since other middleware may have set headers or be watching the response.
   */
  tryHit(request: IncomingMessage, response: ServerResponse, ownsSocket: boolean): boolean {
    const { method, url = '', headers } = request;
    if (this.explains || (method !== 'GET' && method !== 'HEAD')) return false;
    let visit;
    try {
      visit = this.visits.recall(url, headers);
    } catch {
      // The full path meets the same refusal, and sends it.
      return false;
    }
    if (!visit?.order || hasExpired(visit)) return false;
    const { order, wish } = visit;
    const variant = this.delivery.repeat(order, wish.version);
    if (!variant) return false;
    // The lifetime of a URL that expires runs down, so its headers are prepared again each second.
    const second = wish.expires === undefined ? 0 : Math.floor(Date.now() / 1000);
    if (visit.hit?.meta !== variant.meta || visit.hit.second !== second) {
      const prepared = prepareHeaders(visit, { order, variant, via: 'memory' }, this.rules.settings);
      visit.hit = { meta: variant.meta, second, headers: prepared, ready: new ReadyResponse(prepared.whole) };
    }
    const isSent =
      ownsSocket && this.sender.isPlain(request) && visit.hit.ready.trySend(request, response, variant.body);
    if (!isSent) this.sender.variant(request, response, variant, visit.hit.headers);
    this.count(request, response, { order, variant, via: 'memory' });
    return true;
  }

  /** The full path. It throws a Problem if it has not answered. */
  async serve(request: IncomingMessage, response: ServerResponse, client: Client, log: Log): Promise<void> {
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
        if (this.explains)
          log.debug(
            `${JSON.stringify(redactUrl(visit.wish.source))}: width from ${visit.choice.from}; redirected`,
          );
        this.sender.write(request, response, 302, redirect);
        this.tally.count('none', 302);
        return;
      }
      const answer = await this.delivery.deliver(visit.wish, client);
      visit.order = answer.order;
      if (this.explains) log.debug(explainAnswer(visit, answer));
      this.sender.variant(
        request,
        response,
        answer.variant,
        prepareHeaders(visit, answer, this.rules.settings),
      );
      this.count(request, response, answer);
      this.tally.onTimed?.(answer.via, (performance.now() - startedAt) / 1000);
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
    }
  }

  private count(
    { method }: IncomingMessage,
    { statusCode }: ServerResponse,
    { order, variant, via }: Served,
  ): void {
    const isWhole = statusCode === 200 && method === 'GET' && order.plan.kind !== 'description';
    this.tally.countPicture(via, statusCode, isWhole, variant.body.length, order.record.facts.info.bytes);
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
