import { LRUCache } from 'lru-cache';

import type { Settings } from '../../config/schema.js';
import { snapUpCoarse } from '../../drawn-size.js';
import type { PassThroughReason } from '../../http/passed-through.js';
import type { RequestCacheEntry } from '../../http/request-cache.js';
import type { Log } from '../../log.js';
import { areaOf } from '../../plan/geometry.js';
import { LARGE_PIXELS } from '../../plan/pixel-limits.js';
import { standsForSource, whySentAsIs } from '../../plan/pass-through.js';
import { Abandoned, type Client } from '../../queues/single-flight.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import type { Answer, VariantService } from '../../variants/variant-service.js';
import { ADDED_BYTES } from './eligibility.js';
import { WaitingClient } from './waiting.js';

/** A lighter variant, or the reason why the source is sent unchanged. */
export type Outcome = Answer | PassThroughReason;

/**
 * The one outcome that waiting for a render can change. `isStandIn` means that a lighter file may follow, so shared
 * caches must not keep the source for long.
 */
export const NOT_YET: PassThroughReason = { because: 'no lighter file was ready', isStandIn: true };
const TOO_LARGE_YET: PassThroughReason = {
  because: 'so large an image is converted only on demand',
  isStandIn: true,
};

/** A large image is converted at full size only after this many requests, and then in the background. */
const LARGE = { requests: 3, tracked: 10_000 };

/** Plans the variant for a site's image, and finds it or has it rendered. */
export class LighterImages {
  private readonly demand = new LRUCache<string, number>({ max: LARGE.tracked });
  /** A client that claims to have left. No work is started or awaited for it, so it gets only stored variants. */
  private readonly storedOnly: Client;

  constructor(
    private readonly settings: Settings,
    private readonly variants: VariantService,
    private readonly log: Log,
  ) {
    this.storedOnly = {
      log,
      hasLeft: () => true,
      onLeave: () => () => undefined,
      beforeWork: () => undefined,
    };
  }

  /** With no `client`, nothing is rendered. */
  async find(entry: RequestCacheEntry, source: CachedSource, client?: Client): Promise<Outcome> {
    const { variants, storedOnly } = this;
    const { resolved } = entry;
    const { info } = source;
    const findSource = (): Promise<CachedSource> => Promise.resolve(source);
    const { spec } = await variants.plan(resolved, storedOnly, entry.spec, findSource);
    if (spec.plan.kind === 'original') return { because: whySentAsIs(resolved, info) };
    const get = (forWhom: Client): Promise<Answer> => variants.get(resolved, forWhom, spec, findSource);
    const isLarge = standsForSource(resolved) && areaOf(info) * info.frames > LARGE_PIXELS;
    let answer;
    try {
      answer = await get(client && !isLarge ? client : storedOnly);
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
      if (!isLarge) return NOT_YET;
      if (this.isInDemand(spec.id)) get(new WaitingClient(this.log, 'whole')).catch(() => undefined);
      return TOO_LARGE_YET;
    }
    entry.spec = answer.spec;
    const { keepsPixels, wider = 1 } = resolved.options;
    // Refine a width that pages offer without waiting for more requests, since a cache in front would hide them.
    if (keepsPixels && (wider === snapUpCoarse(wider) || wider === info.width)) variants.refineSoon(answer);
    const { meta, body } = answer.variant;
    if (body.length + ADDED_BYTES < info.bytes) return answer;
    return meta.stage === 'draft' && this.settings.refine.enabled
      ? { because: 'its draft is no lighter', isStandIn: true }
      : { because: 'no lighter file could be made' };
  }

  private isInDemand(id: string): boolean {
    const requests = (this.demand.get(id) ?? 0) + 1;
    this.demand.set(id, requests);
    return requests >= LARGE.requests;
  }
}
