import { replacesImage } from '../plan/request.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import type { VariantMeta, VariantSpec } from '../variants/variant.js';
import type { Tally } from './admin/dashboard/cost-table.js';

/** What the counters need to know of an answer. The fast path keeps one for all the hits on a URL. */
export class Sent {
  /** Against the source. Absent for an answer that is not an image. */
  readonly savedBytes: number | undefined;
  readonly sourceBytes: number;
  readonly stage: VariantMeta['stage'];
  readonly isReplacement: boolean;
  readonly byLayout: 'learned' | 'replacement' | undefined;
  /** Where the dashboard counts these, so that it need not look the image up for each. */
  tally: Tally | undefined = undefined;

  constructor(
    readonly meta: VariantMeta,
    readonly bytes: number,
    readonly resolved: ResolvedRequest,
    readonly spec: VariantSpec,
  ) {
    this.savedBytes =
      spec.plan.kind === 'description' ? undefined : Math.max(0, spec.source.info.bytes - bytes);
    this.sourceBytes = spec.source.info.bytes;
    this.stage = meta.stage;
    this.isReplacement = replacesImage(resolved.asked);
    if (resolved.negotiation.from === 'layout')
      this.byLayout = this.isReplacement ? 'replacement' : 'learned';
  }
}
