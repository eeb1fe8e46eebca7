import { type Logger, pino } from 'pino';

import type { Settings } from '../config/schema.js';
import { LOG_SERIALIZERS } from '../log.js';

/** Pretty on a terminal, JSON anywhere else. */
export async function createLogger({ log }: Settings): Promise<Logger> {
  const options = { level: log.level, serializers: LOG_SERIALIZERS };
  if (!process.stdout.isTTY) return pino(options);
  const { build } = await import('pino-pretty');
  return pino(
    options,
    build({ ignore: 'pid,hostname', singleLine: true, sync: true, errorLikeObjectKeys: [] }),
  );
}
