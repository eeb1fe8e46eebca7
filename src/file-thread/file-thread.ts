import { Worker } from 'node:worker_threads';

import { outsideTrace } from '../tracing.js';
import { type Batch, FAILED, type Results } from './jobs.js';

/** Fewer jobs than this in a second are not worth a thread. */
const BUSY_JOBS = 100;
const IDLE_MS = 30_000;
/** A batch that takes longer than this has met a slow disk, for which Node's several threads are better than one. */
const STALL_MS = 200;
const REST_MS = 1000;
const GATHER_MS = 3;
/** A turn of the event loop that is shorter than this has answered next to nothing. */
const IDLE_TURN_MS = 0.04;

interface Jobs {
  readonly words: string[];
  readonly listeners: ((result: number) => void)[];
}

/**
 * A thread for the file operations of a busy server's hits. They go there in batches, so
 * each costs a fraction of a trip to Node's pool. It may decline or fail any job, and the caller then takes its usual way.
 */
export class FileThread {
  private worker?: Worker;
  private isReady = false;
  private waiting?: Jobs;
  private running?: Jobs;
  private stallTimer?: NodeJS.Timeout;
  private idleTimer?: NodeJS.Timeout;
  private restsUntil = 0;
  private demand = { since: 0, jobs: 0 };

  /** `batchOf` is called as a batch is sent. One is out at a time. */
  constructor(private readonly batchOf: (words: string[]) => Batch) {}

  /** Says whether it took the job. If so, `onResult` is called later. */
  offer(onResult: (result: number) => void, ...words: string[]): boolean {
    if (!this.isReady && !this.becomeReady()) return false;
    if (!this.waiting) {
      this.waiting = { words: [], listeners: [] };
      this.gather(performance.now());
    }
    this.waiting.words.push(...words);
    this.waiting.listeners.push(onResult);
    return true;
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
    this.worker = new Worker(new URL('worker.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    this.worker
      .on('message', (results: Results) => {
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
    this.waiting = { words: [], listeners: [] };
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
    [this.running, this.waiting] = [this.waiting, undefined];
    this.worker?.postMessage(this.batchOf(this.running.words));
    this.stallTimer?.refresh();
  }

  private finish(results: Results): void {
    for (const [index, onResult] of this.running?.listeners.entries() ?? [])
      onResult(results[index] ?? FAILED);
    this.running = undefined;
    this.idleTimer?.refresh();
    if (this.waiting) this.gather(performance.now());
  }

  /** The batch that is out stays so until the thread answers, and no job is taken meanwhile. */
  private giveUp(): void {
    const listeners = [...(this.running?.listeners.splice(0) ?? []), ...(this.waiting?.listeners ?? [])];
    this.isReady = false;
    this.waiting = undefined;
    this.restsUntil = performance.now() + REST_MS;
    for (const onResult of listeners) onResult(FAILED);
  }
}
