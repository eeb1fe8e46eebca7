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
  private readonly running = new Map<AbortController, Promise<unknown>>();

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
        const controller = new AbortController();
        const work = task(controller.signal);
        this.running.set(controller, work);
        try {
          resolve(await withDeadline(seconds * 1000, () => work));
        } catch (error) {
          if (!(error instanceof TimedOut)) throw error;
          reject(new Problem('too_slow', `It was not done within limits.draftTime, ${seconds} s.`));
          controller.abort();
          this.overdue++;
          await work.catch(() => undefined);
          this.overdue--;
        } finally {
          this.running.delete(controller);
        }
      };
      this.queue.run(ticket, estimate, timed).catch(reject);
    });
  }

  /** Ends the tasks that heed their signal, and waits for the others. */
  async endAll(): Promise<void> {
    for (const controller of this.running.keys()) controller.abort();
    await Promise.allSettled(this.running.values());
  }
}
