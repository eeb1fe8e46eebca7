import type { Clock } from '../../clock.js';
import type { Settings } from '../../config/schema.js';
import type { Counters } from '../../http/counters.js';
import type { Forwarded } from '../../http/forwarded.js';
import type { ImageHandler } from '../../http/image-handler.js';
import type { RateLimiter } from '../../http/rate-limit.js';
import type { ResponseWriter } from '../../http/response-writer.js';
import type { Log } from '../../log.js';
import type { Queues } from '../../queues/queues.js';
import type { ReceivedSources } from '../../source-cache/received-sources.js';
import type { Hits } from '../../variants/hits.js';
import type { KnownImages } from './known-images.js';
import type { OriginImages } from './origin-images.js';

/** What the ways of serving a site's images have in common. */
export interface ImageParts {
  readonly settings: Settings;
  readonly forwarded: Forwarded;
  readonly images: ImageHandler;
  readonly hits: Hits;
  readonly known: KnownImages;
  readonly origins: OriginImages;
  readonly received: ReceivedSources;
  readonly queues: Queues;
  readonly writer: ResponseWriter;
  readonly counters: Counters;
  readonly missLimiter?: RateLimiter;
  readonly clock: Clock;
  readonly log: Log;
}
