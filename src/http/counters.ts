import type { IncomingMessage } from 'node:http';

import type { Problem } from '../errors.js';
import type { Answer } from '../variants/variant-service.js';
import type { CostTable } from './admin/dashboard/cost-table.js';
import type { PassedThroughImage } from './passed-through.js';
import type { Sent } from './sent.js';

/** `none` is an answer with no image behind it: a refusal or a redirect. */
type Via = Answer['via'] | 'none';

export type Failure = Pick<Problem, 'status' | 'title'> & { readonly code: string };

/** Running totals. They are plain numbers, so that a hit pays next to nothing; the metrics read them when scraped. */
export class Counters {
  readonly requests = new Map<Via, Map<number, number>>();
  readonly layoutAnswers = { learned: 0, replacement: 0 };
  readonly layoutReports = { accepted: 0, ignored: 0, refused: 0 };
  readonly sentImages = { draft: 0, final: 0 };
  /** A whole site's own answers: pages that got the script, images that were not converted, and the rest. */
  readonly passed = { page: 0, image: 0, other: 0 };
  /** The whole images among those. */
  passedImages = 0;
  /** Of those, the ones that went as their source because no lighter file was ready. */
  lateImages = 0;
  sentBytes = 0;
  /** What the sources of the images that were sent weigh, counted once for each answer. */
  sourceBytes = 0;
  savedBytes = 0;
  /** Replacements save nothing, since the visitor has been sent the image once already. */
  resentBytes = 0;
  /** Set by the metrics, if there are any. */
  onTimed?: (via: Via, seconds: number) => void;
  /** These two are set by the dashboard, if there is one. */
  costs?: CostTable;
  onProblem?: (request: IncomingMessage, failure: Failure) => void;

  /** Requests from the page at `playgroundUrl` are no visitor's, and are not counted. */
  constructor(private readonly playgroundUrl?: string) {}

  countRedirect(request: IncomingMessage, status: number): void {
    if (this.isVisitors(request)) this.count('none', status);
  }

  countProblem(request: IncomingMessage, failure: Failure): void {
    if (!this.isVisitors(request)) return;
    this.count('none', failure.status);
    this.onProblem?.(request, failure);
  }

  countImage(
    request: IncomingMessage,
    status: number,
    via: Answer['via'],
    sent: Sent,
    seconds?: number,
  ): void {
    if (!this.isVisitors(request)) return;
    this.count(via, status);
    if (seconds !== undefined) this.onTimed?.(via, seconds);
    if (sent.byLayout) this.layoutAnswers[sent.byLayout]++;
    if (status !== 200 || request.method !== 'GET' || sent.savedBytes === undefined) return;
    this.sentBytes += sent.bytes;
    this.sourceBytes += sent.sourceBytes;
    if (sent.isReplacement) this.resentBytes += sent.bytes;
    else this.savedBytes += sent.savedBytes;
    this.sentImages[sent.stage]++;
    this.costs?.add(sent);
  }

  countPassed(passed: PassedThroughImage): void {
    this.sentBytes += passed.bytes;
    this.sourceBytes += passed.bytes;
    if (passed.isStandIn) this.lateImages++;
    if (passed.isReplacement) this.resentBytes += passed.bytes;
    this.passedImages++;
    this.costs?.addPassed(passed);
  }

  private isVisitors({ headers }: IncomingMessage): boolean {
    return this.playgroundUrl === undefined || !headers.referer?.includes(this.playgroundUrl);
  }

  private count(via: Via, status: number): void {
    let statuses = this.requests.get(via);
    if (!statuses) this.requests.set(via, (statuses = new Map<number, number>()));
    statuses.set(status, (statuses.get(status) ?? 0) + 1);
  }
}
