import { performance } from 'node:perf_hooks';

export class TimedOut extends Error {
  override readonly name = 'TimedOut';
}

type Task<T> = (signal: AbortSignal) => Promise<T>;

/** Above zero, so that a process that is never idle still stops waiting. */
const BUSY_WEIGHT = 0.2;

/** A clock to judge a service by. It slows while this thread is busy, when an answer may be lying there unread. */
export function waitedMs(): number {
  const { idleTime } = performance.nodeTiming;
  return idleTime + (performance.now() - idleTime) * BUSY_WEIGHT;
}

async function within<T>(clock: () => number, milliseconds: number, task: Task<T>): Promise<T> {
  const controller = new AbortController();
  const dueAt = clock() + milliseconds;
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<never>((_, reject) => {
    const check = (): void => {
      const left = dueAt - clock();
      if (left > 0) timer = setTimeout(check, left);
      else {
        reject(new TimedOut(`No whole answer within ${milliseconds / 1000} s`));
        controller.abort();
      }
    };
    timer = setTimeout(check, milliseconds);
  });
  try {
    return await Promise.race([expiry, task(controller.signal)]);
  } finally {
    clearTimeout(timer);
  }
}

/** Rejects with TimedOut when the time is up, even if the task does not heed its signal, as a name lookup may not. */
export function withDeadline<T>(milliseconds: number, task: Task<T>): Promise<T> {
  return within(() => performance.now(), milliseconds, task);
}

/** The same by `waitedMs`, for a call whose lateness would have a service taken for down. */
export function withIoTimeout<T>(milliseconds: number, task: Task<T>): Promise<T> {
  return within(waitedMs, milliseconds, task);
}
