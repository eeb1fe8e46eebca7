import type { Clock } from '../clock.js';
import type { Mount } from '../dialects/mounts.js';
import type { Counters } from '../http/counters.js';
import type { Forwarded } from '../http/forwarded.js';
import type { ImageHandler } from '../http/image-handler.js';
import type { RateLimiter } from '../http/rate-limit.js';
import type { ResponseWriter } from '../http/response-writer.js';
import type { Services } from '../http/services.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';

/** What a whole site uses of the image server. */
export interface SiteParts {
  readonly rules: Rules;
  readonly mounts: readonly Mount[];
  readonly forwarded: Forwarded;
  readonly services: Services;
  readonly images: ImageHandler;
  readonly writer: ResponseWriter;
  readonly counters: Counters;
  readonly missLimiter?: RateLimiter;
  readonly clock: Clock;
  readonly log: Log;
}
