import { LRUCache } from 'lru-cache';

/** What is known of the demand for one draft. */
export interface Demand<Task> {
  readonly id: string;
  readonly task: Task;
  /** The bytes that one request would be spared by the final. */
  readonly saving: number;
  requests: number;
  failures: number;
}

const MAX_COUNTED = 20_000;
const MAX_WAITING = 1000;
const MAX_ATTEMPTS = 3;

function worth({ requests, saving }: Demand<unknown>): number {
  return requests * saving;
}

/** Counts requests for drafts, and hands out those that are due, the most bytes to be saved first. */
export class Backlog<Task> {
  private readonly counted = new LRUCache<string, Demand<Task>>({ max: MAX_COUNTED });
  private readonly waiting = new Map<string, Demand<Task>>();
  private current?: Demand<Task>;

  constructor(
    private readonly afterRequests: number,
    private readonly capacity = MAX_WAITING,
  ) {}

  /** Those that wait and the one in progress. */
  get size(): number {
    return this.waiting.size + (this.current ? 1 : 0);
  }

  /** Counts one request, and runs on every hit on a draft. `isUrgent` makes it count as enough. */
  count(id: string, task: Task, saving: number, isUrgent = false): void {
    const queued = this.current?.id === id ? this.current : this.waiting.get(id);
    let demand = queued ?? this.counted.get(id);
    if (!demand) this.counted.set(id, (demand = { id, task, saving, requests: 0, failures: 0 }));
    demand.requests = Math.max(demand.requests + 1, isUrgent ? this.afterRequests : 0);
    if (!queued && demand.requests >= this.afterRequests && demand.failures < MAX_ATTEMPTS)
      this.admit(demand);
  }

  has(id: string): boolean {
    return this.current?.id === id || this.waiting.has(id);
  }

  take(): Demand<Task> | undefined {
    this.current = this.extreme((a, b) => a > b);
    if (this.current) this.waiting.delete(this.current.id);
    return this.current;
  }

  /** A draft whose job failed comes back with its next request, a few times at most. */
  finish(demand: Demand<Task>, hasFailed: boolean): void {
    this.current = undefined;
    if (hasFailed) this.counted.set(demand.id, { ...demand, failures: demand.failures + 1 });
    else this.counted.delete(demand.id);
  }

  private admit(demand: Demand<Task>): void {
    if (this.waiting.size >= this.capacity) {
      // Looking through a full queue is slow, so a draft that was turned away tries again each time its demand doubles.
      if (!Number.isInteger(Math.log2(demand.requests / this.afterRequests))) return;
      const least = this.extreme((a, b) => a < b);
      if (!least || worth(least) >= worth(demand)) return;
      this.waiting.delete(least.id);
    }
    this.waiting.set(demand.id, demand);
  }

  private extreme(beats: (a: number, b: number) => boolean): Demand<Task> | undefined {
    let found: Demand<Task> | undefined;
    for (const demand of this.waiting.values())
      if (!found || beats(worth(demand), worth(found))) found = demand;
    return found;
  }
}
