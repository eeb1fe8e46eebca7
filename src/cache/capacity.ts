import { budgetOf } from '../config/memory.js';
import type { Settings } from '../config/schema.js';

const LEAST_TRACKED = 100_000;
const MEMORY_PER_TRACKED = 4096;
const MOST_UNWRITTEN = { bytes: 64 * 1024 ** 2, share: 1 / 48 };

/** How many URLs, sources or drafts the tables that describe them hold. More memory means a larger library. */
export function trackedCount({ cache, limits }: Settings): number {
  const least = Math.min(LEAST_TRACKED, budgetOf(limits.memory).tables / MEMORY_PER_TRACKED);
  return Math.floor(Math.max(least, cache.memory / MEMORY_PER_TRACKED));
}

/** The most memory for entries on their way to the disk, and for those on their way from it. */
export function pendingBytes(memoryLimit = Infinity): { writes: number; reads: number } {
  const writes = Math.min(MOST_UNWRITTEN.bytes, memoryLimit * MOST_UNWRITTEN.share);
  return { writes, reads: writes / 4 };
}
