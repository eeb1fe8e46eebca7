import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import type { Location } from '../sources/source-router.js';
import { PRIORITY, type Ticket } from './fair-queue.js';

/** Someone who waits for an answer. */
export interface Client {
  /** Its lines carry their request's id. */
  readonly log: Log;
  readonly hasLeft: () => boolean;
  /** Calls the listener if they hang up, until the function that it returns is called. */
  readonly onLeave: (listener: () => void) => () => void;
  /** Called before work is started for them, which it can refuse by throwing. */
  readonly beforeWork: () => void;
  /** One of `PRIORITY`. Absent is the usual one. */
  readonly priority?: number;
  /** Called when they begin to wait for work, their own or another's, with about how long that will be in its queue. */
  readonly onWait?: (expectedMs: number) => void;
}

type Place = Pick<Location, 'home' | 'path'>;

interface Flight {
  readonly key: string;
  readonly place: Place;
  readonly ticket: Ticket;
  readonly result: Promise<unknown>;
  readonly clients: Client[];
}

function priorityOf({ clients }: Pick<Flight, 'clients'>): number {
  return clients.reduce((most, { priority = PRIORITY.usual }) => Math.max(most, priority), PRIORITY.idle);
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

  /** `msEach` gives about how much longer the queue takes for each flight in it. */
  constructor(
    readonly capacity: number,
    private readonly msEach: () => number = () => 0,
  ) {}

  get size(): number {
    return this.flights.size;
  }

  has(key: string): boolean {
    return this.flights.has(key);
  }

  async join<T>(key: string, place: Place, client: Client, task: (ticket: Ticket) => Promise<T>): Promise<T> {
    if (client.hasLeft()) throw new Abandoned();
    const isJoining = this.flights.has(key);
    if (!isJoining) client.beforeWork();
    const flight = this.flights.get(key) ?? this.start(key, place, client, task);
    if (isJoining) flight.clients.push(client);
    client.onWait?.(this.countAhead(flight) * this.msEach());
    const stopListening = client.onLeave(() => {
      flight.clients.splice(flight.clients.indexOf(client), 1);
      if (flight.clients.length === 0) this.drop(flight, new Abandoned());
    });
    try {
      return (await flight.result) as T;
    } finally {
      stopListening();
    }
  }

  /** Images take turns, so one image's many flights are ahead of another's first flight only once. */
  private countAhead(flight: Flight): number {
    const priority = priorityOf(flight);
    const countOf = (group: Iterable<Flight> = []): number =>
      [...group].filter((other) => priorityOf(other) >= priority).length;
    const turns = countOf(this.groups.path.get(flight.place.path));
    return [...this.groups.path.values()].reduce((sum, group) => sum + Math.min(turns, countOf(group)), -1);
  }

  private start(
    key: string,
    place: Place,
    client: Client,
    task: (ticket: Ticket) => Promise<unknown>,
  ): Flight {
    const clients = [client];
    const priority = (): number => priorityOf({ clients });
    const hasRoom =
      this.flights.size < this.capacity ||
      this.dropOneBelow(priority()) ||
      this.makeRoom('path', place) ||
      this.makeRoom('home', place);
    if (!hasRoom) throw new Problem('overloaded');
    const ticket: Ticket = { lane: place.path, priority };
    const result = task(ticket).finally(() => {
      this.forget(flight);
    });
    const flight: Flight = { key, place, ticket, result, clients };
    this.flights.set(key, flight);
    for (const by of ['home', 'path'] as const) {
      this.groups[by].set(place[by], (this.groups[by].get(place[by]) ?? new Set<Flight>()).add(flight));
    }
    return flight;
  }

  private dropOneBelow(priority: number): boolean {
    for (const flight of this.flights.values())
      if (priorityOf(flight) < priority && this.drop(flight, new Problem('overloaded'))) return true;
    return false;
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
