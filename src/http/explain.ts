import { redactUrl } from '../config/secrets.js';
import type { Answer } from '../delivery/delivery.js';
import { outputSize } from '../plan/layout.js';
import type { Visit } from './visit.js';

/** The decisions behind an answer, in one line for the debug log. */
export function explainAnswer({ choice, wish }: Visit, { order, variant, via }: Answer): string {
  const { info } = order.record.facts;
  const { plan } = order;
  const source = `${JSON.stringify(redactUrl(wish.source))} (${info.type}, ${info.width}x${info.height})`;
  const result = `${variant.body.length} bytes of ${variant.meta.type}, ${via}`;
  if (plan.kind === 'description') return `${source}: described; ${result}`;
  if (plan.kind === 'original') {
    const isExcluded = wish.resizes?.includes(info.type) === false;
    const setting = wish.resizes?.length === 0 ? 'resizeIn' : 'fileTypes';
    return `${source}: sent as it is, ${isExcluded ? `being outside ${setting}` : 'as this kind of file is'}; ${result}`;
  }
  const { width, height } = outputSize(plan.steps.layout);
  const wanted =
    choice.style === undefined ? `width ${wish.options.width ?? 'unset'}` : `style ${choice.style}`;
  const format =
    wish.format === 'auto'
      ? `accepts ${wish.accepts.join(' and ') || 'neither avif nor webp'}`
      : `format ${wish.format}`;
  const stage = variant.meta.isOriginal ? 'the source is no larger' : variant.meta.stage;
  return `${source}: ${wanted} from ${choice.from} gives ${width}x${height}; ${format}; ${stage}; ${result}`;
}

export function explainRedirect({ choice, wish }: Visit): string {
  return `${JSON.stringify(redactUrl(wish.source))}: width from ${choice.from}; redirected`;
}
