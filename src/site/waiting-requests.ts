import { Problem } from '../errors.js';
import type { MemoryBudget } from '../queues/memory-budget.js';

/** What one takes, with its two connections. */
const REQUEST_BYTES = 32 * 1024;
const BUDGET_SHARE = 0.25;

/** Counts the requests that an origin has not begun to answer. Behind one that stalls, they would fill a container. */
export class WaitingRequests {
  private bytes = 0;

  constructor(private readonly budget: MemoryBudget) {}

  async hold<T>(ask: () => Promise<T>): Promise<T> {
    if (this.bytes >= this.budget.limit * BUDGET_SHARE)
      throw new Problem(
        'overloaded',
        'More requests are waiting for the site than limits.memory has room for.',
      );
    this.count(REQUEST_BYTES);
    try {
      return await ask();
    } finally {
      this.count(-REQUEST_BYTES);
    }
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.budget.add(bytes);
  }
}
