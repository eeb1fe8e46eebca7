import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';

function numbersIn(...paths: string[]): number[] {
  try {
    return paths.flatMap((path) => readFileSync(path, 'utf8').trim().split(' ').map(Number));
  } catch {
    return [];
  }
}

/** The cores' worth of time that a container's quota allows, by either version of cgroups. */
function cpuQuota(): number {
  const [quota = NaN, period = NaN] = [
    ...numbersIn('/sys/fs/cgroup/cpu.max'),
    ...numbersIn('/sys/fs/cgroup/cpu/cpu.cfs_quota_us', '/sys/fs/cgroup/cpu/cpu.cfs_period_us'),
  ];
  return quota > 0 ? quota / period : Infinity;
}

/** Low priority does not save a quota: time that refining takes is time that the server cannot have. */
export function usualCpuShare(): number {
  const quota = cpuQuota();
  return quota < availableParallelism() ? Math.min(1, quota / 2) : 1;
}
