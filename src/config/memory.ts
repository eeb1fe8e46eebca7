// Shares one limit, such as a container's, among all that takes memory. It is pure.
import { fileSize } from '../file-size.js';
import type { Settings } from './schema.js';

export interface Budget {
  /** For results, and for what is learned. */
  readonly cache: number;
  readonly layout: number;
  /** For the tables of URLs and sources in use. */
  readonly tables: number;
  /** For misses, decoders and faces. Refining has what they leave. */
  readonly work: number;
}

const MB = 1024 ** 2;

/** The server itself, when it is idle, and a share of the limit for the kernel and for garbage. */
const RESERVED = { bytes: 110 * MB, share: 0.06 };
const LEAST_SPARE = 32 * MB;
const SHARES: Budget = { cache: 0.11, layout: 0.03, tables: 0.08, work: 0.78 };

/** From this limit on, no default is lowered. */
export const AMPLE_MEMORY = 6 * 1024 * MB;

export function usableOf(limit: number): number {
  return limit * (1 - RESERVED.share);
}

export function budgetOf(limit = Infinity): Budget {
  const spare = Math.max(LEAST_SPARE, usableOf(limit) - RESERVED.bytes);
  const part = (name: keyof Budget): number => Math.floor(spare * SHARES[name]);
  return { cache: part('cache'), layout: part('layout'), tables: part('tables'), work: part('work') };
}

/** The most that work on one image may take. */
export function mostWorkBytes({ memory, workMemory = 0 }: Settings['limits']): number {
  return Math.max(budgetOf(memory).work, workMemory);
}

export function describeBudget({ limits, cache, layout }: Settings): string | undefined {
  if (limits.memory === undefined) return undefined;
  const caches = cache.memory + (layout.learn ? layout.memory : 0);
  const work = limits.workMemory ?? budgetOf(limits.memory).work;
  return `The memory budget is ${fileSize(limits.memory)}: ${fileSize(caches)} for caches, and up to ${fileSize(work)} for misses and refining.`;
}
