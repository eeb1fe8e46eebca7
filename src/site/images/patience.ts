import { clamp } from '../../clamp.js';
import type { Log } from '../../log.js';
import type { Queues } from '../../queues/queues.js';
import type { Client } from '../../queues/single-flight.js';

export const MOST_WAIT_MS = 1000;

/** A visitor waits about as long as the source would take over a slow phone's link, within these bounds. */
const WAIT = { leastMs: 500, mostMs: MOST_WAIT_MS, bytesPerMs: 200 };

/** How long one visitor waits for a lighter image. The work is not theirs, and goes on for the next one. */
export class Patience {
  readonly client: Client;
  private readonly startedAt = performance.now();
  private giveUp?: () => void;

  /** `sourceBytes` gives the source's size, as far as that is known. `charge` is called if the visitor causes work. */
  constructor(
    queues: Queues,
    log: Log,
    private readonly sourceBytes: () => number,
    charge: () => void,
  ) {
    let isCharged = false;
    this.client = {
      log,
      hasLeft: () => false,
      onLeave: () => () => undefined,
      beforeWork: () => {
        if (!isCharged) charge();
        isCharged = true;
      },
      onWait: () => {
        if (queues.backlogMs > this.leftMs) this.giveUp?.();
      },
    };
  }

  private get leftMs(): number {
    const wholeMs = clamp(this.sourceBytes() / WAIT.bytesPerMs, WAIT.leastMs, WAIT.mostMs);
    return this.startedAt + wholeMs - performance.now();
  }

  /** Gives nothing if the time is up first, or the encoders are too busy to meet it. `work` must not reject. */
  wait<T>(work: () => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      const finish = (result?: T): void => {
        clearTimeout(timer);
        resolve(result);
      };
      const check = (): void => {
        if (this.leftMs > 0) timer = setTimeout(check, this.leftMs);
        else finish();
      };
      let timer = setTimeout(check, WAIT.leastMs);
      this.giveUp = finish;
      void work().then(finish);
    });
  }
}
