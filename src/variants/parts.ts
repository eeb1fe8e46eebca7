import type { ScratchMemory } from '../cache/scratch.js';
import type { Clock } from '../clock.js';
import type { Settings } from '../config/schema.js';
import type { Log } from '../log.js';
import type { Queues } from '../queues/queues.js';
import type { SourceCache } from '../source-cache/source-cache.js';
import type { VariantCache } from './variant-cache.js';

/** What making, refining and finding variants have in common. */
export interface VariantParts {
  readonly settings: Settings;
  readonly sources: SourceCache;
  readonly cache: VariantCache;
  readonly scratch: ScratchMemory;
  readonly queues: Queues;
  readonly clock: Clock;
  readonly log: Log;
}
