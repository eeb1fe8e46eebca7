import type { IncomingMessage } from 'node:http';

import type { Problem } from '../errors.js';
import type { Answer } from '../variants/variant-service.js';
import type { CostTable } from './admin/dashboard/cost-table.js';
import type { Sent } from './sent.js';

/** `none` is an answer with no image behind it: a refusal or a redirect. */
type Via = Answer['via'] | 'none';

/** Running totals. They are plain numbers, so that a hit pays next to nothing; the metrics read them when scraped. */
export class Counters {
  readonly requests = new Map<Via, Map<number, number>>();
  readonly layoutAnswers = { learned: 0, replacement: 0 };
  readonly layoutReports = { accepted: 0, ignored: 0, refused: 0 };
  readonly sentImages = { draft: 0, final: 0 };
  /** A whole site's own answers: pages that got the script, images that were not converted, and the rest. */
  readonly passed = { page: 0, image: 0, other: 0 };
  sentBytes = 0;
  savedBytes = 0;
  /** Set by the metrics, if there are any. */
  onTimed?: (via: Via, seconds: number) => void;
  /** These two are set by the dashboard, if there is one. */
  costs?: CostTable;
  onProblem?: (request: IncomingMessage, problem: Problem) => void;

  count(via: Via, status: number): void {
    let statuses = this.requests.get(via);
    if (!statuses) this.requests.set(via, (statuses = new Map<number, number>()));
    statuses.set(status, (statuses.get(status) ?? 0) + 1);
  }

  countProblem(request: IncomingMessage, problem: Problem): void {
    this.count('none', problem.status);
    this.onProblem?.(request, problem);
  }

  countImage({ method }: IncomingMessage, status: number, via: Answer['via'], sent: Sent): void {
    this.count(via, status);
    if (sent.byLayout) this.layoutAnswers[sent.byLayout]++;
    if (status !== 200 || method !== 'GET' || sent.savedBytes === undefined) return;
    this.sentBytes += sent.bytes;
    this.savedBytes += sent.savedBytes;
    this.sentImages[sent.stage]++;
    this.costs?.add(sent);
  }
}
