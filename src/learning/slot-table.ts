import { LRUCache } from 'lru-cache';

import { digestOf } from '../digest.js';
import type { SlotPath } from '../slots.js';
import { predict, roomRow, type Prediction, type Slot } from './slot.js';

/** What a slot takes in V8's heap, rounded up. */
const BYTES = { slot: 600, step: 120, room: 130 };
const MAX_SLOTS_OF_HOST = 500;
const MAX_PREDICTIONS = 1000;

function keyOf({ host, path }: Pick<Slot, 'host' | 'path'>): string {
  return `${host} ${path.join(' ')}`;
}

/** The parts of a slot that affect how a page is rewritten. Times and vote counts are left out: they change often. */
function outcomeOf({ path, rooms, followsWidth, wholeVotes, largestIn, lateIn }: Slot): string {
  const sizes = rooms.map(roomRow);
  return JSON.stringify([path, sizes, followsWidth, wholeVotes > 0, largestIn.toSorted(), lateIn.toSorted()]);
}

/** A snapshot of one host's slots. Each change makes a new one, so callers can use it as a cache key. */
export class HostSlots {
  /** A digest of the slots, equal on every node that has learned the same. */
  readonly digest: string;
  /** Whether any slot's image needs a preload. */
  readonly hasLate: boolean;
  /** The slots that have supplied sizes to a prediction. */
  private readonly used = new Set<Slot>();
  private renewedAt = 0;
  private readonly predictions = new Map<string, Prediction | undefined>();

  constructor(
    /** The least recently used first. */
    readonly all: readonly Slot[],
    private readonly onUse: (slot: Slot) => void,
  ) {
    this.digest = digestOf(all.map(outcomeOf).sort().join());
    this.hasLate = all.some(({ lateIn }) => lateIn.length > 0);
  }

  /** Predicts the slot at a path, and caches the result under `name`, which must differ whenever the path does. */
  predict(name: string, pathOf: () => SlotPath): Prediction | undefined {
    if (this.predictions.has(name)) return this.predictions.get(name);
    if (this.predictions.size >= MAX_PREDICTIONS) this.predictions.clear();
    const prediction = predict(this.all, pathOf());
    this.predictions.set(name, prediction);
    for (const slot of this.all)
      if (slot.rooms.some((room) => prediction?.rooms.includes(room))) {
        this.used.add(slot);
        this.onUse(slot);
      }
    return prediction;
  }

  /**
   * Marks the slots behind cached predictions as recently used. Only a change to the table can evict a slot, so this is
   * done once after each change.
   */
  renew(changes: number): void {
    if (changes !== this.renewedAt) this.used.forEach(this.onUse);
    this.renewedAt = changes;
  }
}

/** The slots of every host. They have memory of their own, so that no number of single pages can push them out. */
export class SlotTable {
  private readonly slots: LRUCache<string, Slot>;
  /** Each host's slots, the least recently used first. */
  private readonly byHost = new Map<number, Set<Slot>>();
  private readonly views = new LRUCache<number, HostSlots>({ max: 50 });
  private changes = 0;

  constructor(capacity: number) {
    this.slots = new LRUCache({
      maxSize: Math.max(1, Math.floor(capacity)),
      sizeCalculation: ({ path, rooms }, key) =>
        BYTES.slot + key.length + path.length * BYTES.step + rooms.length * BYTES.room,
      onInsert: (slot) => {
        this.byHost.set(slot.host, (this.byHost.get(slot.host) ?? new Set<Slot>()).add(slot));
        this.views.delete(slot.host);
      },
      dispose: (slot) => {
        const others = this.byHost.get(slot.host);
        if (others?.delete(slot) && others.size === 0) this.byHost.delete(slot.host);
        this.views.delete(slot.host);
      },
    });
  }

  get size(): number {
    return this.slots.size;
  }

  get bytes(): number {
    return this.slots.calculatedSize;
  }

  peek(host: number, path: SlotPath): Slot | undefined {
    return this.slots.peek(keyOf({ host, path }));
  }

  set(slot: Slot): void {
    this.changes++;
    this.slots.set(keyOf(slot), slot);
    const others = this.byHost.get(slot.host) ?? new Set<Slot>();
    const [oldest] = others;
    if (oldest && others.size > MAX_SLOTS_OF_HOST) this.slots.delete(keyOf(oldest));
  }

  ofHost(host: number): HostSlots | undefined {
    const slots = this.byHost.get(host);
    if (!slots) return undefined;
    const view = this.views.get(host) ?? new HostSlots([...slots], this.touch.bind(this));
    this.views.set(host, view);
    view.renew(this.changes);
    return view;
  }

  /** The least recently used first. */
  all(): Slot[] {
    return [...this.slots.values()].reverse();
  }

  private touch(slot: Slot): void {
    const others = this.byHost.get(slot.host);
    if (this.slots.get(keyOf(slot)) === slot && others?.delete(slot)) others.add(slot);
  }
}
