import { Problem } from '../errors.js';
import type { Ticket } from './fair-queue.js';

/** Someone who waits for an answer. */
export interface Client {
  /** Aborts when they hang up. */
  readonly signal: AbortSignal;
  /** Called before work is started for them, which it can refuse by throwing. */
  readonly beforeWork: () => void;
}

interface Job {
  readonly key: string;
  readonly ticket: Ticket;
  readonly result: Promise<unknown>;
  waiters: number;
}

/** Thrown to a client that has hung up, and so is never sent. */
export class Abandoned extends Error {}

/**
 * Every miss in progress. Identical ones share a job, which belongs to none of its clients: it is dropped only
 * when all of them have left and it is still in a queue.
 */
export class SharedWork {
  private readonly jobs = new Map<string, Job>();
  private readonly lanes = new Map<string, Set<Job>>();

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.jobs.size;
  }

  has(key: string): boolean {
    return this.jobs.has(key);
  }

  async join<T>(key: string, lane: string, client: Client, task: (ticket: Ticket) => Promise<T>): Promise<T> {
    const { signal } = client;
    if (signal.aborted) throw new Abandoned();
    if (!this.jobs.has(key)) client.beforeWork();
    const job = this.jobs.get(key) ?? this.start(key, lane, task);
    const leave = (): void => {
      if (--job.waiters === 0) this.drop(job, new Abandoned());
    };
    job.waiters++;
    signal.addEventListener('abort', leave);
    try {
      return (await job.result) as T;
    } finally {
      signal.removeEventListener('abort', leave);
    }
  }

  private start(key: string, lane: string, task: (ticket: Ticket) => Promise<unknown>): Job {
    if (this.jobs.size >= this.capacity && !this.makeRoomFor(lane)) throw new Problem('overloaded');
    const ticket: Ticket = { lane };
    const result = task(ticket).finally(() => {
      this.forget(job);
    });
    const job: Job = { key, ticket, result, waiters: 0 };
    this.jobs.set(key, job);
    this.lanes.set(lane, (this.lanes.get(lane) ?? new Set<Job>()).add(job));
    return job;
  }

  /** When one source has filled the queue, its newest job gives way to another source's. */
  private makeRoomFor(lane: string): boolean {
    const longest = [...this.lanes.values()].reduce((a, b) => (b.size > a.size ? b : a));
    if (longest.size <= (this.lanes.get(lane)?.size ?? 0) + 1) return false;
    const newest = [...longest].findLast(({ ticket }) => ticket.cancel);
    return newest !== undefined && this.drop(newest, new Problem('overloaded'));
  }

  private drop(job: Job, reason: Error): boolean {
    if (!job.ticket.cancel) return false;
    this.forget(job);
    job.ticket.cancel(reason);
    return true;
  }

  private forget(job: Job): void {
    if (this.jobs.get(job.key) === job) this.jobs.delete(job.key);
    const lane = this.lanes.get(job.ticket.lane);
    lane?.delete(job);
    if (lane?.size === 0) this.lanes.delete(job.ticket.lane);
  }
}
