import { redactTarget } from '../../config/secrets.js';
import { Problem } from '../../errors.js';
import { mediaTypeOf } from '../../formats.js';
import { siteImageVary } from '../../http/headers/image-headers.js';
import { requestIdOf } from '../../http/headers/request-id.js';
import type { AnswerOrRedirect, ImageCall } from '../../http/image-handler.js';
import { preparedFor } from '../../http/prepared-response.js';
import type { Unchanged } from '../../http/passed.js';
import type { MemoryBudget } from '../../queues/memory-budget.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import { type Answer, Unconverted } from '../../variants/variant-service.js';
import { varyOf } from '../../visitor/visitor.js';
import { confirms, type OwnTag, tagsIn } from '../etags.js';
import type { Fields } from '../fields.js';
import { relay } from '../relay.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { ADDED_BYTES, obstacleIn, restrictionIn } from './eligibility.js';
import {
  cachingHeaders,
  type Exchange,
  exchangedHeaders,
  notModifiedHeaders,
  requestMark,
  variantMark,
} from './exchanged-headers.js';
import { HeldBody } from './held-body.js';
import { isChanging, type KnownImage } from './known-image.js';
import type { Confirmed } from './origin-images.js';
import type { ImageParts } from './parts.js';
import { MOST_WAIT_MS, Patience } from './patience.js';

/** One visitor's request for an image at its own URL. */
interface Asking {
  readonly visit: Visit;
  readonly call: ImageCall;
  /** Ours, from its `If-None-Match`. */
  readonly ownTags: readonly OwnTag[];
}

type Outcome = AnswerOrRedirect | Unchanged;

const NOT_YET: Unchanged = { because: 'no lighter file was ready', isStandIn: true };
const CHANGING: Unchanged = { because: 'it looks to be made anew for each request' };
const TOO_LARGE: Unchanged = { because: 'it is over limits.sourceSize' };

/** The bodies that are held may take this share of `limits.workMemory`. */
const HELD_SHARE = 0.25;

/** These say only that a file is not one to convert, or that there is no time for it. */
const EXPECTED = new Set(['not_found', 'not_an_image', 'bad_path', 'overloaded', 'rate_limited']);

/**
 * Exchanges the body of an image at a site's own URL for a lighter one. Each method gives the site's own answer
 * wherever it has not sent another.
 */
export class InPlaceImages {
  private readonly held: MemoryBudget;

  constructor(private readonly parts: ImageParts) {
    this.held = parts.queues.memory.part(HELD_SHARE);
  }

  async fromFolder(folder: Upstream, visit: Visit): Promise<SiteAnswer | undefined> {
    const { images } = this.parts;
    const patience = this.patienceOf(visit, () => Infinity);
    const call = this.read(visit);
    const outcome =
      call &&
      ((await patience.wait(() => this.attempt(call, () => images.find(call, patience.client)))) ?? NOT_YET);
    if (call && outcome && !('because' in outcome)) {
      images.send(call, outcome);
      return undefined;
    }
    const answer = await folder.ask(visit);
    const unchanged = outcome && 'because' in outcome ? outcome : undefined;
    if (!call || !unchanged?.isStandIn) return { ...answer, unchanged };
    const exchange = { resolved: call.entry.resolved, asked: visit.headers, answered: answer.headers };
    return { ...answer, headers: this.standInHeaders(exchange), unchanged };
  }

  async fromOrigin(
    origin: Upstream,
    visit: Visit,
    ownTags: readonly OwnTag[],
  ): Promise<SiteAnswer | undefined> {
    const { settings, origins, images, clock } = this.parts;
    const call = this.read(visit);
    const image = call && (await this.imageAt(call));
    if (!call || !image) return origin.ask(visit);
    image.requests++;
    const { resolved } = call.entry;
    const tag = ownTags.find(({ mark }) => mark.startsWith(`${requestMark(resolved)}.`));
    // A shared cache may hold the source as a stand-in, and a 304 would leave it there for good.
    const isForCaches = settings.viewport.delivery === 'off' || resolved.negotiation.from === 'layout';
    const options = {
      held: tag?.original,
      overrulesConditions: isForCaches && !resolved.negotiation.isPersonal,
    };
    const answer = await origins.ask(origin, visit, image, options);
    const asking = { visit, call, ownTags };
    if ('source' in answer) return this.fromCopy(asking, image, answer, origin);
    if (answer.status === 200 && visit.method === 'GET') return this.fromBody(asking, image, answer);
    images.forget(call);
    if (
      answer.status !== 304 ||
      !tag ||
      !confirms(answer.headers, visit.headers.has('if-none-match') ? undefined : tag.original, tag.original)
    )
      return answer;
    // The origin has confirmed what the visitor's copy was made from.
    const exchange = { resolved, asked: visit.headers, answered: answer.headers };
    const headers = notModifiedHeaders(cachingHeaders(exchange, true, settings, clock.now()), tag.text);
    headers.varyBy([...siteImageVary(settings), ...varyOf(resolved.negotiation.reads)]);
    // A cache takes these in place of its own, which still have what the origin did not repeat.
    for (const name of ['vary', 'cache-control']) if (!answer.headers.has(name)) headers.delete(name);
    return { ...answer, headers };
  }

  private async fromCopy(
    asking: Asking,
    image: KnownImage,
    confirmed: Confirmed,
    origin: Upstream,
  ): Promise<SiteAnswer | undefined> {
    const { settings, known, received } = this.parts;
    const { visit, call } = asking;
    const { source, headers: answered, isStale } = confirmed;
    const restriction = restrictionIn(answered, settings.cache.ignoreCacheControl);
    if (restriction) known.withdraw(image, visit.headers);
    const outcome = restriction
      ? { because: restriction }
      : (this.fromMemory(call, source) ?? (await this.waitForLighter(asking, source)));
    const unsent = this.sendOrDecline(
      asking,
      { resolved: call.entry.resolved, asked: visit.headers, answered, isStale },
      outcome,
    );
    if (!unsent) return undefined;
    const { headers, unchanged } = unsent;
    const etag = answered.get('etag');
    // The visitor's own copy is the source, which is what would be sent.
    if (etag !== undefined && tagsIn(visit.headers.get('if-none-match')).includes(etag))
      return { status: 304, headers: notModifiedHeaders(headers, etag) };
    const copy = await received.copyOf(source);
    // It was there a moment ago.
    if (!copy) return origin.ask(visit);
    // What version 0.1 stored has no headers.
    if (isStale) headers.set('content-type', answered.get('content-type') ?? mediaTypeOf(source.info.type));
    return {
      status: 200,
      headers: headers.set('content-length', String(copy.length)),
      start: [copy],
      unchanged,
    };
  }

  private async fromBody(
    asking: Asking,
    image: KnownImage,
    answer: SiteAnswer,
  ): Promise<SiteAnswer | undefined> {
    const { settings, known, images, queues, log } = this.parts;
    const { visit, call } = asking;
    const { headers: answered, body } = answer;
    const { sourceSize } = settings.limits;
    const obstacle = obstacleIn(answered, image.location.path, sourceSize, settings.cache.ignoreCacheControl);
    if (obstacle !== undefined || !body) {
      log.debug(`${JSON.stringify(redactTarget(visit.target))}: passed through, because ${obstacle ?? ''}`);
      known.withdraw(image, visit.headers);
      images.forget(call);
      return obstacle === undefined ? answer : { ...answer, unchanged: { because: obstacle } };
    }
    const held = new HeldBody(body, sourceSize, this.held);
    const patience = this.patienceOf(visit, () => held.bytes);
    const work = (): Promise<Outcome> =>
      this.attempt(call, async () => {
        const whole = await held.whole;
        const taking =
          whole &&
          known.takeIfLasting(image, { asked: visit.headers, answered, body: whole }, patience.client);
        const source = await Promise.resolve(taking).finally(() => {
          held.release();
        });
        if (source) return this.lighter(call, source, patience);
        return whole ? CHANGING : held.bytes > sourceSize ? TOO_LARGE : NOT_YET;
      });
    // Nothing is to be gained by holding these back, but they are still looked at for the next visitor.
    const isChangeable = isChanging(image);
    const passesAtOnce = isChangeable || (!image.answer && !image.isSaved && queues.backlogMs > MOST_WAIT_MS);
    if (passesAtOnce) void work();
    const outcome = isChangeable ? CHANGING : passesAtOnce ? NOT_YET : await patience.wait(work);
    const unsent = this.sendOrDecline(
      asking,
      { resolved: call.entry.resolved, asked: visit.headers, answered },
      outcome,
    );
    return unsent && { ...answer, ...unsent, start: held.letGo() };
  }

  /** Most requests are for what the last one got, and need no plan and no wait. */
  private fromMemory({ entry: { spec } }: ImageCall, source: CachedSource): Outcome | undefined {
    const variant = spec?.source === source ? this.parts.hits.inMemory(spec) : undefined;
    return spec && variant && this.unlessHeavier({ spec, variant, via: 'memory', isVersionConfirmed: true });
  }

  private waitForLighter({ visit, call }: Asking, source: CachedSource): Promise<Outcome | undefined> {
    const patience = this.patienceOf(visit, () => source.info.bytes);
    return patience.wait(() => this.attempt(call, () => this.lighter(call, source, patience)));
  }

  private async lighter(call: ImageCall, source: CachedSource, { client }: Patience): Promise<Outcome> {
    const found = await this.parts.images.find(call, client, () => Promise.resolve(source));
    return 'redirect' in found ? found : this.unlessHeavier(found);
  }

  private unlessHeavier(answer: Answer): Outcome {
    const { meta, body } = answer.variant;
    if (body.length + ADDED_BYTES < answer.spec.source.info.bytes) return answer;
    return meta.stage === 'draft' && this.parts.settings.refine.enabled
      ? NOT_YET
      : { because: 'no lighter file could be made' };
  }

  /** Sends a lighter body, or else gives the headers under which the source goes. */
  private sendOrDecline(
    { visit, call, ownTags }: Asking,
    exchange: Exchange,
    outcome: Outcome = NOT_YET,
  ): Pick<SiteAnswer, 'headers' | 'unchanged'> | undefined {
    const { settings, images, clock } = this.parts;
    const { response } = visit;
    if ('because' in outcome) {
      const isInterim = outcome.isStandIn ?? exchange.isStale;
      return { headers: isInterim ? this.standInHeaders(exchange) : exchange.answered, unchanged: outcome };
    }
    if ('redirect' in outcome) {
      const cookies = exchange.answered.filter((name) => name === 'set-cookie');
      images.send(call, { redirect: [...outcome.redirect, ...cookies.raw] });
      return undefined;
    }
    const { meta, body } = outcome.variant;
    const { partial } = preparedFor(call.entry, outcome.spec, outcome.variant, settings).headers(outcome.via);
    const headers = exchangedHeaders(exchange, meta, partial, settings, clock.now());
    const current = ownTags.find(({ mark }) => mark.endsWith(variantMark(meta)));
    relay(
      response,
      current
        ? { status: 304, headers: notModifiedHeaders(headers, current.text) }
        : { status: 200, headers: headers.add('content-length', String(body.length)), start: [body] },
    );
    images.record(call, outcome);
    return undefined;
  }

  /** `Vary` is set here, since once these say `private` they look like those of an image that is never exchanged. */
  private standInHeaders(exchange: Exchange): Fields {
    const { settings, clock } = this.parts;
    return cachingHeaders(exchange, true, settings, clock.now()).varyBy(siteImageVary(settings));
  }

  /** Gives nothing for a URL that Rightsize cannot name a source by. */
  private read({ request, response }: Visit): ImageCall | undefined {
    const { images, log } = this.parts;
    // A service worker's request is for the page that it serves.
    if (request.headers['sec-fetch-dest'] === 'empty') request.headers['sec-fetch-dest'] = 'image';
    try {
      return images.read(request, response, { id: requestIdOf(request), log });
    } catch (error) {
      if (error instanceof Problem) return undefined;
      throw error;
    }
  }

  /** Gives nothing for a URL at which no source can be, such as the site's root. The site may still have an image there. */
  private async imageAt(call: ImageCall): Promise<KnownImage | undefined> {
    const { known, forwarded, images } = this.parts;
    try {
      return await known.get(call.entry.resolved.source, forwarded.hostOf(call.request));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      images.forget(call);
      return undefined;
    }
  }

  private patienceOf({ request }: Visit, sourceBytes: () => number): Patience {
    const { queues, log, missLimiter, forwarded } = this.parts;
    return new Patience(queues, log, sourceBytes, () => missLimiter?.spend(forwarded.addressOf(request)));
  }

  /** Whatever fails, the visitor gets what the site sent. */
  private async attempt(call: ImageCall, work: () => Promise<Outcome>): Promise<Outcome> {
    const { images, counters, log } = this.parts;
    try {
      return await work();
    } catch (error) {
      const problem = Problem.from(error, 'internal');
      const { code, status, cause, message } = problem;
      images.forget(call);
      log[code === 'internal' ? 'error' : 'debug'](
        { code, path: redactTarget(call.target), err: cause },
        message,
      );
      if (!EXPECTED.has(code)) counters.onProblem?.(call.request, problem);
      if (status >= 500 || status === 429) return NOT_YET;
      return { because: error instanceof Unconverted ? error.because : `it cannot be converted (${code})` };
    }
  }
}
