import { type ChildProcess, fork, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { constants, setPriority } from 'node:os';

import type { RefineJob, Outcome, JobMessage } from './job.js';

/** Well under a container's usual quota period of 100 ms. */
export const TICK_MS = 20;

export const CAN_PAUSE = process.platform !== 'win32';

/** Even a process that gets no CPU is paused for some of the time. */
const LEAST_CHARGE = 0.1;

/** Left alone, glibc keeps the pages of the largest job so far. Getting new pages costs little beside a search. */
const ALLOCATOR = { MALLOC_ARENA_MAX: '1', MALLOC_MMAP_THRESHOLD_: String(4 * 1024 ** 2) };

/** NaN where there is no /proc. Linux counts in hundredths of a second. */
export function cpuMsOf(pid = 0): number {
  try {
    const [user, system] = readFileSync(`/proc/${pid}/stat`, 'latin1')
      .replace(/^.*\) /s, '')
      .split(' ')
      .slice(11);
    return 10 * (Number(user) + Number(system));
  } catch {
    return NaN;
  }
}

/** The server's end of the refining process. It pauses the process with signals, which work in mid-encode. */
export class RefiningProcess {
  /** That of the source which it worked on last. */
  revision?: string;
  private readonly child: ChildProcess;
  private readonly guard?: ChildProcess;
  private settle?: (message: JobMessage) => void;
  private ranMs = 0;
  private creditMs = 0;
  private cpuMs = 0;
  private isPaused = false;
  private hasEnded = false;

  constructor() {
    this.child = fork(new URL('child.js', import.meta.url), {
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      execArgv: [],
      // It runs one encode at a time.
      env: { ...ALLOCATOR, ...process.env, NODE_OPTIONS: '', UV_THREADPOOL_SIZE: '1' },
    });
    this.child.on('message', (message: JobMessage) => this.settle?.(message));
    this.child.on('error', ({ message }) => {
      this.end(message);
    });
    this.child.on('exit', (code, signal) => {
      this.end(`The process ended with ${signal ?? code ?? 0}`);
    });
    const { pid } = this.child;
    if (pid === undefined) return;
    try {
      setPriority(pid, constants.priority.PRIORITY_LOW);
    } catch {
      // It has ended already, which its exit will report.
    }
    // A paused process cannot notice that the server was killed, so a shell that can waits to kill it then.
    if (CAN_PAUSE) {
      this.guard = spawn('sh', ['-c', 'read line; kill -9 "$0"', String(pid)], {
        stdio: ['pipe', 'ignore', 'ignore'],
        detached: true,
      });
      this.guard.on('error', () => undefined);
    }
  }

  get isAlive(): boolean {
    return !this.hasEnded;
  }

  /** Rejects if the job fails or the process ends. */
  async run(job: RefineJob): Promise<Outcome> {
    const reported = new Promise<JobMessage>((resolve) => (this.settle = resolve));
    this.child.send(job);
    this.ranMs = this.creditMs = 0;
    this.revision = job.revision;
    const message = await reported;
    this.settle = undefined;
    if ('outcome' in message) {
      this.pause(false);
      return message.outcome;
    }
    // What a failure leaves behind is unknown, so the next job gets a new process.
    this.end(message.failure);
    throw new Error(message.failure);
  }

  end(reason: string): void {
    this.hasEnded = true;
    this.guard?.kill('SIGKILL');
    this.child.kill('SIGKILL');
    this.settle?.({ failure: reason });
  }

  /** Is called each tick with the share of a core that it may use, and with how long a job may run, not counting pauses. */
  pace(share: number, elapsedMs: number, maxSeconds: number): void {
    if (!this.settle) return;
    const ran = this.isPaused ? 0 : elapsedMs;
    this.ranMs += ran;
    // Credit is not saved up, or a long pause would be followed by a long burst.
    const credit = this.creditMs + elapsedMs * share - this.charge(ran);
    this.creditMs = share === 0 || share === 1 ? 0 : Math.min(TICK_MS, credit);
    if (this.ranMs > maxSeconds * 1000) this.end('It ran past refine.jobTime');
    else this.pause(this.creditMs < 0 || share === 0);
  }

  /** At the lowest priority a process gets little of the time that it is let run on a busy machine, and pays for that alone. */
  private charge(ranMs: number): number {
    const before = this.cpuMs;
    if (ranMs > 0) this.cpuMs = cpuMsOf(this.child.pid);
    return Number.isNaN(this.cpuMs) ? ranMs : Math.max(ranMs * LEAST_CHARGE, this.cpuMs - before);
  }

  private pause(isPaused: boolean): void {
    if (isPaused === this.isPaused || this.guard?.pid === undefined) return;
    this.isPaused = isPaused;
    this.child.kill(isPaused ? 'SIGSTOP' : 'SIGCONT');
  }
}
