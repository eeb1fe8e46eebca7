import type { IncomingMessage, ServerResponse } from 'node:http';

import type { Delivery } from '../delivery/delivery.js';
import { Abandoned, type Client } from '../delivery/shared-work.js';
import { type Parser, rightsizeParser } from '../dialects/rightsize.js';
import { spellOut } from '../dialects/spell-out.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';
import { explainAnswer } from './explain.js';
import { type HeaderList, prepareHeaders, redirectHeaders } from './headers.js';
import { ReadyResponse } from './ready-response.js';
import type { Sender } from './send.js';
import { type Visit, Visits } from './visit.js';

function clientOf(response: ServerResponse): Client {
  const controller = new AbortController();
  response.once('close', () => {
    if (!response.writableEnded) controller.abort();
  });
  return { signal: controller.signal };
}

/** Answers requests for pictures. */
export class Pictures {
  private readonly visits: Visits;
  private readonly parse: Parser;
  private readonly root: string;
  /** The debug log explains every request, and a hit writes no log. */
  private readonly explains: boolean;

  constructor(
    private readonly rules: Rules,
    private readonly delivery: Delivery,
    private readonly sender: Sender,
  ) {
    const { prefix, log } = rules.settings;
    this.visits = new Visits(rules);
    this.parse = rightsizeParser(rules);
    this.root = prefix === '/' ? '/' : `${encodeURI(prefix)}/`;
    this.explains = log.level === 'debug' || log.level === 'trace';
  }

  owns(url: string): boolean {
    return url.startsWith(this.root);
  }

  /** The lean path: answers from memory within this call, or does nothing and returns false. */
  tryHit(request: IncomingMessage, response: ServerResponse): boolean {
    const { method, url = '', headers } = request;
    if (this.explains || (method !== 'GET' && method !== 'HEAD')) return false;
    let visit;
    try {
      visit = this.visits.recall(url, headers);
    } catch {
      // The full path meets the same refusal, and sends it.
      return false;
    }
    const order = visit?.order;
    const variant = order && this.delivery.repeat(order, visit?.wish.version);
    if (!visit || !variant) return false;
    if (visit.hit?.meta !== variant.meta) {
      const prepared = prepareHeaders(visit, { order, variant, via: 'memory' }, this.rules.settings);
      visit.hit = { meta: variant.meta, headers: prepared, ready: new ReadyResponse(prepared.whole) };
    }
    const isSent = this.sender.isPlain(request) && visit.hit.ready.trySend(request, response, variant.body);
    if (!isSent) this.sender.variant(request, response, variant, visit.hit.headers);
    return true;
  }

  /** The full path. It throws a Problem if it has not answered. */
  async serve(request: IncomingMessage, response: ServerResponse, log: Log): Promise<void> {
    const { url = '', headers } = request;
    const target = url.slice(this.root.length - 1);
    const visit = this.visits.begin(url, headers, () => this.parse(target));
    const client = clientOf(response);
    try {
      const redirect = await this.redirectFor(target, visit, client);
      if (redirect) {
        if (this.explains)
          log.debug(`${JSON.stringify(visit.wish.source)}: width from ${visit.choice.from}; redirected`);
        this.sender.write(request, response, 302, redirect);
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
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
    }
  }

  /** The headers of a redirect, if this answer depends on the visitor and such answers are redirected. */
  private async redirectFor(target: string, visit: Visit, client: Client): Promise<HeaderList | undefined> {
    const { settings } = this.rules;
    if (settings.viewport.delivery !== 'redirect' || visit.choice.from === 'url') return undefined;
    const { order } = await this.delivery.order(visit.wish, client);
    const { plan, record } = order;
    if (plan.kind !== 'render') return undefined;
    const location =
      this.root.slice(0, -1) + spellOut(target, { ...visit, plan, info: record.facts.info }, this.rules);
    return redirectHeaders(location, visit, order, settings);
  }
}
