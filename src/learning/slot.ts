// What is learned of one slot, how a report changes that, and what it predicts for a new image. All of it is pure.
import { viewportClass } from '../drawn-size.js';
import type { SlotPath, SlotSighting } from '../slots.js';
import { type LearnedSize, MAX_SIZES, updated } from './learned-size.js';

/**
 * A slot's room: the greatest width that CSS allows an image there, in one class of viewport. `shape` says how the
 * box's height affects the drawn width: see `SHAPE`.
 */
export interface Room extends LearnedSize {
  readonly shape: string;
}

/** The parts of a room that decide an image's sizes. Its times and votes are left out. */
export type RoomRow = readonly [
  viewport: number,
  width: number,
  shape: string,
  isFixed: boolean,
  isDisputed: boolean,
];

export function roomRow({ viewport, width, shape, isFixed, isDisputed }: Room): RoomRow {
  return [viewport, width, shape, isFixed, isDisputed];
}

export interface Slot {
  /** A hash of the host's name. */
  readonly host: number;
  readonly path: SlotPath;
  /** One for each class of viewport, the narrowest first. */
  readonly rooms: readonly Room[];
  /** An image's own `width` narrows its box. */
  readonly followsWidth: boolean;
  /** While this is above 0, the slot's images are taken to need all their pixels, and are not scaled. */
  readonly wholeVotes: number;
  /**
   * The classes of viewport in which the slot's first image is the largest paint. `lateIn` has those in which the
   * browser also finds that image late, so that it needs a preload.
   */
  readonly largestIn: readonly number[];
  readonly lateIn: readonly number[];
}

/** After a report that a slot needs all its pixels, this many ordinary reports in a row make it scalable again. */
const WHOLE_VOTES = 3;

function withOrWithout(
  groups: readonly number[],
  group: number,
  isIn: boolean | undefined,
): readonly number[] {
  return isIn === undefined ? groups : [...groups.filter((one) => one !== group), ...(isIn ? [group] : [])];
}

export function emptySlot(host: number, path: SlotPath): Slot {
  return { host, path, rooms: [], followsWidth: false, wholeVotes: 0, largestIn: [], lateIn: [] };
}

export function withSlotSighting(known: Slot, seen: SlotSighting, viewport: number, at: number): Slot {
  const { room, isWhole, isLargest, isLate = false } = seen;
  const group = viewportClass(viewport);
  const placed = {
    ...known,
    wholeVotes: isWhole ? WHOLE_VOTES : Math.max(0, known.wholeVotes - (room ? 1 : 0)),
    largestIn: withOrWithout(known.largestIn, group, isLargest).slice(-MAX_SIZES),
    lateIn: withOrWithout(known.lateIn, group, isLargest && isLate).slice(-MAX_SIZES),
  };
  if (!room) return placed;
  const before = known.rooms.find((one) => one.viewportClass === group);
  const size = updated(before, { viewport, width: room.width, isFixed: room.isFixed, at });
  const others = known.rooms.filter((one) => one !== before).sort((a, b) => b.at - a.at);
  // A report that is outvoted on the width changes nothing else.
  const kept = size.isDisputed && before ? { shape: before.shape, followsWidth: known.followsWidth } : room;
  const rooms = [...others.slice(0, MAX_SIZES - 1), { ...size, shape: kept.shape }];
  return { ...placed, followsWidth: kept.followsWidth, rooms: rooms.sort((a, b) => a.viewport - b.viewport) };
}

/** What is expected of an image at some path. */
export interface Prediction extends Omit<Slot, 'host' | 'path'> {
  /** No slot is known at this path, so `rooms` are the widest of any slots nearby in the markup. */
  readonly isGuess: boolean;
  /** The path without its classes, which may differ between the images of one slot. */
  readonly tags: string;
}

/**
 * Paths whose classes differ by more than `most` are different slots. A slot within `noise` of the best match still
 * supplies sizes.
 */
const DIFFERENCE = { most: 1.2, noise: 0.3 };

/** How much the classes on two paths with the same tags differ. Each step away from the image counts half as much. */
function difference(a: SlotPath, b: SlotPath): number {
  return a.reduce((sum, step, at) => {
    const other = b[at] ?? [];
    const shared = step.filter((name) => other.includes(name)).length - 1;
    const all = Math.max(step.length, other.length) - 1;
    return sum / 2 + (all === 0 ? 0 : 1 - shared / all);
  }, 0);
}

function sharedTags(a: SlotPath, b: SlotPath): number {
  const at = a.findIndex(([tag], index) => tag !== b[index]?.[0]);
  return at < 0 ? a.length : at;
}

/** Keeps the first room in the list for each class of viewport. */
function firstRooms(rooms: readonly Room[]): Room[] {
  const byClass = new Map(rooms.toReversed().map((room) => [room.viewportClass, room]));
  return [...byClass.values()].sort((a, b) => a.viewport - b.viewport);
}

/** `slots` are those of the image's host. */
export function predict(slots: readonly Slot[], path: SlotPath): Prediction | undefined {
  const tags = path.map(([tag]) => tag).join();
  const measured = slots.filter(({ rooms, wholeVotes }) => rooms.length + wholeVotes > 0);
  const alike = slots
    .filter((slot) => slot.path.length === path.length && sharedTags(slot.path, path) === path.length)
    .map((slot) => ({ slot, by: difference(slot.path, path) }))
    .sort((a, b) => a.by - b.by);
  const least = alike.find(({ slot }) => measured.includes(slot))?.by ?? Infinity;
  if (least <= DIFFERENCE.most) {
    const close = alike.filter(({ by }) => by <= least + DIFFERENCE.noise);
    const rooms = close.flatMap(({ slot, by }) => slot.rooms.map((room) => ({ room, by })));
    rooms.sort((a, b) => a.by - b.by || b.room.width - a.room.width);
    const best = close.filter(({ by }) => by <= least).map(({ slot }) => slot);
    return {
      rooms: firstRooms(rooms.map(({ room }) => room)),
      followsWidth: best.some(({ followsWidth }) => followsWidth),
      wholeVotes: Math.max(...best.map(({ wholeVotes }) => wholeVotes)),
      largestIn: best.flatMap(({ largestIn }) => largestIn),
      lateIn: best.flatMap(({ lateIn }) => lateIn),
      isGuess: false,
      tags,
    };
  }
  // Guess from nearby slots. One with all the same tags has just failed to match by class, and may be a thumbnail, so
  // slots that share fewer tags must count too.
  const depths = measured.map((slot) => sharedTags(slot.path, path));
  const depth = Math.max(0, ...depths.filter((shared) => shared < path.length));
  // Sharing only `<body>` says too little: the one known slot may be a logo.
  if (depth < 2) return undefined;
  const nearby = measured.filter((_, at) => (depths[at] ?? 0) >= depth).flatMap(({ rooms }) => rooms);
  const rooms = firstRooms(nearby.sort((a, b) => b.width - a.width)).map((room) => ({
    ...room,
    shape: '',
    isFixed: false,
  }));
  return rooms.length > 0
    ? { rooms, followsWidth: false, wholeVotes: 0, largestIn: [], lateIn: [], isGuess: true, tags }
    : undefined;
}
