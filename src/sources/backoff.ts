import { LRUCache } from 'lru-cache';

import { Problem } from '../errors.js';
import { secondsOfDate } from '../http-date.js';
import { headerOf, type ResponseHead } from './response.js';

/** One mistaken header must not cut an origin off for days. */
const MAX_SECONDS = 3600;
/** Visitors choose remote hosts, so only so many are remembered. */
const MAX_ORIGINS = 10_000;

/** The seconds for which an answer asks that its origin be left alone. It is 0 if it does not ask. */
function pauseOf(response: ResponseHead, now: number): number {
  if (response.statusCode !== 429 && response.statusCode !== 503) return 0;
  const text = headerOf(response, 'retry-after')?.trim() ?? '';
  // A date is on the origin's clock, which may differ from this one.
  const sentAt = secondsOfDate(headerOf(response, 'date')) || now / 1000;
  const seconds = /^\d+$/.test(text) ? Number(text) : (secondsOfDate(text) || sentAt) - sentAt;
  return Math.max(0, Math.min(MAX_SECONDS, Math.ceil(seconds)));
}

/** Keeps requests away from the origins that have sent `Retry-After`. An origin is a scheme, host and port. */
export class Backoff {
  private readonly pauses = new LRUCache<string, { until: number; status: number }>({ max: MAX_ORIGINS });

  /** `now` gives milliseconds since 1970. */
  constructor(private readonly now: () => number = Date.now) {}

  /** Throws while the origin is to be left alone. */
  refuseIfPaused(origin: string): void {
    const pause = this.pauses.get(origin);
    if (!pause) return;
    const retryAfter = Math.ceil((pause.until - this.now()) / 1000);
    if (retryAfter > 0) {
      const cause = new Error(`${origin} answered ${pause.status} with Retry-After`);
      throw new Problem('origin_busy', undefined, { retryAfter, cause });
    }
    this.pauses.delete(origin);
  }

  /** Starts the pause that an answer asks for, if it asks for one, and then throws. */
  heed(origin: string, response: ResponseHead): void {
    const now = this.now();
    const seconds = pauseOf(response, now);
    if (seconds === 0) return;
    // Answers to requests that were already under way must not shorten a pause.
    const until = Math.max(now + seconds * 1000, this.pauses.get(origin)?.until ?? 0);
    this.pauses.set(origin, { until, status: response.statusCode });
    this.refuseIfPaused(origin);
  }
}
