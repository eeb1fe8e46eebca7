import { LRUCache } from 'lru-cache';

import type { Order, VariantMeta } from '../delivery/variant.js';
import { type Choice, choose, type WidthSource } from '../plan/choice.js';
import type { ImageRequest } from '../plan/request.js';
import type { Rules } from '../plan/rules.js';
import { makeWish, type Wish } from '../plan/wish.js';
import { READS_LIMIT, type RequestHeaders, Visitor } from '../visitor/visitor.js';
import type { PreparedHeaders } from './headers.js';
import type { ReadyResponse } from './ready-response.js';

/** A URL as one kind of visitor asks for it, with what its last answer leaves for the next. */
export interface Visit {
  readonly request: ImageRequest;
  readonly choice: Choice;
  readonly wish: Wish;
  /** The request headers that were read on the way here. */
  readonly reads: number;
  order?: Order;
  hit?: {
    readonly meta: VariantMeta;
    readonly second: number;
    readonly headers: PreparedHeaders;
    readonly ready: ReadyResponse;
  };
}

/** What is remembered of one URL. */
interface Seen {
  readonly request: ImageRequest;
  readonly visits: Map<number | string, Visit>;
}

const MAX_VISITS = 20_000;

/** A visit counts as its URL's length or this, whichever is more, so that long URLs cannot bloat the cache. */
const USUAL_URL_LENGTH = 200;

const WIDTH_SOURCES: readonly WidthSource[] = ['url', 'cookie', 'hint', 'guess'];

/** A number where it can be, which a hit need neither join nor hash. */
function choiceKey(
  { from, width = 0, style, size, dense, savesData, formats }: Choice,
  reads: number,
): number | string {
  const flags =
    (dense ? 1 : 0) +
    (savesData ? 2 : 0) +
    (formats.includes('avif') ? 4 : 0) +
    (formats.includes('webp') ? 8 : 0) +
    WIDTH_SOURCES.indexOf(from) * 16;
  const key = (width * READS_LIMIT + reads) * 64 + flags;
  return style === undefined && size === undefined ? key : `${key} ${style ?? ''} ${size ?? ''}`;
}

/** Remembers the pure work on recent URLs, so that a hit neither parses nor plans. */
export class Visits {
  private readonly byUrl = new LRUCache<string, Seen>({
    maxSize: MAX_VISITS * USUAL_URL_LENGTH,
    sizeCalculation: ({ visits }, url) => visits.size * Math.max(USUAL_URL_LENGTH, url.length),
  });

  constructor(private readonly rules: Rules) {}

  /** The visit for a URL that has been seen before. */
  recall(url: string, headers: RequestHeaders): Visit | undefined {
    const seen = this.byUrl.get(url);
    return seen && this.visit(url, seen, headers);
  }

  begin(url: string, headers: RequestHeaders, parse: () => ImageRequest): Visit {
    return this.visit(url, this.byUrl.get(url) ?? { request: parse(), visits: new Map() }, headers);
  }

  private visit(url: string, { request, visits }: Seen, headers: RequestHeaders): Visit {
    const visitor = new Visitor(headers);
    const choice = choose(request.options, visitor, this.rules);
    const key = choiceKey(choice, visitor.reads);
    let visit = visits.get(key);
    if (!visit) {
      visit = { request, choice, wish: makeWish(request, choice, this.rules), reads: visitor.reads };
      // A new object, since the library measures only a value that has changed.
      this.byUrl.set(url, { request, visits: visits.set(key, visit) });
    }
    return visit;
  }
}
