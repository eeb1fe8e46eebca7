import { Problem } from '../errors.js';
import type { Location } from '../sources/mounted.js';
import type { Ticket } from './fair-queue.js';

/** Someone who waits for an answer. */
export interface Client {
  readonly hasLeft: () => boolean;
  /** Calls the listener if they hang up, until the function that it returns is called. */
  readonly onLeave: (listener: () => void) => () => void;
  /** Called before work is started for them, which it can refuse by throwing. */
  readonly beforeWork: () => void;
}

type Place = Pick<Location, 'home' | 'path'>;

interface Job {
  readonly key: string;
  readonly place: Place;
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
  private readonly groups = { home: new Map<string, Set<Job>>(), path: new Map<string, Set<Job>>() };

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.jobs.size;
  }

  has(key: string): boolean {
    return this.jobs.has(key);
  }

  async join<T>(key: string, place: Place, client: Client, task: (ticket: Ticket) => Promise<T>): Promise<T> {
    if (client.hasLeft()) throw new Abandoned();
    if (!this.jobs.has(key)) client.beforeWork();
    const job = this.jobs.get(key) ?? this.start(key, place, task);
    job.waiters++;
    const stopListening = client.onLeave(() => {
      if (--job.waiters === 0) this.drop(job, new Abandoned());
    });
    try {
      return (await job.result) as T;
    } finally {
      stopListening();
    }
  }

  private start(key: string, place: Place, task: (ticket: Ticket) => Promise<unknown>): Job {
    const hasRoom =
      this.jobs.size < this.capacity || this.makeRoom('path', place) || this.makeRoom('home', place);
    if (!hasRoom) throw new Problem('overloaded');
    const ticket: Ticket = { lane: place.path };
    const result = task(ticket).finally(() => {
      this.forget(job);
    });
    const job: Job = { key, place, ticket, result, waiters: 0 };
    this.jobs.set(key, job);
    for (const by of ['home', 'path'] as const) {
      this.groups[by].set(place[by], (this.groups[by].get(place[by]) ?? new Set<Job>()).add(job));
    }
    return job;
  }

  /** When one picture, or one stalled origin, has filled the queue, its newest job gives way to another's. */
  private makeRoom(by: keyof Place, place: Place): boolean {
    const groups = this.groups[by];
    const largest = [...groups.values()].reduce((a, b) => (b.size > a.size ? b : a));
    if (largest.size <= (groups.get(place[by])?.size ?? 0) + 1) return false;
    const newest = [...largest].findLast(({ ticket }) => ticket.cancel);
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
    for (const by of ['home', 'path'] as const) {
      const group = this.groups[by].get(job.place[by]);
      group?.delete(job);
      if (group?.size === 0) this.groups[by].delete(job.place[by]);
    }
  }
}
