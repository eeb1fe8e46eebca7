import { Problem } from '../errors.js';
import type { MemoryBudget } from '../queues/memory-budget.js';

/** The memory that one waiting request takes, with its two connections. */
const REQUEST_BYTES = 32 * 1024;
const BUDGET_SHARE = 0.25;

/** Limits the requests that an origin has not begun to answer. If it stalls, they would otherwise use up memory. */
export class WaitingRequests {
  private readonly budget: MemoryBudget;

  /** Each of the `origins` has its own part, so that one which stalls leaves room for the others. */
  constructor(whole: MemoryBudget, origins: number) {
    this.budget = whole.part(BUDGET_SHARE / origins);
  }

  async hold<T>(ask: () => Promise<T>): Promise<T> {
    if (this.budget.bytes >= this.budget.limit)
      throw new Problem(
        'overloaded',
        'More requests are waiting for the site than limits.memory has room for.',
      );
    return this.budget.hold(REQUEST_BYTES, ask);
  }
}
