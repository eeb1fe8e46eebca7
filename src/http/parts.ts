import type { Clock } from '../clock.js';
import type { Settings } from '../config/schema.js';
import type { Mount } from '../dialects/mounts.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';
import type { Counters } from './counters.js';
import type { Forwarded } from './forwarded.js';
import type { RateLimiter } from './rate-limit.js';
import type { RequestCache } from './request-cache.js';
import type { ResponseWriter } from './response-writer.js';
import type { Services } from './services.js';

/** What every route may use. `buildServer` makes one of each. */
export interface ServerParts {
  readonly settings: Settings;
  readonly rules: Rules;
  readonly mounts: readonly Mount[];
  readonly forwarded: Forwarded;
  readonly services: Services;
  readonly requests: RequestCache;
  readonly writer: ResponseWriter;
  readonly counters: Counters;
  readonly missLimiter?: RateLimiter;
  readonly clock: Clock;
  readonly log: Log;
  readonly isInApp: boolean;
}
