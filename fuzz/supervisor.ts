// Runs a target in a process of its own, and stops it if it hangs or takes too much memory.
import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { scratchFolder } from '../bench/lib/processes.js';
import { currentInput } from './current-input.js';
import { report } from './findings.js';
import type { Job } from './target.js';

const HANG_SECONDS = 20;
const START_SECONDS = 120;
const MAX_MB = 1500;

/** The child has told of its findings itself. */
export const FOUND = 3;

function residentMB(pid: number | undefined): number {
  return Number(spawnSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' }).stdout) / 1024;
}

/** Says whether the target came through with no finding. */
export async function supervise(job: Job): Promise<boolean> {
  const scratch = scratchFolder();
  const inputFile = join(scratch, 'input');
  writeFileSync(inputFile, '');
  const child = fork(join(import.meta.dirname, 'loop.ts'), [JSON.stringify(job), inputFile], {
    env: { ...process.env, TMPDIR: scratch },
  });
  let fault: string | undefined;
  let [lastCount, stillFor] = [0, 0];
  const watch = setInterval(() => {
    const { count } = currentInput(inputFile);
    [lastCount, stillFor] = [count, count === lastCount ? stillFor + 1 : 0];
    if (stillFor >= (count > 0 ? HANG_SECONDS : START_SECONDS)) fault = `no end after ${stillFor} s`;
    else if (residentMB(child.pid) > MAX_MB) fault = `over ${MAX_MB} MB of memory`;
    if (fault) child.kill('SIGKILL');
  }, 1000);
  const [code, signal] = (await once(child, 'exit')) as [number | null, string | null];
  clearInterval(watch);
  if (code !== 0 && code !== FOUND)
    report(job.target, fault ?? `crashed with ${signal ?? code ?? ''}`, currentInput(inputFile).input);
  return code === 0;
}
