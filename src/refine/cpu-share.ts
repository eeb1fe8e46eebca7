import { cpus } from 'node:os';
import { performance } from 'node:perf_hooks';

import { CPU_QUOTA } from '../cgroup.cjs';
import { CORES } from '../cores.cjs';

/** Low priority does not save a quota: time that refining takes is time that the server cannot have. */
export function usualCpuShare(): number {
  return Math.min(CORES, Math.max(CPU_QUOTA / 2, CPU_QUOTA - 1));
}

export interface Load {
  /** Those that visitors are keeping busy. */
  readonly encoders: number;
  /** The share of its time that the event loop is busy. */
  readonly loop: number;
  /** The cores of the whole machine that no program of ordinary priority is using. */
  readonly idleCores: number;
}

/** Low priority alone still costs visitors a quarter, through shared caches, so their work counts for more cores than it uses. */
const CORES_FOR = { encoder: 2, loop: 3 };
/** The event loop's own housekeeping. */
const QUIET_LOOP = 0.1;
/** Never nothing, since a busy server is where smaller files save the most. */
export const TRICKLE = 0.05;

/** The cores that refining may use. One process at the lowest priority harms no other program, so only visitors take that away. */
export function spareCores({ encoders, loop, idleCores }: Load, cap: number, cores = CORES): number {
  const leftByVisitors =
    cores - CORES_FOR.encoder * encoders - CORES_FOR.loop * Math.max(0, loop - QUIET_LOOP);
  return Math.min(cap, Math.max(TRICKLE, Math.min(leftByVisitors, Math.max(1, Math.round(idleCores)))));
}

/** Reading every core's times takes a moment. */
const MACHINE_SAMPLE_MS = 500;

function idleMs(): number {
  const all = cpus();
  return all.length > 0 ? all.reduce((sum, { times }) => sum + times.idle + times.nice, 0) : NaN;
}

/** Gives a function that measures the load since it was last called, smoothed over a few calls. */
export function watchLoad(): () => Omit<Load, 'encoders'> {
  let loopBefore = performance.eventLoopUtilization();
  let machineBefore = { at: performance.now(), idleMs: idleMs() };
  let [loop, idleCores] = [0, 1];
  return () => {
    const now = performance.eventLoopUtilization();
    loop += ((performance.eventLoopUtilization(now, loopBefore).utilization || 0) - loop) / 4;
    loopBefore = now;
    const elapsed = performance.now() - machineBefore.at;
    if (elapsed >= MACHINE_SAMPLE_MS) {
      const machine = { at: performance.now(), idleMs: idleMs() };
      idleCores = Number.isNaN(machine.idleMs) ? CORES : (machine.idleMs - machineBefore.idleMs) / elapsed;
      machineBefore = machine;
    }
    return { loop, idleCores };
  };
}
