import type { Clock } from '../clock.js';
import { Problem } from '../errors.js';
import type { Location } from '../sources/source-router.js';
import type { SourceEntry } from './entry-table.js';
import { hasConfirmed, type SourceState, waitMs } from './source-state.js';

/** Has requests wait for revalidations, for as long as `waitMs` says, unless their origin has stalled. */
export class RevalidationWaiter {
  /** By mount or remote host: a revalidation that outlasted a request's wait, with no answer from there since. */
  private readonly stalled = new Map<string, Promise<SourceState>>();

  constructor(
    private readonly clock: Clock,
    private readonly fetchSeconds: number,
  ) {}

  noteAnswer({ home }: Location): void {
    this.stalled.delete(home);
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
      if (milliseconds === 0) this.noteStall(home, revalidation);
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

  private noteStall(home: string, revalidation: Promise<SourceState>): void {
    if (this.stalled.get(home) === revalidation) return;
    this.stalled.set(home, revalidation);
    void revalidation.finally(() => this.stalled.get(home) === revalidation && this.stalled.delete(home));
  }
}
