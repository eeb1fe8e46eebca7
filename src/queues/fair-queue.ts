import { annotate, traceStep } from '../tracing.js';
import { MemoryBudget, type Task } from './memory-budget.js';

/** Work goes ahead of all that has a lower one. */
export const PRIORITY = { idle: 0, background: 1, low: 2, usual: 3, urgent: 4 };

/** One piece of work's place in the queues that it passes through. */
export interface Ticket {
  /** Lanes take turns. A source has one, so that it cannot starve the others. */
  readonly lane: string;
  /** It is asked anew at each turn, since it falls when its clients stop waiting. Absent is the usual one. */
  readonly priority?: () => number;
  /** Takes the work out of the queue that it waits in. Absent while it runs, since that cannot be stopped. */
  cancel?: (reason: Error) => void;
}

interface Waiting {
  readonly ticket: Ticket;
  readonly cost: number;
  readonly start: () => void;
}

const FIRST_GUESS_MS = 200;
const NEWEST_WEIGHT = 0.2;

/** Runs tasks within a number of slots and a memory budget. Images take turns, so none can starve the others. */
export class FairQueue {
  /** A moving average of how long a task runs. */
  typicalMs = FIRST_GUESS_MS;
  /** A lane moves to the back when it has had its turn. */
  private readonly lanes = new Map<string, Set<Waiting>>();
  private running = 0;
  private fullAt = -Infinity;

  constructor(
    /** What it is called in a trace. */
    private readonly name: string,
    private readonly slots: number,
    private readonly budget = new MemoryBudget(Infinity),
  ) {}

  get isFull(): boolean {
    return this.running >= this.slots || this.lanes.size > 0;
  }

  /** The slots in use, or all of them if it was full this recently. */
  busyWithin(milliseconds: number): number {
    return this.isFull || performance.now() - this.fullAt < milliseconds ? this.slots : this.running;
  }

  async run<T>(ticket: Ticket, estimate: number, task: Task<T>): Promise<T> {
    await traceStep('queue', () => {
      annotate(() => ({ 'rightsize.queue': this.name }));
      return this.turn(ticket, estimate);
    });
    // The estimate was counted at the moment of admission, and the task now takes it over.
    this.budget.add(-estimate);
    const startedAt = performance.now();
    try {
      return await this.budget.hold(estimate, task);
    } finally {
      this.typicalMs += (performance.now() - startedAt - this.typicalMs) * NEWEST_WEIGHT;
      if (this.isFull) this.fullAt = performance.now();
      this.running--;
      this.startNext();
    }
  }

  private turn(ticket: Ticket, cost: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const lane = this.lanes.get(ticket.lane) ?? new Set();
      const leave = (): void => {
        ticket.cancel = undefined;
        lane.delete(waiting);
        if (lane.size === 0) this.lanes.delete(ticket.lane);
      };
      const waiting: Waiting = {
        ticket,
        cost,
        start: () => {
          leave();
          resolve();
        },
      };
      ticket.cancel = (reason): void => {
        leave();
        reject(reason);
        this.startNext();
      };
      this.lanes.set(ticket.lane, lane.add(waiting));
      this.startNext();
    });
  }

  private startNext(): void {
    while (this.running < this.slots) {
      const next = this.next();
      // Nothing overtakes a task that waits for room, and one always runs, however much others hold of the budget.
      if (!next || (this.running > 0 && !this.budget.hasRoomFor(next.cost))) return;
      const { lane: name } = next.ticket;
      this.running++;
      this.budget.add(next.cost);
      next.start();
      const lane = this.lanes.get(name);
      if (lane && this.lanes.delete(name)) this.lanes.set(name, lane);
    }
  }

  /** The first in turn of those with the highest priority. */
  private next(): Waiting | undefined {
    let [best, highest]: [Waiting | undefined, number] = [undefined, -Infinity];
    for (const lane of this.lanes.values())
      for (const waiting of lane) {
        const priority = waiting.ticket.priority?.() ?? PRIORITY.usual;
        if (priority > highest) [best, highest] = [waiting, priority];
      }
    return best;
  }
}
