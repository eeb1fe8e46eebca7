import { Problem } from '../../../errors.js';
import type { Client } from '../../../queues/single-flight.js';
import { SourceChanged } from '../../../source-cache/source-reader.js';
import { makeSpec, type Variant, type VariantSpec } from '../../../variants/variant.js';
import type { PassedThroughImage } from '../../passed-through.js';
import type { Services } from '../../services.js';
import type { CountedResponse } from './cost-table.js';
import { needsConverting, sourcePlan } from './source-plan.js';

export type Side = 'sent' | 'source';

const CHANGED = 'The source has changed since this was sent. The row follows with the next request.';
const GONE = 'The file that was sent is no longer kept. The row follows with the next request.';

/**
 * One side of a comparison, and never another file than the row's. It goes around VariantService, so that nothing is
 * stored or queued for refining.
 */
export async function imageToCompare(
  side: Side,
  answer: CountedResponse | PassedThroughImage,
  { variants, cache, renderer, queues }: Services,
  client: Client,
): Promise<Variant> {
  if (!('spec' in answer)) throw new Problem('not_found', 'That image was sent as the site gave it.');
  const { spec: sent } = await variants.plan(answer.resolved, client, answer.spec);
  if (sent.key.id !== answer.spec.key.id) throw new Problem('not_found', CHANGED);
  const { source, plan } = sent;
  const render = (spec: VariantSpec): Promise<Variant> =>
    queues.flights
      .join(`compare ${spec.id}`, source.location, client, (ticket) => renderer.render(spec, ticket))
      .catch((error: unknown) => {
        throw error instanceof SourceChanged ? new Problem('not_found', CHANGED) : error;
      });
  if (side === 'source' || needsConverting(plan, source.info))
    return render(makeSpec(sourcePlan(plan, source.info), source));
  for (const find of [
    () => cache.replaced(sent, answer.meta.etag),
    () => cache.local(sent),
    () => cache.sharedFinal(sent),
    () => render(sent),
  ]) {
    const found = await find();
    if (found?.meta.etag === answer.meta.etag) return found;
  }
  throw new Problem('not_found', GONE);
}
