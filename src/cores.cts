// CommonJS, so that the launcher can use it too.
const fs = process.getBuiltinModule('node:fs');
const os = process.getBuiltinModule('node:os');

function numbersIn(...paths: string[]): number[] {
  try {
    return paths.flatMap((path) => fs.readFileSync(path, 'utf8').trim().split(' ').map(Number));
  } catch {
    return [];
  }
}

const [time = NaN, period = NaN] = [
  ...numbersIn('/sys/fs/cgroup/cpu.max'),
  ...numbersIn('/sys/fs/cgroup/cpu/cpu.cfs_quota_us', '/sys/fs/cgroup/cpu/cpu.cfs_period_us'),
];

/** The cores' worth of time that a container's quota allows, by either version of cgroups. */
export const CPU_QUOTA = time > 0 ? time / period : Infinity;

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
