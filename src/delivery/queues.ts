import { availableParallelism } from 'node:os';

import type { Limits } from '../config/schema.js';
import type { Source } from '../sources/source.js';
import { FairQueue } from './fair-queue.js';
import { SharedWork } from './shared-work.js';

const USUAL_POOL_SIZE = 4;

/** Encodes cannot be cancelled and share libuv's threads with file reads, so some threads are left for hits. */
const THREADS_FOR_FILES = 2;

const MEMORY_PER_ENCODER = 256 * 1024 ** 2;

/** Enough downloads to keep the encoders fed from a distant origin. */
const FILES_PER_ENCODER = 4;
const MIN_FILES = 16;

function encoderCount(): number {
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || USUAL_POOL_SIZE;
  return Math.max(1, Math.min(availableParallelism(), threads - THREADS_FOR_FILES));
}

/** What a miss waits for: a place among all misses, then the right to hold its file, then an encoder. */
export class Queues {
  readonly work: SharedWork;
  readonly encoders: FairQueue;
  private readonly files = new Map<Source, { misses: FairQueue; checks: FairQueue }>();

  constructor(limits: Limits) {
    const slots = encoderCount();
    this.work = new SharedWork(slots + limits.queue);
    this.encoders = new FairQueue(slots, limits.workMemory ?? slots * MEMORY_PER_ENCODER);
  }

  /**
   * Bounds the source files held in memory. Each source has its own, so a stalled origin holds up no other,
   * and revalidation has its own, so a hit never waits behind misses.
   */
  filesOf(source: Source): { misses: FairQueue; checks: FairQueue } {
    const slots = Math.max(MIN_FILES, this.encoders.slots * FILES_PER_ENCODER);
    const queues = this.files.get(source) ?? { misses: new FairQueue(slots), checks: new FairQueue(slots) };
    this.files.set(source, queues);
    return queues;
  }
}
