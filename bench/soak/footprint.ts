// What the soak's server takes of the machine.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';

import { memoryMB } from '../lib/processes.js';
import { sum } from '../lib/report.js';

/** The resident MB of the server's own process, and of those that refine for it. */
export function residentMB(pid: number): { server: number; refining: number } {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
  const unlessEnded = (child: string): number => {
    try {
      return memoryMB(Number(child), 'VmRSS') || 0;
    } catch {
      return 0;
    }
  };
  return { server: memoryMB(pid, 'VmRSS'), refining: sum(children.map(unlessEnded)) };
}

/** For how long the thread that answers has run, or waited for a core. */
export function busyMs(pid: number): number {
  const [running, waiting] = readFileSync(`/proc/${pid}/task/${pid}/schedstat`, 'utf8').split(' ');
  return (Number(running) + Number(waiting)) / 1e6;
}

/** By another process, so that counting does not hold up the thread that times the hits. */
export async function folderMB(folder: string): Promise<number> {
  // du complains of files that are evicted as it counts, and still gives the total.
  const { stdout } = await promisify(execFile)('nice', ['du', '-sk', '--apparent-size', folder]).catch(
    (error: unknown) => error as { stdout: string },
  );
  return parseInt(stdout) / 1024;
}

/** Where the server's memory is, from its own metrics, in MB. */
export function breakdownOf(metrics: string): string {
  const parts = {
    heap: 'nodejs_heap_size_used_bytes',
    'heap reserved': 'nodejs_heap_size_total_bytes',
    buffers: 'nodejs_external_memory_bytes',
    results: 'rightsize_cache_bytes{cache="memory"}',
    work: 'rightsize_work_bytes',
    learned: 'rightsize_layout_bytes',
  };
  const valueOf = (name: string): number =>
    Number(
      metrics
        .split('\n')
        .find((line) => line.startsWith(`${name} `))
        ?.split(' ')[1],
    );
  return Object.entries(parts)
    .map(([label, name]) => `${label} ${(valueOf(name) / 1024 ** 2).toFixed(0)}`)
    .join(', ');
}
