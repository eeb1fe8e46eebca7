import { type Owner, type Selection, selects } from '../cache/store.js';

const MAX_PURGES = 1000;

/** This node's recent purges, by which work that began before one knows not to store its result. */
export class PurgeLog {
  private readonly recent: Selection[] = [];
  private count = 0;

  /** Taken before work begins, and later given to `hasPurgedSince`. */
  get purgeCount(): number {
    return this.count;
  }

  add(selection: Selection): void {
    this.count++;
    if (this.recent.push(selection) > MAX_PURGES) this.recent.shift();
  }

  /** The count just after the last purge of this source. One that is too old to be listed may have been of any. */
  lastPurgeOf(owner: Owner): number {
    const unlisted = this.count - this.recent.length;
    return unlisted + this.recent.findLastIndex((selection) => selects(selection, owner)) + 1;
  }

  hasPurgedSince(purgeCount: number, owner: Owner): boolean {
    return purgeCount < this.count && purgeCount < this.lastPurgeOf(owner);
  }
}
