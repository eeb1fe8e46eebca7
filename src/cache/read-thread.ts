import { Worker } from 'node:worker_threads';

import { outsideTrace } from '../tracing.js';

/** Fewer jobs than this in a second are not worth a thread. */
const BUSY_JOBS = 100;
const IDLE_MS = 30_000;
/** A batch that takes longer than this has met a slow disk, for which Node's several threads are better than one. */
const STALL_MS = 200;
const REST_MS = 1000;
const GATHER_MS = 3;
/** A turn of the event loop that is shorter than this has answered next to nothing. */
const IDLE_TURN_MS = 0.04;
/** About what a read that waits holds in memory, with its request. */
const JOB_BYTES = 2048;

interface Job {
  readonly path: string;
  readonly size: number;
  readonly resolve: (file: Buffer | undefined) => void;
}

/**
 * A thread for the reads of a busy server's disk hits. They go there in batches, one at a time, so each costs a
 * fraction of a trip to Node's pool.
 */
export class ReadThread {
  private worker?: Worker;
  private isReady = false;
  private waiting?: Job[];
  private running?: Job[];
  private stallTimer?: NodeJS.Timeout;
  private idleTimer?: NodeJS.Timeout;
  private restsUntil = 0;
  private demand = { since: 0, jobs: 0 };

  /** `mostBytes` bounds the files of one batch, which are all in memory at once, and the list of reads that wait. */
  constructor(private readonly mostBytes: number) {}

  /** Gives nothing if the thread is not running, is full, is stalled or fails. The caller then takes its usual way. */
  read(path: string, size: number): Promise<Buffer | undefined> {
    if (!this.isReady && !this.becomeReady()) return Promise.resolve(undefined);
    if (!this.waiting) this.gather(performance.now());
    else if (this.waiting.length * JOB_BYTES >= this.mostBytes) return Promise.resolve(undefined);
    const jobs = (this.waiting ??= []);
    return new Promise((resolve) => jobs.push({ path, size, resolve }));
  }

  close(): void {
    clearTimeout(this.stallTimer);
    clearTimeout(this.idleTimer);
    void this.worker?.removeAllListeners('message').terminate();
    this.worker = undefined;
    this.giveUp();
    this.running = undefined;
  }

  private becomeReady(): boolean {
    const now = performance.now();
    if (now < this.restsUntil || this.running) return false;
    if (this.worker) return (this.isReady = true);
    if (now - this.demand.since > 1000) this.demand = { since: now, jobs: 0 };
    try {
      if (++this.demand.jobs >= BUSY_JOBS) outsideTrace(this.start.bind(this));
    } catch {
      // No thread can be had, as under a limit on their number.
      this.giveUp();
    }
    return false;
  }

  private start(): void {
    this.worker = new Worker(new URL('read-worker.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    this.worker
      .on('message', (results: (ArrayBuffer | undefined)[]) => {
        this.finish(results);
      })
      .on('error', () => {
        this.close();
      })
      .unref();
    this.stallTimer = setTimeout(() => {
      // The event loop itself may have been the slow one, and the results be next in line.
      const { running } = this;
      setImmediate(() => {
        if (running && running === this.running && this.isReady) this.giveUp();
      });
    }, STALL_MS).unref();
    this.idleTimer = setTimeout(() => {
      if (!this.running) this.close();
    }, IDLE_MS).unref();
    // It is ready once it has answered an empty batch.
    this.waiting = [];
    this.send();
  }

  /** Waking the thread costs as much as a dozen jobs, so they gather for as long as the event loop has other work. */
  private gather(since: number, turnAt = 0): void {
    setImmediate(() => {
      const now = performance.now();
      const isBusy = now - turnAt > IDLE_TURN_MS;
      if (this.running || !isBusy || now - since > GATHER_MS) this.send();
      else this.gather(since, now);
    });
  }

  private send(): void {
    if (this.running || !this.waiting) return;
    let bytes = 0;
    const firstLeft = this.waiting.findIndex(
      ({ size }, index) => (bytes += size) > this.mostBytes && index > 0,
    );
    this.running = this.waiting;
    this.waiting = firstLeft < 0 ? undefined : this.running.splice(firstLeft);
    this.worker?.postMessage(this.running.map(({ path }) => path));
    this.stallTimer?.refresh();
  }

  private finish(results: readonly (ArrayBuffer | undefined)[]): void {
    for (const [index, { resolve }] of this.running?.entries() ?? [])
      resolve(results[index] && Buffer.from(results[index]));
    this.running = undefined;
    this.idleTimer?.refresh();
    if (this.waiting) this.gather(performance.now());
  }

  /** Sends every job its usual way. `running` stays set until the thread answers, so that it gets no more meanwhile. */
  private giveUp(): void {
    for (const { resolve } of [...(this.running ?? []), ...(this.waiting ?? [])]) resolve(undefined);
    this.isReady = false;
    this.waiting = undefined;
    this.restsUntil = performance.now() + REST_MS;
  }
}
