import type { BaseLogger } from 'pino';

export type Log = Pick<BaseLogger, 'level' | 'debug' | 'info' | 'warn' | 'error'>;

const REPEAT_AFTER_MS = 60_000;

/** Warns of a lasting fault once a minute, instead of once a request. */
export function occasionalWarning(log: Log, message: string): (error: unknown) => undefined {
  let warnedAt = -Infinity;
  return (error) => {
    if (performance.now() - warnedAt < REPEAT_AFTER_MS) return;
    warnedAt = performance.now();
    log.warn({ err: error }, message);
  };
}

interface LoggedError {
  readonly message: string;
  readonly stack?: string;
  readonly cause?: LoggedError;
}

/** Libraries hang requests, headers and all, on their errors. Only the words are logged. */
function describeError(error: unknown): LoggedError | undefined {
  if (!(error instanceof Error)) return undefined;
  const isBug = error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError;
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error.cause;
  return {
    message: `${error.name}: ${error.message}`,
    stack: isBug ? error.stack : undefined,
    cause: describeError(cause),
  };
}

export const LOG_SERIALIZERS = { err: describeError };
