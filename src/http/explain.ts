import { redactSource } from '../config/secrets.js';
import { NEGOTIATED_FORMATS } from '../formats.js';
import { outputSize } from '../plan/geometry.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import { whySentAsIs } from '../plan/pass-through.js';
import type { Answer } from '../variants/variant-service.js';

/** The decisions behind an answer, in one line for the debug log. */
export function explainAnswer(resolved: ResolvedRequest, { spec, variant, via }: Answer): string {
  const { negotiation } = resolved;
  const { info } = spec.source;
  const { plan } = spec;
  const source = `${JSON.stringify(redactSource(resolved.source))} (${info.type}, ${info.width}x${info.height})`;
  const result = `${variant.body.length} bytes of ${variant.meta.type}, ${via}`;
  if (plan.kind === 'description') return `${source}: described; ${result}`;
  if (plan.kind === 'original') {
    return `${source}: sent as it is, because ${whySentAsIs(resolved, info)}; ${result}`;
  }
  const { width, height } = outputSize(plan.steps.geometry);
  const wanted =
    negotiation.style === undefined
      ? `width ${resolved.options.width ?? 'unset'}`
      : `style ${negotiation.style}`;
  const format =
    resolved.format === 'auto'
      ? `accepts ${resolved.accepts.join(' and ') || `neither ${NEGOTIATED_FORMATS.join(' nor ')}`}`
      : `format ${resolved.format}`;
  const stage = variant.meta.isOriginal ? 'the source is no larger' : variant.meta.stage;
  return `${source}: ${wanted} from ${negotiation.from} gives ${width}x${height}; ${format}; ${stage}; ${result}`;
}

export function explainRedirect({ negotiation, source }: ResolvedRequest): string {
  return `${JSON.stringify(redactSource(source))}: width from ${negotiation.from}; redirected`;
}
