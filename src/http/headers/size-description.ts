import { outputSize } from '../../plan/geometry.js';
import { fullSizeOf } from '../../plan/plan.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import type { VariantSpec } from '../../variants/variant.js';

/**
 * What the page script must know of an image that follows the screen: the pixels across that were sent (0 if this is
 * not the image itself), the most that the source can give, and the summary of what is learned.
 */
export function sizeDescription(
  resolved: ResolvedRequest,
  { plan, source }: VariantSpec,
  summary: string,
  isSent: boolean,
): string | undefined {
  // A drawing has no size that it cannot exceed.
  if (plan.kind !== 'render' || source.info.type === 'svg') return undefined;
  const { width, height } = fullSizeOf(resolved, source.info);
  return `${isSent ? outputSize(plan.steps.geometry).width : 0} ${width} ${height}${summary}`;
}
