import type { Clock } from '../clock.js';
import { Problem } from '../errors.js';
import type { DownloadSlots } from '../queues/download-slots.js';
import type { Location } from '../sources/source-router.js';
import type { SourceEntry } from './entry-table.js';
import { hasConfirmed, type SourceState, waitMs } from './source-state.js';

/** Has requests wait for revalidations, for as long as `waitMs` says, unless their origin has stalled. */
export class RevalidationWaiter {
  /** The mounts and remote hosts where a revalidation outlasted a request's wait, and that have not caught up since. */
  private readonly stalled = new Set<string>();

  constructor(
    private readonly clock: Clock,
    private readonly fetchSeconds: number,
    private readonly slots: Pick<DownloadSlots, 'isFull' | 'isInUse'>,
  ) {}

  /** A stall leaves a backlog, and a request that waited behind that would still wait in vain. */
  noteAnswer(location: Location): void {
    if (!this.slots.isFull(location)) this.stalled.delete(location.home);
  }

  /** With nothing left to answer, only a new try can show whether the stall goes on. */
  noteFailure(location: Location): void {
    if (!this.slots.isInUse(location)) this.stalled.delete(location.home);
  }

  /** Gives the state after the revalidation in progress, or the present one if stale may be served before that. */
  async wait(entry: SourceEntry, version: string | undefined): Promise<SourceState> {
    const { clock } = this;
    const { revalidation } = entry;
    const { home } = entry.source.location;
    // One fetch's time for a slot, and one for the fetch.
    const deadline = clock.now() + 2 * this.fetchSeconds * 1000;
    while (revalidation) {
      if (entry.revalidation !== revalidation) return revalidation;
      const milliseconds = waitMs(entry.state, version, clock.now(), entry.policy);
      const mustWait = milliseconds === Infinity;
      if (milliseconds === 0) this.stalled.add(home);
      // Every other image would wait just as long for nothing. A new `v` is worth its own try.
      if (milliseconds === 0 || (!mustWait && this.stalled.has(home) && hasConfirmed(entry.state, version)))
        break;
      if (mustWait && clock.now() >= deadline) throw new Problem('origin_timeout');
      await new Promise<void>((resolve) => {
        const cancel = clock.setTimer(mustWait ? deadline - clock.now() : milliseconds, resolve);
        void revalidation.finally(cancel).finally(resolve);
      });
    }
    return entry.state;
  }
}
