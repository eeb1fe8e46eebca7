import type { Clock } from '../../clock.js';
import type { Settings } from '../../config/schema.js';
import { Problem } from '../../errors.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import type { ReceivedSources } from '../../source-cache/received-sources.js';
import type { SourceHealth } from '../../source-cache/source-health.js';
import { addToNoneMatch, confirms } from '../etags.js';
import { Fields } from '../fields.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { ABOUT_BODY } from './exchanged-headers.js';
import { isFresh, type KnownImage, mayServeStale, type PublicAnswer, suits } from './known-image.js';
import type { KnownImages } from './known-images.js';

interface Parts {
  readonly settings: Settings;
  readonly known: KnownImages;
  readonly received: ReceivedSources;
  readonly health: SourceHealth;
  readonly clock: Clock;
}

/** A stored file that stands for the origin's answer to this visitor, and that answer's headers. */
export interface Confirmed {
  readonly source: CachedSource;
  readonly headers: Fields;
  /** The origin has failed, and `cache.staleIfError` allows this. */
  readonly isStale?: true;
}

const OUTAGES = new Set([500, 502, 503, 504]);
const REFUSALS = new Set([401, 403, 451]);
const CONDITIONS = ['if-none-match', 'if-modified-since'];
/** With one of these, the origin's answer is not simply the file or a 304. */
const SPECIAL = ['range', 'if-match', 'if-unmodified-since'];

/** The headers of a stored answer that is sent without the origin's word. */
function aged({ headers, confirmedAt }: PublicAnswer, now: number): Fields {
  const age = (Number(headers.get('age')) || 0) + Math.max(0, Math.floor((now - confirmedAt) / 1000));
  return headers.with(Fields.of(['age', String(age)]));
}

/** Asks a site's origin for images as their visitors, and spares the transfer where the origin confirms a stored copy. */
export class OriginImages {
  constructor(private readonly parts: Parts) {}

  /**
   * `held` is the origin's tag behind the changed copy that the visitor has, if any. With `overrulesConditions`, a
   * visitor whose own copy is the origin's is sent a lighter one all the same.
   */
  async ask(
    origin: Upstream,
    visit: Visit,
    image: KnownImage,
    { held, overrulesConditions = false }: { held?: string; overrulesConditions?: boolean } = {},
  ): Promise<Confirmed | SiteAnswer> {
    const { settings, known, clock } = this.parts;
    const { headers: asked } = visit;
    const stored = this.usableAnswer(image, asked);
    const isConditional = CONDITIONS.some((name) => asked.has(name));
    if (stored && !isConditional && isFresh(image, asked, settings, clock.now()))
      return { source: stored.source, headers: aged(stored, clock.now()) };

    const etag = image.hasVague304s ? undefined : stored?.headers.get('etag');
    const added = isConditional ? undefined : etag;
    const headers = asked.copy();
    for (const tag of [held, added]) if (tag !== undefined) addToNoneMatch(headers, tag);
    const answer = await this.askOrServeStale(origin, { ...visit, headers }, image, stored);
    if ('source' in answer) return answer;
    if (answer.status !== 304) {
      if (REFUSALS.has(answer.status)) known.refuse(image);
      if (answer.status >= 300 && answer.status < 500 && ![412, 416, 429].includes(answer.status))
        known.withdraw(image, asked);
      return answer;
    }
    if (
      stored &&
      etag !== undefined &&
      answer.headers.get('etag') === etag &&
      (!isConditional || overrulesConditions)
    ) {
      answer.body?.resume();
      // A length on a 304 is often 0, and its type a framework's default.
      const news = answer.headers.filter((name) => !ABOUT_BODY.test(name));
      const merged = stored.headers.filter((name) => name !== 'age' && name !== 'date').with(news);
      known.confirm(image, stored, asked, merged);
      return { source: stored.source, headers: merged };
    }
    if (added === undefined || confirms(answer.headers, headers.get('if-none-match'), held)) return answer;
    // It answers our own condition, but does not say which file it confirms.
    answer.body?.resume();
    image.hasVague304s = true;
    return origin.ask(visit);
  }

  /** The stored answer, if it is the one that this request would get and its file is at hand. */
  private usableAnswer({ answer }: KnownImage, asked: Fields): PublicAnswer | undefined {
    const isUsable = answer && suits(answer, asked) && !SPECIAL.some((name) => asked.has(name));
    return isUsable && this.parts.received.hasCopy(answer.source) ? answer : undefined;
  }

  private async askOrServeStale(
    origin: Upstream,
    visit: Visit,
    image: KnownImage,
    stored: PublicAnswer | undefined,
  ): Promise<Confirmed | SiteAnswer> {
    const { settings, health, clock } = this.parts;
    const hasStale = stored !== undefined && mayServeStale(image, settings, clock.now());
    const onOutage = (cause: unknown): Confirmed | undefined => {
      health.record(image.location, 'failed', clock.now(), Problem.from(cause, 'origin_failed'));
      return hasStale
        ? { source: stored.source, headers: aged(stored, clock.now()), isStale: true }
        : undefined;
    };
    let answer;
    try {
      answer = await origin.ask(visit, hasStale ? settings.limits.fetchTime * 1000 : undefined);
    } catch (error) {
      // An origin that has too many requests unanswered is as good as down.
      const isOutage =
        !visit.response.destroyed && (!(error instanceof Problem) || error.code === 'overloaded');
      const stale = isOutage ? onOutage(error) : undefined;
      if (!stale) throw error;
      return stale;
    }
    if (OUTAGES.has(answer.status))
      return onOutage(new Error(`The origin answered ${answer.status}`)) ?? answer;
    health.record(image.location, 'answered', clock.now());
    return answer;
  }
}
