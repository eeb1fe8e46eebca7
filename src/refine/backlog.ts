import type { SpanContext } from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';

import type { Step } from './job.js';
import type { Estimate } from './steps.js';

/** One step for one variant. */
export interface Work<Task> extends Estimate {
  readonly task: Task;
  readonly step: Step;
  /** The source's revision. Its variants share a decode and a setting. */
  readonly family: string;
  /** The requests at which it is due. */
  readonly dueAt: number;
  /** The first request that counted towards it, if that was traced. */
  readonly cause?: SpanContext;
}

/** All that is kept of work that is not in the queue. Most drafts never are, and their tasks would fill the heap. */
interface RequestCount extends Pick<Work<unknown>, 'step' | 'dueAt' | 'rate' | 'cause'> {
  requests: number;
  readonly failures: number;
}

export interface Demand<Task> extends Work<Task>, RequestCount {
  readonly id: string;
  state: 'waiting' | 'running';
}

const MAX_WAITING = 1000;
const MAX_ATTEMPTS = 3;

/** Bytes saved for each second of CPU. */
export function worthOf({ requests, rate }: RequestCount): number {
  return requests * rate;
}

function requestCountOf({ step, dueAt, rate, cause, requests, failures }: RequestCount): RequestCount {
  return { step, dueAt, rate, cause, requests, failures };
}

/** Counts requests for variants that could be smaller, and hands out the work that is due, the most worthwhile first. */
export class Backlog<Task> {
  private readonly counted: LRUCache<string, RequestCount>;
  /** Those that wait, and those in progress. */
  private readonly due = new Map<string, Demand<Task>>();
  /** The least worth in the queue when it was last full. Looking through it is slow. */
  private floor = 0;

  constructor(
    maxCounted: number,
    private readonly capacity = MAX_WAITING,
  ) {
    this.counted = new LRUCache({ maxSize: maxCounted, sizeCalculation: () => 1 });
  }

  get size(): number {
    return this.due.size;
  }

  /** Counts a request. `isUrgent` makes it count as enough. */
  count(id: string, step: Step, describe: () => Work<Task>, isUrgent = false): void {
    const demand = this.due.get(id);
    let count = demand ?? this.counted.get(id);
    if (!count || (!demand && count.step !== step))
      this.counted.set(id, (count = requestCountOf({ requests: 0, failures: 0, ...describe() })));
    count.requests = Math.max(count.requests + 1, isUrgent ? count.dueAt : 0);
    if (count.requests < count.dueAt) return;
    if (!demand && count.failures < MAX_ATTEMPTS && this.makeRoomFor(count))
      this.due.set(id, { id, state: 'waiting', ...describe(), ...count });
  }

  has(id: string, step: Step): boolean {
    return this.due.get(id)?.step === step;
  }

  hasWaiting(family: string): boolean {
    return [...this.due.values()].some((demand) => demand.state === 'waiting' && demand.family === family);
  }

  /** The waiting work that `weigh` rates highest, of that which it rates above 0. */
  best(weigh: (demand: Demand<Task>) => number = worthOf): Demand<Task> | undefined {
    let [found, most]: [Demand<Task> | undefined, number] = [undefined, 0];
    for (const demand of this.due.values()) {
      const weight = demand.state === 'waiting' ? weigh(demand) : 0;
      if (weight > most) [found, most] = [demand, weight];
    }
    return found;
  }

  start(demand: Demand<Task>): void {
    demand.state = 'running';
  }

  putBack(demand: Demand<Task>): void {
    demand.state = 'waiting';
  }

  /** It comes back when it has been asked for often enough again. */
  dropWaiting(isDropped: (demand: Demand<Task>) => boolean): void {
    for (const demand of this.due.values())
      if (demand.state === 'waiting' && isDropped(demand)) this.finish(demand, false);
  }

  /** Work that failed comes back with its next request, a few times at most. */
  finish(demand: Demand<Task>, hasFailed: boolean): void {
    this.due.delete(demand.id);
    if (hasFailed) this.counted.set(demand.id, requestCountOf({ ...demand, failures: demand.failures + 1 }));
    else this.counted.delete(demand.id);
  }

  private makeRoomFor(count: RequestCount): boolean {
    if (this.due.size < this.capacity) {
      this.floor = 0;
      return true;
    }
    // The margin keeps equals from changing places for ever.
    if (worthOf(count) <= 2 * this.floor) return false;
    const least = this.best((other) => 1 / worthOf(other));
    this.floor = least ? worthOf(least) : 0;
    if (!least || worthOf(count) <= this.floor) return false;
    this.due.delete(least.id);
    this.counted.set(least.id, requestCountOf(least));
    return true;
  }
}
