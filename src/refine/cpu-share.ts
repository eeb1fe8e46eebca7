import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';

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

/** Hits at full rate keep the event loop busy, and the kernel and a proxy about as busy again. */
const CORES_FOR_HITS = 2;
const BUSY_LOOP = 0.5;
/** Never nothing, since a busy server is where smaller files save the most. */
const TRICKLE = 0.04;

/** Gives the share that is left by hits since it was last asked. Low priority alone still costs them a quarter. */
export function watchHits(): () => number {
  if (availableParallelism() > CORES_FOR_HITS) return () => 1;
  let before = performance.eventLoopUtilization();
  let busy = 0;
  return () => {
    const now = performance.eventLoopUtilization();
    busy += ((performance.eventLoopUtilization(now, before).utilization || 0) - busy) / 4;
    before = now;
    return busy > BUSY_LOOP ? TRICKLE : 1;
  };
}
