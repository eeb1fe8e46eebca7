import type { BaseLogger } from 'pino';

export type Log = Pick<BaseLogger, 'level' | 'debug' | 'info' | 'warn' | 'error'>;

const REPEAT_AFTER_MS = 60_000;

/** Warns of a lasting fault once a minute, instead of once a request. */
export function occasionalWarning(log: Log, message: string): (error: unknown) => void {
  let warnedAt = -Infinity;
  return (error) => {
    if (performance.now() - warnedAt < REPEAT_AFTER_MS) return;
    warnedAt = performance.now();
    log.warn({ err: error }, message);
  };
}
