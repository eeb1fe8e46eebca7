import { performance } from 'node:perf_hooks';

import { CORES, CPU_QUOTA } from '../cores.cjs';

/** Low priority does not save a quota: time that refining takes is time that the server cannot have. */
export function usualCpuShare(): number {
  return Math.min(1, CPU_QUOTA / 2);
}

/** Hits at full rate keep the event loop busy, and the kernel and a proxy about as busy again. */
const CORES_FOR_HITS = 2;
const BUSY_LOOP = 0.5;
/** Never nothing, since a busy server is where smaller files save the most. */
const TRICKLE = 0.04;

/** Gives the share that is left by hits since it was last asked. Low priority alone still costs them a quarter. */
export function watchHits(): () => number {
  if (CORES > CORES_FOR_HITS) return () => 1;
  let before = performance.eventLoopUtilization();
  let busy = 0;
  return () => {
    const now = performance.eventLoopUtilization();
    busy += ((performance.eventLoopUtilization(now, before).utilization || 0) - busy) / 4;
    before = now;
    return busy > BUSY_LOOP ? TRICKLE : 1;
  };
}
