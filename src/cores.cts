// CommonJS, so that the launcher can use it too.
import { CPU_QUOTA } from './cgroup.cjs';

const os = process.getBuiltinModule('node:os');

/** Node 20 counts the host's cores, whatever the quota. */
export const CORES = Math.min(os.availableParallelism(), Math.ceil(CPU_QUOTA));

/** Encodes cannot be cancelled and share libuv's threads with file reads, so some threads are left for hits. */
export const THREADS_FOR_FILES = 2;

const MISS_NICENESS = 10;

/** Puts a thread that works on misses behind the one that answers. Only Linux has a priority for each, and 0 is the caller. */
export function lowerPriority(thread = 0): void {
  if (process.platform !== 'linux') return;
  try {
    os.setPriority(thread, Math.min(os.constants.priority.PRIORITY_LOW, os.getPriority() + MISS_NICENESS));
  } catch {
    // A sandbox may forbid it, and the work is right without it.
  }
}
