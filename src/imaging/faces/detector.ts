import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

import type { Detection, Sample } from './messages.js';

/** Only the end of its thread gives the model's memory back. */
const IDLE_MS = 15_000;
/** A hundred times what a sample takes. */
const TIME_LIMIT_MS = 60_000;

/** What the model's thread takes. */
export const DETECTOR_BYTES = 220 * 1024 ** 2;

/** Runs the model on a thread that exists only while it is in use, one sample at a time. */
export class Detector {
  private worker?: Worker;
  private idleTimer?: NodeJS.Timeout;
  private last: Promise<unknown> = Promise.resolve();

  /** `count` is given the bytes that the thread takes when it starts, and as many below zero when it ends. */
  constructor(private readonly count?: (bytes: number) => void) {}

  detect(sample: Sample): Promise<Detection[]> {
    const result = this.last.then(() => this.run(sample));
    this.last = result.catch(() => undefined);
    return result;
  }

  async stop(): Promise<void> {
    const { worker } = this;
    clearTimeout(this.idleTimer);
    this.worker = undefined;
    if (worker) this.count?.(-DETECTOR_BYTES);
    await worker?.terminate();
  }

  private async run(sample: Sample): Promise<Detection[]> {
    clearTimeout(this.idleTimer);
    if (!this.worker) this.count?.(DETECTOR_BYTES);
    // The library prints its complaints, which must not land in the log's stream.
    const worker = (this.worker ??= new Worker(new URL('worker.js', import.meta.url), {
      execArgv: [],
      stdout: true,
      stderr: true,
    }));
    try {
      worker.postMessage(sample);
      const [found] = (await once(worker, 'message', { signal: AbortSignal.timeout(TIME_LIMIT_MS) })) as [
        Detection[],
      ];
      this.idleTimer = setTimeout(() => {
        void this.stop();
      }, IDLE_MS).unref();
      return found;
    } catch (error) {
      void this.stop();
      throw error;
    }
  }
}
