import { isRemote } from '../plan/source-paths.js';
import type { Location } from '../sources/source-router.js';
import { FairQueue, type Ticket } from './fair-queue.js';
import { MemoryBudget, type Task } from './memory-budget.js';

/** Visitors choose remote hosts, so together those get only this many hosts' worth of slots. */
const REMOTE_HOSTS = 4;

/** One mount's files may hold this share of the memory budget, which leaves the rest to the encoders. */
const BUDGET_SHARE = 0.25;

/**
 * Bounds the source files that are being read or worked on, in number and in bytes. Each mount or remote host has its
 * own slots and share of the budget, so one that stalls delays no other.
 */
export class DownloadSlots {
  private readonly homes = new Map<string, { readonly queue: FairQueue; tasks: number }>();
  private readonly remote: FairQueue;
  private remoteTasks = 0;

  constructor(
    private readonly name: string,
    private readonly slots: number,
    private readonly budget: MemoryBudget,
    private readonly maxWaiting: number,
  ) {
    this.remote = new FairQueue(`remote ${name}`, slots * REMOTE_HOSTS);
  }

  /** Whether one more task would stay within the cap on those that wait. */
  hasRoom({ home, path }: Location): boolean {
    const most = this.slots + this.maxWaiting;
    return (
      (this.homes.get(home)?.tasks ?? 0) < most && (!isRemote(path) || this.remoteTasks < most * REMOTE_HOSTS)
    );
  }

  /** Whether any task of this location's mount or host is running or waiting. */
  isInUse({ home }: Location): boolean {
    return this.homes.has(home);
  }

  /** Whether one more task would have to wait for a slot. */
  isFull({ home }: Location): boolean {
    return this.homes.get(home)?.queue.isFull ?? false;
  }

  async run<T>({ home, path }: Location, ticket: Ticket, estimate: number, task: Task<T>): Promise<T> {
    const remote = isRemote(path) ? this.remote : undefined;
    const share = (this.budget.limit * BUDGET_SHARE) / (remote ? REMOTE_HOSTS : 1);
    const own = this.homes.get(home) ?? {
      queue: new FairQueue(this.name, this.slots, new MemoryBudget(share)),
      tasks: 0,
    };
    this.homes.set(home, own);
    own.tasks++;
    if (remote) this.remoteTasks++;
    try {
      return await own.queue.run(ticket, estimate, (setOwnCost) => {
        const counted = (): Promise<T> =>
          this.budget.hold(estimate, (setCost) =>
            task((bytes) => {
              setOwnCost(bytes);
              setCost(bytes);
            }),
          );
        return remote ? remote.run(ticket, 0, counted) : counted();
      });
    } finally {
      if (remote) this.remoteTasks--;
      if (--own.tasks === 0) this.homes.delete(home);
    }
  }
}
