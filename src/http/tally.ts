import type { Answer } from '../delivery/delivery.js';

/** `none` is an answer with no picture behind it: a refusal or a redirect. */
type Via = Answer['via'] | 'none';

/** Running totals. They are plain numbers, so that a hit pays next to nothing; the metrics read them when scraped. */
export class Tally {
  readonly requests = new Map<Via, Map<number, number>>();
  sentBytes = 0;
  savedBytes = 0;
  /** Set by the metrics, if there are any. */
  onTimed?: (via: Via, seconds: number) => void;

  count(via: Via, status: number): void {
    let statuses = this.requests.get(via);
    if (!statuses) this.requests.set(via, (statuses = new Map<number, number>()));
    statuses.set(status, (statuses.get(status) ?? 0) + 1);
  }

  countPicture(via: Via, status: number, isWhole: boolean, bytes: number, sourceBytes: number): void {
    this.count(via, status);
    if (!isWhole) return;
    this.sentBytes += bytes;
    this.savedBytes += Math.max(0, sourceBytes - bytes);
  }
}
