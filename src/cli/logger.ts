import { type Logger, pino } from 'pino';

import type { Settings } from '../config/schema.js';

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

/** Pretty on a terminal, JSON anywhere else. */
export async function createLogger({ log }: Settings): Promise<Logger> {
  const options = { level: log.level, serializers: { err: describeError } };
  if (!process.stdout.isTTY) return pino(options);
  const { build } = await import('pino-pretty');
  return pino(
    options,
    build({ ignore: 'pid,hostname', singleLine: true, sync: true, errorLikeObjectKeys: [] }),
  );
}
