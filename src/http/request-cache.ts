import { LRUCache } from 'lru-cache';

import { trackedCount } from '../cache/capacity.js';
import { type Clock, isWithin } from '../clock.js';
import { MAX_SIDE } from '../config/special-values.js';
import { FORMAT_MASK_LIMIT, formatMask } from '../formats.js';
import type { LayoutLearner, Lookup } from '../learning/layout-learner.js';
import type { ImageKey } from '../learning/learned-image.js';
import { imageKeyOf } from '../learning/report.js';
import { followsScreen, negotiate, type Negotiation, WIDTH_SOURCES } from '../plan/negotiation.js';
import type { ImageRequest, Options } from '../plan/request.js';
import { type ResolvedRequest, resolveRequest } from '../plan/resolved-request.js';
import type { Rules } from '../plan/rules.js';
import type { VariantSpec } from '../variants/variant.js';
import { READS_LIMIT, type Visitor } from '../visitor/visitor.js';
import type { PreparedResponse } from './prepared-response.js';

/** One URL as one kind of visitor asks for it. */
export interface RequestCacheEntry {
  readonly resolved: ResolvedRequest;
  /** What the page script is told of learned sizes. Absent if the image is not one that is learned. */
  readonly summary: string | undefined;
  /** What it was last answered with, and so where the next request looks first. */
  spec: VariantSpec | undefined;
  /** The headers of a hit on that. */
  response: PreparedResponse | undefined;
}

/** Says what is learned of an image, in place of the learner. */
export type LookUp = (image: ImageKey, visitor: Visitor) => Lookup | undefined;

interface CachedUrl {
  /** The request's own, or equal ones that other URLs share and so keep in the processor's cache. */
  readonly options: Options;
  readonly request: ImageRequest;
  /** Present if sizes are learned for this URL. */
  readonly image: ImageKey | undefined;
  /** By `negotiationKey`. */
  readonly entries: Map<number | string, RequestCacheEntry>;
  /** The newest entry, and its key. Most requests match it, and skip the map. */
  readonly latest: RequestCacheEntry | undefined;
  readonly latestKey: number | string;
  /** The cache's `minute` when it was last used. */
  usedIn: number;
}

const MAX_SHARED_OPTIONS = 1000;

/** A URL that is asked for less often than this loses nothing by being parsed again. Each new one drops a few such. */
const IDLE = { minutes: 4, dropped: 8 };

/** An entry counts as its URL's length or this, whichever is more, so that long URLs cannot bloat the cache. */
const USUAL_URL_LENGTH = 200;

/** A number where it can be, which a hit need neither join nor hash. */
function negotiationKey(negotiation: Negotiation, viewportClass = 0): number | string {
  const { from, width = 0, style, size, formats, reads } = negotiation;
  const { dense, isGuess, isPersonal, savesData, isPageExcluded } = negotiation;
  let key = (viewportClass * (MAX_SIDE + 1) + width) * READS_LIMIT + reads;
  key = key * FORMAT_MASK_LIMIT + formatMask(formats);
  key = key * WIDTH_SOURCES.length + WIDTH_SOURCES.indexOf(from);
  key = key * 16 + (dense ? 1 : 0) + (savesData ? 2 : 0) + (isGuess ? 4 : 0) + (isPageExcluded ? 8 : 0);
  key = key * 2 + (isPersonal ? 1 : 0);
  return style === undefined && size === undefined ? key : `${key} ${style ?? ''} ${size ?? ''}`;
}

/** What a URL goes by in the cache: one URL means another image on each site. */
export function cacheUrl(url: string, site: string | undefined): string {
  return site === undefined ? url : `${site} ${url}`;
}

/** Remembers the pure work on recent URLs, so that a hit neither parses nor plans. */
export class RequestCache {
  private readonly byUrl: LRUCache<string, CachedUrl>;
  private readonly options = new LRUCache<string, Options>({ max: MAX_SHARED_OPTIONS });
  /** Only new URLs move it on, so that a hit need not read the clock. */
  private minute = 0;
  private minuteStartedAt = 0;

  constructor(
    private readonly rules: Rules,
    private readonly clock: Clock,
    private readonly learner?: LayoutLearner,
  ) {
    this.byUrl = new LRUCache({
      maxSize: trackedCount(rules.settings) * USUAL_URL_LENGTH,
      sizeCalculation: ({ entries }, url) => entries.size * Math.max(USUAL_URL_LENGTH, url.length),
    });
  }

  /** Gives nothing for a URL that has not been parsed yet. */
  get(url: string, visitor: Visitor, lookUp?: LookUp): RequestCacheEntry | undefined {
    const cached = this.byUrl.get(url);
    return cached && this.entryFor(url, cached, visitor, lookUp);
  }

  getOrParse(url: string, visitor: Visitor, parse: () => ImageRequest, lookUp?: LookUp): RequestCacheEntry {
    const entry = this.get(url, visitor, lookUp);
    if (entry) return entry;
    this.dropIdle();
    return this.entryFor(url, this.newUrl(parse()), visitor, lookUp);
  }

  /** For a URL that has never been answered. In an overload such URLs would fill the cache, and push the others out. */
  forget(url: string): void {
    if (this.byUrl.peek(url)?.entries.size === 1) this.byUrl.delete(url);
  }

  private dropIdle(): void {
    const now = this.clock.now();
    if (!isWithin(60_000, this.minuteStartedAt, now))
      [this.minute, this.minuteStartedAt] = [this.minute + 1, now];
    for (let left = IDLE.dropped; left > 0; left--) {
      const [oldest] = this.byUrl.rvalues();
      if (!oldest || this.minute - oldest.usedIn <= IDLE.minutes) return;
      this.byUrl.pop();
    }
  }

  private newUrl(request: ImageRequest): CachedUrl {
    const options = this.shared(request.options);
    const { settings } = this.rules;
    const isLearned =
      this.learner &&
      options.wider === undefined &&
      settings.viewport.delivery !== 'off' &&
      followsScreen(options, settings);
    return {
      options,
      request,
      image: isLearned ? imageKeyOf(request) : undefined,
      entries: new Map(),
      latest: undefined,
      latestKey: 0,
      usedIn: this.minute,
    };
  }

  private shared(options: Options): Options {
    if (options.forSource) return options;
    const text = JSON.stringify(options);
    if (!this.options.has(text)) this.options.set(text, options);
    return this.options.get(text) ?? options;
  }

  private entryFor(url: string, cached: CachedUrl, visitor: Visitor, lookUp?: LookUp): RequestCacheEntry {
    const { options, request, image, entries } = cached;
    const learned = image && (lookUp ? lookUp(image, visitor) : this.learner?.lookup(image, visitor));
    const negotiation = negotiate(options, visitor, this.rules, learned?.need);
    const key = negotiationKey(negotiation, learned?.group);
    // Such an image's page tells the script of learned sizes, so its own summary is empty.
    const summary = options.keepsPixels ? (negotiation.from === 'layout' ? '' : undefined) : learned?.summary;
    const known = (key === cached.latestKey ? cached.latest : undefined) ?? entries.get(key);
    cached.usedIn = this.minute;
    if (known && known.summary === summary) return known;

    // Another summary makes a new entry, since a request from another page may still hold the old one.
    const resolved = known?.resolved ?? resolveRequest(request, negotiation, this.rules);
    const entry = { resolved, summary, spec: known?.spec, response: undefined };
    entries.set(key, entry);
    // A new object, since the library measures only a value that has changed.
    this.byUrl.set(url, {
      options,
      request,
      image,
      entries,
      latest: entry,
      latestKey: key,
      usedIn: this.minute,
    });
    return entry;
  }
}
