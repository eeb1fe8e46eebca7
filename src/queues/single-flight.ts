import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import type { Location } from '../sources/source-router.js';
import type { Ticket } from './fair-queue.js';

/** Someone who waits for an answer. */
export interface Client {
  /** Its lines carry their request's id. */
  readonly log: Log;
  readonly hasLeft: () => boolean;
  /** Calls the listener if they hang up, until the function that it returns is called. */
  readonly onLeave: (listener: () => void) => () => void;
  /** Called before work is started for them, which it can refuse by throwing. */
  readonly beforeWork: () => void;
  /** Called when they begin to wait for work, their own or another's. */
  readonly onWait?: () => void;
}

type Place = Pick<Location, 'home' | 'path'>;

interface Flight {
  readonly key: string;
  readonly place: Place;
  readonly ticket: Ticket;
  readonly result: Promise<unknown>;
  waiters: number;
}

/** Thrown to a client that has hung up, and so is never sent. */
export class Abandoned extends Error {}

/**
 * Coalesces misses: identical ones share one flight, which belongs to none of its clients. A flight is dropped only
 * when all of them have left and it is still in a queue.
 */
export class SingleFlight {
  private readonly flights = new Map<string, Flight>();
  private readonly groups = { home: new Map<string, Set<Flight>>(), path: new Map<string, Set<Flight>>() };

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.flights.size;
  }

  has(key: string): boolean {
    return this.flights.has(key);
  }

  async join<T>(key: string, place: Place, client: Client, task: (ticket: Ticket) => Promise<T>): Promise<T> {
    if (client.hasLeft()) throw new Abandoned();
    if (!this.flights.has(key)) client.beforeWork();
    const flight = this.flights.get(key) ?? this.start(key, place, task);
    flight.waiters++;
    client.onWait?.();
    const stopListening = client.onLeave(() => {
      if (--flight.waiters === 0) this.drop(flight, new Abandoned());
    });
    try {
      return (await flight.result) as T;
    } finally {
      stopListening();
    }
  }

  private start(key: string, place: Place, task: (ticket: Ticket) => Promise<unknown>): Flight {
    const hasRoom =
      this.flights.size < this.capacity || this.makeRoom('path', place) || this.makeRoom('home', place);
    if (!hasRoom) throw new Problem('overloaded');
    const ticket: Ticket = { lane: place.path };
    const result = task(ticket).finally(() => {
      this.forget(flight);
    });
    const flight: Flight = { key, place, ticket, result, waiters: 0 };
    this.flights.set(key, flight);
    for (const by of ['home', 'path'] as const) {
      this.groups[by].set(place[by], (this.groups[by].get(place[by]) ?? new Set<Flight>()).add(flight));
    }
    return flight;
  }

  /** When one image, or one stalled origin, has filled the queue, its newest flight gives way to another's. */
  private makeRoom(by: keyof Place, place: Place): boolean {
    const groups = this.groups[by];
    const largest = [...groups.values()].reduce((a, b) => (b.size > a.size ? b : a));
    if (largest.size <= (groups.get(place[by])?.size ?? 0) + 1) return false;
    const newest = [...largest].findLast(({ ticket }) => ticket.cancel);
    return newest !== undefined && this.drop(newest, new Problem('overloaded'));
  }

  private drop(flight: Flight, reason: Error): boolean {
    if (!flight.ticket.cancel) return false;
    this.forget(flight);
    flight.ticket.cancel(reason);
    return true;
  }

  private forget(flight: Flight): void {
    if (this.flights.get(flight.key) === flight) this.flights.delete(flight.key);
    for (const by of ['home', 'path'] as const) {
      const group = this.groups[by].get(flight.place[by]);
      group?.delete(flight);
      if (group?.size === 0) this.groups[by].delete(flight.place[by]);
    }
  }
}
