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

export interface Demand<Task> extends Work<Task> {
  readonly id: string;
  requests: number;
  failures: number;
  state: 'counted' | 'waiting' | 'running';
}

const MAX_WAITING = 1000;
const MAX_ATTEMPTS = 3;

/** Bytes saved for each second of CPU. */
export function worthOf({ requests, rate }: Demand<unknown>): number {
  return requests * rate;
}

/** Counts requests for variants that could be smaller, and hands out the work that is due, the most worthwhile first. */
export class Backlog<Task> {
  private readonly counted: LRUCache<string, Demand<Task>>;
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
    let demand = this.due.get(id) ?? this.counted.get(id);
    if (!demand || (demand.step !== step && demand.state === 'counted'))
      this.counted.set(id, (demand = { ...describe(), id, requests: 0, failures: 0, state: 'counted' }));
    demand.requests = Math.max(demand.requests + requests, isUrgent ? demand.dueAt : 0);
    if (demand.requests < demand.dueAt) return false;
    if (demand.state === 'counted' && demand.failures < MAX_ATTEMPTS) this.admit(demand);
    // Work that fails comes back with the next request, so that must be heard of.
    return demand.failures === 0 || demand.failures >= MAX_ATTEMPTS;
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
    if (hasFailed)
      this.counted.set(demand.id, { ...demand, failures: demand.failures + 1, state: 'counted' });
    else this.counted.delete(demand.id);
  }

  private admit(demand: Demand<Task>): void {
    if (this.due.size >= this.capacity) {
      // The margin keeps equals from changing places for ever.
      if (worthOf(demand) <= 2 * this.floor) return;
      const least = this.best((other) => 1 / worthOf(other));
      this.floor = least ? worthOf(least) : 0;
      if (!least || worthOf(demand) <= this.floor) return;
      this.due.delete(least.id);
      least.state = 'counted';
    } else this.floor = 0;
    demand.state = 'waiting';
    this.due.set(demand.id, demand);
  }
}
