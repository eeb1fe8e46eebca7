import { clamp } from '../../clamp.js';
import type { Log } from '../../log.js';
import { PRIORITY } from '../../queues/fair-queue.js';
import type { Client } from '../../queues/single-flight.js';

/** A visitor waits about as long as the source would take to download at this speed, that of a slow phone. */
const BYTES_PER_MS = 200;

/**
 * The bounds of that wait, and the work's priority during it and afterwards. A smaller size (`sized`, or `largest` for
 * the page's largest paint) saves most of the bytes in little time. A conversion at full size (`whole`) saves far less,
 * and takes ten times as long.
 */
const KINDS = {
  largest: { leastMs: 1500, mostMs: 5000, during: PRIORITY.urgent, after: PRIORITY.low },
  sized: { leastMs: 1500, mostMs: 5000, during: PRIORITY.usual, after: PRIORITY.low },
  whole: { leastMs: 500, mostMs: 1000, during: PRIORITY.background, after: PRIORITY.idle },
};

/**
 * A visitor who waits a limited time for a lighter image. When they give up, the work goes on for the next visitor, at
 * a lower priority. A queue may hold this object for long, so it refers to no request and no body.
 */
export class WaitingClient implements Client {
  priority: number;
  /** The size of the source, as far as that is known. */
  sourceBytes = 0;
  private readonly startedAt = performance.now();
  private giveUp?: () => void;

  /** `charge` is called once, if the visitor causes work. */
  constructor(
    readonly log: Log,
    private readonly kind: keyof typeof KINDS,
    private charge?: () => void,
  ) {
    this.priority = KINDS[kind].during;
  }

  readonly hasLeft = (): boolean => false;

  readonly onLeave = (): (() => void) => () => undefined;

  readonly beforeWork = (): void => {
    this.charge?.();
    this.charge = undefined;
  };

  readonly onWait = (expectedMs: number): void => {
    if (expectedMs > this.leftMs) this.giveUp?.();
  };

  /** Gives nothing if the time is up first, or if the work's place in the queue is too far back. `work` must not reject. */
  wait<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      const finish = (result?: T): void => {
        clearTimeout(timer);
        this.priority = KINDS[this.kind].after;
        this.giveUp = undefined;
        resolve(result);
      };
      const check = (): void => {
        if (this.leftMs > 0) timer = setTimeout(check, this.leftMs);
        else finish();
      };
      let timer = setTimeout(check, KINDS[this.kind].leastMs);
      this.giveUp = finish;
      void work.then(finish);
    });
  }

  private get leftMs(): number {
    const { leastMs, mostMs } = KINDS[this.kind];
    const wholeMs = clamp(this.sourceBytes / BYTES_PER_MS, leastMs, mostMs);
    return this.startedAt + wholeMs - performance.now();
  }
}
