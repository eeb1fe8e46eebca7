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
interface Tally extends Pick<Work<unknown>, 'step' | 'dueAt' | 'rate' | 'cause'> {
  requests: number;
  readonly failures: number;
}

export interface Demand<Task> extends Work<Task>, Tally {
  readonly id: string;
  state: 'waiting' | 'running';
}

const MAX_WAITING = 1000;
const MAX_ATTEMPTS = 3;

/** Bytes saved for each second of CPU. */
export function worthOf({ requests, rate }: Tally): number {
  return requests * rate;
}

function tallyOf({ step, dueAt, rate, cause, requests, failures }: Tally): Tally {
  return { step, dueAt, rate, cause, requests, failures };
}

/** Counts requests for variants that could be smaller, and hands out the work that is due, the most worthwhile first. */
export class Backlog<Task> {
  private readonly counted: LRUCache<string, Tally>;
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

  /** Says whether the next requests may be counted together. `isUrgent` makes these count as enough. */
  count(id: string, step: Step, requests: number, describe: () => Work<Task>, isUrgent = false): boolean {
    const demand = this.due.get(id);
    let tally = demand ?? this.counted.get(id);
    if (!tally || (!demand && tally.step !== step))
      this.counted.set(id, (tally = tallyOf({ requests: 0, failures: 0, ...describe() })));
    tally.requests = Math.max(tally.requests + requests, isUrgent ? tally.dueAt : 0);
    if (tally.requests < tally.dueAt) return false;
    if (!demand && tally.failures < MAX_ATTEMPTS && this.makeRoomFor(tally))
      this.due.set(id, { id, state: 'waiting', ...describe(), ...tally });
    // Work that fails comes back with the next request, so that must be heard of.
    return tally.failures === 0 || tally.failures >= MAX_ATTEMPTS;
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

  /** Work that failed comes back with its next request, a few times at most. */
  finish(demand: Demand<Task>, hasFailed: boolean): void {
    this.due.delete(demand.id);
    if (hasFailed) this.counted.set(demand.id, tallyOf({ ...demand, failures: demand.failures + 1 }));
    else this.counted.delete(demand.id);
  }

  private makeRoomFor(tally: Tally): boolean {
    if (this.due.size < this.capacity) {
      this.floor = 0;
      return true;
    }
    // The margin keeps equals from changing places for ever.
    if (worthOf(tally) <= 2 * this.floor) return false;
    const least = this.best((other) => 1 / worthOf(other));
    this.floor = least ? worthOf(least) : 0;
    if (!least || worthOf(tally) <= this.floor) return false;
    this.due.delete(least.id);
    this.counted.set(least.id, tallyOf(least));
    return true;
  }
}
