import { budgetOf } from '../config/memory.js';
import type { Settings } from '../config/schema.js';

const LEAST_TRACKED = 100_000;
const MEMORY_PER_TRACKED = 4096;

/** How many URLs, sources or drafts the tables that describe them hold. More memory means a larger library. */
export function trackedCount({ cache, limits }: Settings): number {
  const least = Math.min(LEAST_TRACKED, budgetOf(limits.memory).tables / MEMORY_PER_TRACKED);
  return Math.floor(Math.max(least, cache.memory / MEMORY_PER_TRACKED));
}
