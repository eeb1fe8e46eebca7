import { TimedOut, withDeadline } from '../deadline.js';
import { Problem } from '../errors.js';
import { fileSize } from '../file-size.js';
import { FairQueue, type Ticket } from './fair-queue.js';
import type { MemoryBudget } from './memory-budget.js';

interface Bounds {
  readonly seconds: number;
  /** The most memory that one task can have. */
  readonly bytes: number;
}

/** The queue for all work on pixels. Each task has a limit of time and of memory. */
export class Encoders {
  private readonly queue: FairQueue;
  /** Tasks that are past their time and cannot be interrupted. Each keeps its encoder until it ends. */
  private overdue = 0;

  constructor(
    private readonly count: number,
    budget: MemoryBudget,
    private readonly bounds: Bounds,
  ) {
    this.queue = new FairQueue('encoders', count, budget);
  }

  get typicalMs(): number {
    return this.queue.typicalMs;
  }

  get hasOverdue(): boolean {
    return this.overdue > 0;
  }

  get canWork(): boolean {
    return this.overdue < this.count;
  }

  busyWithin(milliseconds: number): number {
    return this.queue.busyWithin(milliseconds);
  }

  /** It rejects when the time is up, whether or not the task heeds its signal. */
  run<T>(ticket: Ticket, estimate: number, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { seconds, bytes } = this.bounds;
    if (estimate > bytes) {
      const detail = `It takes about ${fileSize(estimate)} to work on, and limits.memory leaves ${fileSize(bytes)}.`;
      return Promise.reject(new Problem('too_many_pixels', detail));
    }
    return new Promise((resolve, reject) => {
      const timed = async (): Promise<void> => {
        let work: Promise<T> | undefined;
        try {
          resolve(await withDeadline(seconds * 1000, (signal) => (work = task(signal))));
        } catch (error) {
          if (!(error instanceof TimedOut)) throw error;
          reject(new Problem('too_slow', `It was not done within limits.draftTime, ${seconds} s.`));
          this.overdue++;
          await work?.catch(() => undefined);
          this.overdue--;
        }
      };
      this.queue.run(ticket, estimate, timed).catch(reject);
    });
  }
}
