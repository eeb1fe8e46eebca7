import { LRUCache } from 'lru-cache';

import type { Order, VariantMeta } from '../delivery/variant.js';
import { type Choice, choose } from '../plan/choice.js';
import type { ImageRequest } from '../plan/request.js';
import type { Rules } from '../plan/rules.js';
import { makeWish, type Wish } from '../plan/wish.js';
import { type RequestHeaders, Visitor } from '../visitor/visitor.js';
import { readCookie } from './cookies.js';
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

const MAX_VISITS = 20_000;

/** Each entry counts as its URL's length or this, whichever is more, so that long URLs cannot bloat the cache. */
const USUAL_URL_LENGTH = 200;

function byUrl<Value extends object>(): LRUCache<string, Value> {
  return new LRUCache({
    maxSize: MAX_VISITS * USUAL_URL_LENGTH,
    sizeCalculation: (_, key) => Math.max(USUAL_URL_LENGTH, key.length),
  });
}

function keyOf(
  url: string,
  { from, width, style, size, dense, savesData, formats }: Choice,
  reads: number,
): string {
  const flags =
    (dense ? 1 : 0) +
    (savesData ? 2 : 0) +
    (formats.includes('avif') ? 4 : 0) +
    (formats.includes('webp') ? 8 : 0);
  return `${url} ${from} ${width ?? style ?? ''} ${size ?? ''} ${reads * 16 + flags}`;
}

/** Remembers the pure work on recent URLs, so that a hit neither parses nor plans. */
export class Visits {
  private readonly requests = byUrl<ImageRequest>();
  private readonly visits = byUrl<Visit>();

  constructor(private readonly rules: Rules) {}

  /** The visit for a URL that has been seen before. */
  recall(url: string, headers: RequestHeaders): Visit | undefined {
    const request = this.requests.get(url);
    return request && this.visit(url, request, headers);
  }

  begin(url: string, headers: RequestHeaders, parse: () => ImageRequest): Visit {
    const request = this.requests.get(url) ?? parse();
    this.requests.set(url, request);
    return this.visit(url, request, headers);
  }

  private visit(url: string, request: ImageRequest, headers: RequestHeaders): Visit {
    const visitor = new Visitor(headers, readCookie);
    const choice = choose(request.options, visitor, this.rules);
    const key = keyOf(url, choice, visitor.reads);
    let visit = this.visits.get(key);
    if (!visit) {
      visit = { request, choice, wish: makeWish(request, choice, this.rules), reads: visitor.reads };
      this.visits.set(key, visit);
    }
    return visit;
  }
}
