import { redactTarget } from '../../config/secrets.js';
import { Problem } from '../../errors.js';
import { requestIdOf } from '../../http/headers/request-id.js';
import type { ImageCall } from '../../http/image-handler.js';
import type { PassThroughReason } from '../../http/passed-through.js';
import { preparedFor } from '../../http/prepared-response.js';
import type { LookUp } from '../../http/request-cache.js';
import { standsForSource } from '../../plan/pass-through.js';
import type { MemoryBudget } from '../../queues/memory-budget.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import type { Answer } from '../../variants/variant-service.js';
import { varyOf } from '../../visitor/visitor.js';
import { confirms, type OwnTag } from '../etags.js';
import type { Fields } from '../fields.js';
import { Folder } from '../folder.js';
import { type Knowledge, pageName } from '../pages/knowledge.js';
import type { SiteParts } from '../parts.js';
import { relay } from '../relay.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { obstacleIn } from './eligibility.js';
import {
  cachingHeaders,
  exchangedHeaders,
  finalTagFor,
  folderHeaders,
  imageVary,
  keptFromCdns,
  notModifiedHeaders,
  standInHeaders,
  tagOfVariant,
} from './headers.js';
import { HeldBody, Reservation } from './held-body.js';
import { LighterImages, NOT_YET, type Outcome } from './lighter.js';
import { type OriginRequest, type Confirmed, isChanging, type OriginImages } from './origin-images.js';
import { WaitingClient } from './waiting.js';

/** The image that the site gives this visitor, before Rightsize has decided what to send. */
interface Original {
  readonly headers: Fields;
  readonly isStale?: boolean;
  /** Set if the outcome is known without reading the file. */
  readonly outcome?: Outcome;
  /** A cached variant, to be sent if the origin's file turns out to be the one that it was made from. */
  readonly ready?: Answer;
  readonly source: (client: WaitingClient) => Promise<CachedSource | PassThroughReason>;
  /** The site's own answer, for when nothing lighter is sent. */
  readonly asItIs: () => Promise<SiteAnswer>;
}

/** The only parts of a request that a render keeps, since it may stay queued long after the visitor is answered. */
type Subject = Pick<ImageCall, 'entry' | 'request'>;

const CHANGING: PassThroughReason = { because: 'it looks to be made anew for each request' };
const TOO_LARGE: PassThroughReason = { because: 'it is over limits.sourceSize' };

/** The bodies that are held for visitors may take this share of `limits.workMemory`. */
const HELD_SHARE = 0.25;

/** These errors are not counted as problems: the file is just not convertible, or the server is busy. */
const EXPECTED = new Set(['not_found', 'not_an_image', 'bad_path', 'overloaded', 'rate_limited']);

/** Exchanges the body of an image at a site's own URL for a lighter one that is made from the same bytes. */
export class SiteImages {
  private readonly lighter: LighterImages;
  private readonly held: MemoryBudget;

  constructor(
    private readonly parts: SiteParts,
    private readonly origins: OriginImages,
    private readonly knowledge: Knowledge,
  ) {
    const { rules, services, log } = parts;
    this.lighter = new LighterImages(rules.settings, services.variants, log);
    this.held = services.queues.memory.part(HELD_SHARE);
  }

  /**
   * Sends a lighter image, or else returns the site's own answer for the caller to relay. `ownTags` are Rightsize's
   * ETags from the request's `If-None-Match`.
   */
  async serve(upstream: Upstream, visit: Visit, ownTags: readonly OwnTag[]): Promise<SiteAnswer | undefined> {
    const { rules, images, clock } = this.parts;
    const { settings } = rules;
    const call = this.read(visit);
    if (!call) return upstream.ask(visit);
    const subject = { entry: call.entry, request: call.request };
    const reservation = new Reservation(this.held);
    const sent = new Promise((resolve) => visit.response.once('close', resolve));
    let examined: Promise<unknown> | undefined;
    try {
      const original =
        upstream instanceof Folder
          ? this.fromFolder(upstream, visit, call)
          : await this.fromOrigin(upstream, visit, call, ownTags, reservation);
      if ('status' in original) return original;

      let { outcome } = original;
      // An image that changes with each request is sent at once, but is still examined in case it has stopped changing.
      if (!outcome || outcome === CHANGING) {
        const client = this.clientFor(visit, call);
        const source = this.attempt(subject, original.source(client));
        examined = source;
        outcome ??= (await client.wait(this.lighterOf(subject, source, client, original.ready))) ?? NOT_YET;
      }

      const { headers: answered, isStale } = original;
      const exchange = { resolved: call.entry.resolved, asked: visit.headers, answered, isStale };
      if ('variant' in outcome) {
        const { variant, spec, via } = outcome;
        const own = preparedFor(call.entry, spec, variant, settings).headers(via).partial;
        const headers = exchangedHeaders(exchange, variant.meta, own, settings, clock.now());
        this.send(call, outcome, headers, ownTags);
        return undefined;
      }
      const answer = await original.asItIs();
      const isInterim = (outcome.isStandIn ?? isStale) && (answer.status === 200 || answer.status === 304);
      const headers = isInterim
        ? standInHeaders({ ...exchange, answered: answer.headers }, settings, clock.now())
        : answer.headers;
      return { ...answer, headers, unchanged: outcome };
    } finally {
      images.forget(call);
      // A body is in use until it has been examined, and until a slow visitor has read it.
      void Promise.all([examined, visit.response.destroyed || sent]).then(() => {
        reservation.release();
      });
    }
  }

  /** The source that the site gives this visitor at a URL, if that is an image which may be changed. */
  async describe(upstream: Upstream, visit: Visit): Promise<CachedSource | undefined> {
    const call = this.read(visit);
    if (!call) return undefined;
    this.parts.images.forget(call);
    const reservation = new Reservation(this.held);
    const sourceOf = async (original: Original | SiteAnswer): Promise<CachedSource | undefined> => {
      const source =
        'source' in original && (await this.attempt(call, original.source(this.clientFor(visit, call))));
      reservation.release();
      return source && 'info' in source ? source : undefined;
    };
    if (upstream instanceof Folder) return sourceOf(this.fromFolder(upstream, visit, call));
    const asking = await this.origins.prepare(visit, call.entry.resolved.source);
    const answer = await this.origins.ask(upstream, asking, true);
    if ('source' in answer) return answer.source;
    return answer.status === 200 ? sourceOf(this.fromBody(asking, answer, reservation)) : undefined;
  }

  /** Gives nothing for a URL at which no source can be, such as the site's root. The site may still have an image there. */
  private read({ request, response, target }: Visit): ImageCall | undefined {
    const { images, services, forwarded, log } = this.parts;
    // A service worker forwards its page's image requests as `empty`, so treat them as the page's own.
    if (request.headers['sec-fetch-dest'] === 'empty') request.headers['sec-fetch-dest'] = 'image';
    const lookUp: LookUp = (image, visitor) =>
      this.knowledge.styles.names(forwarded.hostOf(request), target)
        ? services.learner?.lookup(image, visitor, {
            onlyAs: 'background',
            page: pageName(visitor.referer()),
          })
        : undefined;
    try {
      const call = images.read(request, response, { id: requestIdOf(request), log, lookUp });
      if (!/^(\/\/[^/]*\/)?(\?|$)/.test(call.entry.resolved.source)) return call;
      images.forget(call);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
    }
    return undefined;
  }

  private fromFolder(folder: Folder, visit: Visit, { entry: { resolved } }: ImageCall): Original {
    const { rules, services } = this.parts;
    return {
      headers: folderHeaders(resolved, visit.headers, rules.settings),
      source: async (client) => {
        const source = await services.sourceCache.get(resolved.source, undefined, client);
        client.sourceBytes = source.info.bytes;
        return source;
      },
      asItIs: () => folder.ask(visit),
    };
  }

  private async fromOrigin(
    origin: Upstream,
    visit: Visit,
    call: ImageCall,
    ownTags: readonly OwnTag[],
    reservation: Reservation,
  ): Promise<Original | SiteAnswer> {
    const { rules, services, clock } = this.parts;
    const { entry } = call;
    const asking = await this.origins.prepare(visit, entry.resolved.source);
    // Let the origin answer 304 only if a variant is cached. Otherwise its body may be needed for the visitor.
    const expected = asking.image.stored?.source ?? asking.image.latest;
    const found = expected && (await this.attempt(call, this.lighter.find(entry, expected)));
    const isAtHand =
      found &&
      'variant' in found &&
      (found.via === 'memory' || reservation.growTo(found.variant.body.length));
    const ready = isAtHand ? found : undefined;
    const tag = finalTagFor(ownTags, entry.resolved);
    const answer = await this.origins.ask(origin, asking, ready !== undefined, tag?.original);

    if ('source' in answer)
      return {
        ...this.fromCopy(origin, visit, answer, reservation),
        outcome: answer.source === expected ? ready : undefined,
      };
    const { status, headers } = answer;
    if (status === 200 && visit.method === 'GET') {
      const original = this.fromBody(asking, answer, reservation);
      const isSameFile =
        expected?.info.bytes === Number(headers.get('content-length')) && services.files.has(expected);
      // A file of the same length that was not converted last time is streamed without being examined.
      const leftAlone = isSameFile && found !== NOT_YET && found && 'because' in found ? found : undefined;
      return 'status' in original ? original : { ...original, ready, outcome: original.outcome ?? leftAlone };
    }
    const sentTag = visit.headers.has('if-none-match') ? undefined : tag?.original;
    if (status !== 304 || !tag || !confirms(headers, sentTag, tag.original)) return answer;
    // The origin has confirmed what the visitor's copy was made from.
    const exchange = { resolved: entry.resolved, asked: visit.headers, answered: headers };
    const narrowed = cachingHeaders(exchange, false, rules.settings, clock.now());
    const own = keptFromCdns(notModifiedHeaders(narrowed, tag.text), rules.settings);
    own.varyBy([...imageVary(rules.settings), ...varyOf(entry.resolved.negotiation.reads)]);
    // A 304's headers replace a cache's stored ones. If the origin did not repeat one, ours would be incomplete.
    for (const name of ['vary', 'cache-control']) if (!headers.has(name)) own.delete(name);
    return { ...answer, headers: own };
  }

  /**
   * For a stored copy that stands for the origin's answer. The copy's own bytes are sent only if the origin was not
   * asked, or has failed.
   */
  private fromCopy(origin: Upstream, visit: Visit, confirmed: Confirmed, reservation: Reservation): Original {
    const { source, headers, isStale } = confirmed;
    const asItIs = async (): Promise<SiteAnswer> => {
      const copy = reservation.growTo(source.info.bytes) && (await this.parts.services.files.get(source));
      if (!copy) return origin.ask(visit);
      return { status: 200, headers: headers.set('content-length', String(copy.length)), start: [copy] };
    };
    return { headers, isStale, source: () => Promise.resolve(source), asItIs };
  }

  private fromBody(
    asking: OriginRequest,
    answer: SiteAnswer,
    reservation: Reservation,
  ): Original | SiteAnswer {
    const { limits, cache } = this.parts.rules.settings;
    const { visit, image } = asking;
    const { headers, body } = answer;
    const obstacle = obstacleIn(headers, image.location.path, limits.sourceSize, cache.ignoreCacheControl);
    if (obstacle !== undefined || !body) {
      this.parts.log.debug(
        `${JSON.stringify(redactTarget(visit.target))}: passed through, because ${obstacle ?? ''}`,
      );
      this.origins.notePassingThrough(asking);
      return { ...answer, unchanged: { because: obstacle ?? 'it has no body' } };
    }
    const length = Number(headers.get('content-length')) || 0;
    let held: HeldBody | undefined;
    const source = async (client: WaitingClient): Promise<CachedSource | PassThroughReason> => {
      if (!reservation.growTo(length)) return NOT_YET;
      held = new HeldBody(body, limits.sourceSize, reservation);
      client.sourceBytes = length;
      const whole = await held.whole;
      client.sourceBytes = held.bytes;
      if (!whole) return held.bytes > limits.sourceSize ? TOO_LARGE : NOT_YET;
      return (await this.origins.takeIfLasting(asking, headers, whole, client)) ?? CHANGING;
    };
    const asItIs = (): Promise<SiteAnswer> => Promise.resolve({ ...answer, start: held?.startRelay() });
    return { headers, outcome: isChanging(image) ? CHANGING : undefined, source, asItIs };
  }

  private clientFor({ request, target }: Visit, { entry }: ImageCall): WaitingClient {
    const { log, missLimiter, forwarded } = this.parts;
    const charge = missLimiter?.spend.bind(missLimiter, forwarded.addressOf(request));
    const isLargest = this.knowledge.isLargest(forwarded.hostOf(request), target);
    const kind = standsForSource(entry.resolved) ? 'whole' : isLargest ? 'largest' : 'sized';
    return new WaitingClient(log, kind, charge);
  }

  private async lighterOf(
    subject: Subject,
    obtained: Promise<CachedSource | PassThroughReason>,
    client: WaitingClient,
    ready: Answer | undefined,
  ): Promise<Outcome> {
    const source = await obtained;
    if ('because' in source) return source;
    return ready?.spec.source === source
      ? ready
      : this.attempt(subject, this.lighter.find(subject.entry, source, client));
  }

  private send(call: ImageCall, answer: Answer, headers: Fields, ownTags: readonly OwnTag[]): void {
    const { meta, body } = answer.variant;
    const current = tagOfVariant(ownTags, meta);
    relay(
      call.response,
      current
        ? { status: 304, headers: notModifiedHeaders(headers, current.text) }
        : { status: 200, headers: headers.add('content-length', String(body.length)), start: [body] },
    );
    this.parts.images.record(call, answer);
  }

  /** Turns any failure into a `PassThroughReason`, so that the visitor gets what the site sent. */
  private async attempt<T>({ request }: Subject, work: Promise<T>): Promise<T | PassThroughReason> {
    const { counters, log } = this.parts;
    try {
      return await work;
    } catch (error) {
      const problem = Problem.from(error, 'internal');
      const { code, status, cause, message, title } = problem;
      log[code === 'internal' ? 'error' : 'debug'](
        { code, path: redactTarget(request.url ?? ''), err: cause },
        message,
      );
      if (!EXPECTED.has(code)) counters.onProblem?.(request, problem);
      if (status >= 500 || status === 429) return NOT_YET;
      return { because: title.charAt(0).toLowerCase() + title.slice(1) };
    }
  }
}
