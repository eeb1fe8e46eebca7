import { LRUCache } from 'lru-cache';

import { trackedCount } from '../cache/capacity.js';
import { type Clock, isWithin } from '../clock.js';
import { MAX_SIDE } from '../config/special-values.js';
import { FORMAT_MASK_LIMIT, formatMask } from '../formats.js';
import type { LayoutLearner } from '../learning/layout-learner.js';
import { type ImageKey, imageKeyOf } from '../learning/report.js';
import { followsScreen, negotiate, type Negotiation, WIDTH_SOURCES } from '../plan/negotiation.js';
import type { ImageRequest, Options } from '../plan/request.js';
import { type ResolvedRequest, resolveRequest } from '../plan/resolved-request.js';
import type { Rules } from '../plan/rules.js';
import type { HitMemo } from '../variants/hits.js';
import { READS_LIMIT, type Visitor } from '../visitor/visitor.js';
import type { PreparedResponse } from './fast-path/prepared-response.js';

/** One URL as one kind of visitor asks for it, with what its last answer leaves for the next. */
export interface RequestCacheEntry {
  readonly resolved: ResolvedRequest;
  /** Whether the URL does, so that most hits need not look at `resolved`. */
  readonly expires: boolean;
  /** What the page script is told of learned sizes. Absent if the image is not one that is learned. */
  summary: string | undefined;
  memo: HitMemo | undefined;
  response: PreparedResponse | undefined;
}

interface CachedUrl {
  /** The request's own, or equal ones that other URLs share and so keep in the processor's cache. */
  readonly options: Options;
  /** Present if sizes are learned for this URL. */
  readonly image: ImageKey | undefined;
  /** The entry that was used last, and its `negotiationKey`. Most URLs have no other. */
  lastKey: number | string;
  last: RequestCacheEntry | undefined;
  readonly request: ImageRequest;
  entries: Map<number | string, RequestCacheEntry> | undefined;
  /** Requests since it last counted as used, and the cache's `minute` at that time. */
  uses: number;
  usedIn: number;
}

const MAX_SHARED_OPTIONS = 1000;
/** Counting a use costs more than the lookup. */
const COUNTED_USE = 8;

/** A URL that is asked for less often than this loses nothing by being parsed again. Each new one drops a few such. */
const IDLE = { minutes: 4, dropped: 8 };

/** An entry counts as its URL's length or this, whichever is more, so that long URLs cannot bloat the cache. */
const USUAL_URL_LENGTH = 200;

/** A number where it can be, which a hit need neither join nor hash. */
function negotiationKey(negotiation: Negotiation, viewportClass = 0): number | string {
  const {
    from,
    width = 0,
    style,
    size,
    dense,
    isGuess,
    savesData,
    formats,
    isPageExcluded,
    reads,
  } = negotiation;
  let key = (viewportClass * (MAX_SIDE + 1) + width) * READS_LIMIT + reads;
  key = key * FORMAT_MASK_LIMIT + formatMask(formats);
  key = key * WIDTH_SOURCES.length + WIDTH_SOURCES.indexOf(from);
  key = key * 16 + (dense ? 1 : 0) + (savesData ? 2 : 0) + (isGuess ? 4 : 0) + (isPageExcluded ? 8 : 0);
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
      sizeCalculation: ({ entries }, url) => (entries?.size ?? 1) * Math.max(USUAL_URL_LENGTH, url.length),
    });
  }

  /** Gives nothing for a URL that has not been parsed yet. */
  get(url: string, visitor: Visitor): RequestCacheEntry | undefined {
    const parsed = this.byUrl.peek(url);
    if (parsed && (parsed.uses++ % COUNTED_USE === 0 || parsed.usedIn !== this.minute)) {
      parsed.usedIn = this.minute;
      this.byUrl.get(url);
    }
    return parsed && this.entryFor(url, parsed, visitor);
  }

  getOrParse(url: string, visitor: Visitor, parse: () => ImageRequest): RequestCacheEntry {
    const entry = this.get(url, visitor);
    if (entry) return entry;
    this.dropIdle();
    return this.entryFor(url, this.parsed(parse()), visitor);
  }

  /** For a URL that has never been answered. In an overload such URLs would fill the cache, and push the others out. */
  forget(url: string): void {
    if (!this.byUrl.peek(url)?.entries) this.byUrl.delete(url);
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

  private parsed(request: ImageRequest): CachedUrl {
    const options = this.shared(request.options);
    const isLearned =
      this.learner && options.wider === undefined && followsScreen(options, this.rules.settings);
    const image = isLearned ? imageKeyOf(request) : undefined;
    return {
      options,
      image,
      lastKey: -1,
      last: undefined,
      request,
      entries: undefined,
      uses: 0,
      usedIn: this.minute,
    };
  }

  private shared(options: Options): Options {
    if (options.forSource) return options;
    const text = JSON.stringify(options);
    if (!this.options.has(text)) this.options.set(text, options);
    return this.options.get(text) ?? options;
  }

  private entryFor(url: string, parsed: CachedUrl, visitor: Visitor): RequestCacheEntry {
    const learned = parsed.image && this.learner?.lookup(parsed.image, visitor);
    const negotiation = negotiate(parsed.options, visitor, this.rules, learned?.need);
    const key = negotiationKey(negotiation, learned?.group);
    let entry = key === parsed.lastKey ? parsed.last : parsed.entries?.get(key);
    if (!entry) {
      const resolved = resolveRequest(parsed.request, negotiation, this.rules);
      const expires = resolved.expires !== undefined;
      entry = { resolved, expires, summary: undefined, memo: undefined, response: undefined };
      const entries =
        parsed.last && (parsed.entries ?? new Map([[parsed.lastKey, parsed.last]])).set(key, entry);
      const { options, image, request, uses, usedIn } = parsed;
      // A new object, since the library measures only a value that has changed.
      this.byUrl.set(url, { options, image, lastKey: key, last: entry, request, entries, uses, usedIn });
    } else if (entry !== parsed.last) [parsed.lastKey, parsed.last] = [key, entry];
    if (entry.summary !== learned?.summary) {
      entry.summary = learned?.summary;
      entry.response = undefined;
    }
    return entry;
  }
}
