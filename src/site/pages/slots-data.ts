// What the server writes into `slots.js`.
import type { SlotPath } from '../../slots.js';

/** Stands for the paths that start with one text and end with another. */
export type HashedPattern = readonly [startLength: number, start: number, endLength: number, end: number];

export interface SlotsData {
  readonly maxWidth: number;
  /** The paths that `exclude` may name, and Rightsize's own. */
  readonly leftAlone: readonly HashedPattern[];
  /** As in `ScriptSettings`. There are none with signing, since only the server can sign. */
  readonly listedHosts: readonly number[];
  readonly slots: readonly {
    readonly path: SlotPath;
    readonly rooms: readonly (readonly [
      viewport: number,
      width: number,
      shape: string,
      isFixed: boolean,
      isDisputed: boolean,
    ])[];
    readonly followsWidth: boolean;
    readonly isWhole: boolean;
  }[];
}
