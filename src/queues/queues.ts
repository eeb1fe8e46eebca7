import { budgetOf, mostWorkBytes, usableOf } from '../config/memory.js';
import type { Limits } from '../config/schema.js';
import { CORES, THREADS_FOR_FILES } from '../cores.cjs';
import { DownloadSlots } from './download-slots.js';
import { Encoders } from './encoders.js';
import { MeasuredBudget, MemoryBudget } from './memory-budget.js';
import { SingleFlight } from './single-flight.js';

const USUAL_POOL_SIZE = 4;

const MEMORY_PER_ENCODER = 256 * 1024 ** 2;

/** Enough downloads to keep the encoders fed from a distant origin. */
const FILES_PER_ENCODER = 4;
const MIN_FILES = 16;

function encoderCount(): number {
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || USUAL_POOL_SIZE;
  return Math.max(1, Math.min(CORES, threads - THREADS_FOR_FILES));
}

/** What a miss waits for: a place among all misses, then the right to hold its file, then an encoder. */
export class Queues {
  /** `limits.workMemory`: the encoders' work, and every source file that is held outside a cache. */
  readonly memory: MemoryBudget;
  readonly flights: SingleFlight;
  readonly downloads: DownloadSlots;
  /** Revalidation has slots of its own, so that a hit never waits behind misses. */
  readonly revalidations: DownloadSlots;
  readonly encoders: Encoders;

  constructor(private readonly limits: Limits) {
    const encoders = encoderCount();
    const { work } = budgetOf(limits.memory);
    const slots = Math.max(MIN_FILES, encoders * FILES_PER_ENCODER);
    this.memory = new MemoryBudget(limits.workMemory ?? Math.min(encoders * MEMORY_PER_ENCODER, work));
    this.flights = new SingleFlight(encoders + limits.queue, () => this.encoders.typicalMs / encoders);
    this.downloads = new DownloadSlots('downloads', slots, this.memory, limits.queue);
    this.revalidations = new DownloadSlots('revalidations', slots, this.memory, limits.queue);
    const isFitted = limits.memory !== undefined && limits.workMemory === undefined;
    const forEncoders = isFitted ? new MeasuredBudget(this.memory, () => this.freeBytes) : this.memory;
    this.encoders = new Encoders(encoders, forEncoders, {
      seconds: limits.draftTime,
      bytes: mostWorkBytes(limits),
    });
  }

  /** What `limits.memory` leaves, by what the server really holds. */
  get freeBytes(): number {
    const { memory } = this.limits;
    return memory === undefined ? Infinity : usableOf(memory) - process.memoryUsage.rss();
  }
}
