// What the server writes into `slots.js`.
import type { RoomRow } from '../../learning/slot.js';
import type { SlotPath } from '../../slots.js';

/** Matches the paths with a given start and end. Each of the two is given as its length and its hash. */
export type HashedPattern = readonly [startLength: number, start: number, endLength: number, end: number];

export interface SlotsData {
  readonly maxWidth: number;
  /** The paths that `exclude` may name, and Rightsize's own. */
  readonly leftAlone: readonly HashedPattern[];
  /** Hashes of the entries of `remote.allow`. Empty with signing, since only the server can sign a URL. */
  readonly listedHosts: readonly number[];
  readonly slots: readonly {
    readonly path: SlotPath;
    readonly rooms: readonly RoomRow[];
    readonly followsWidth: boolean;
    readonly isWhole: boolean;
  }[];
}
