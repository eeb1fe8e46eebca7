import { Problem } from '../../../errors.js';
import type { Client } from '../../../queues/single-flight.js';
import { SourceChanged } from '../../../source-cache/source-reader.js';
import { makeSpec, type Variant } from '../../../variants/variant.js';
import type { Services } from '../../services.js';
import type { VariantCost } from './cost-table.js';
import { needsConverting, sourcePlan } from './source-plan.js';

export type Side = 'sent' | 'source';

/** One side of a comparison. It goes around VariantService, so that nothing is stored or queued for refining. */
export async function imageToCompare(
  side: Side,
  { resolved, spec: earlier }: VariantCost,
  { variants, cache, renderer, queues }: Services,
  client: Client,
): Promise<Variant> {
  const { spec: sent } = await variants.plan(resolved, client, earlier);
  const { source, plan } = sent;
  const isAsSent = side === 'sent' && !needsConverting(plan, source.info);
  const spec = isAsSent ? sent : makeSpec(sourcePlan(plan, source.info), source);
  const cached = isAsSent ? ((await cache.local(spec)) ?? (await cache.sharedFinal(spec))) : undefined;
  if (cached) return cached;
  return queues.flights
    .join(`compare ${spec.id}`, source.location, client, (ticket) => renderer.render(spec, ticket))
    .catch((error: unknown) => {
      throw error instanceof SourceChanged
        ? new Problem('origin_failed', 'The source has just changed. Try again.')
        : error;
    });
}
