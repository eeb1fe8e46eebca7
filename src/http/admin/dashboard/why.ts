// Why an image has the size that it has, in a sentence for its row. It is pure.
import type { UseKind } from '../../../drawn-size.js';
import { fileSize } from '../../../file-size.js';
import { outputSize } from '../../../plan/geometry.js';
import { replacesImage } from '../../../plan/request.js';
import type { ResolvedRequest } from '../../../plan/resolved-request.js';
import { standsForSource, whyUnconverted } from '../../../plan/unconverted.js';
import type { Charged, SourceCost } from './cost-table.js';

const BY_SCREEN = {
  cookie: "Sized for the visitor's screen, which the cookie gave.",
  hint: 'Sized by a client hint from the browser.',
  guess: 'Sized for a usual screen, since no cookie or hint came.',
};

function whyThisWidth(resolved: ResolvedRequest, use: UseKind | undefined): string {
  const { asked, negotiation, options } = resolved;
  const { from, style } = negotiation;
  if (replacesImage(asked)) return 'The page script asked for more pixels, as after a zoom or a rotation.';
  if (use === 'whole' && (from === 'layout' || standsForSource(resolved)))
    return 'It keeps all its pixels, because a page needs them, as for a zoom or a canvas.';
  if (standsForSource(resolved))
    return 'It keeps all its pixels at its own URL. Smaller sizes go into the pages that have reported it.';
  if (from === 'layout') return 'Sized for the box that its page draws it in.';
  if (style !== undefined) return `Sized by the style ${style}.`;
  if (from !== 'url') return BY_SCREEN[from];
  return (options.width ?? options.height) === undefined ? 'Its URL asks for no size.' : 'Sized by its URL.';
}

function whySent({ resolved, spec: { plan, source }, meta }: Charged, use?: UseKind): string {
  if (plan.kind !== 'render') return `Left alone, because ${whyUnconverted(resolved, source.info)}.`;
  const { width } = outputSize(plan.steps.geometry);
  const isAllThereIs = width === source.info.width && (resolved.options.width ?? 0) > width;
  const rest = meta.isOriginal
    ? ' No lighter file could be made.'
    : isAllThereIs && use !== 'whole'
      ? ' The source has no more pixels.'
      : '';
  return whyThisWidth(resolved, use) + rest;
}

/** `use` is what pages have reported of it. */
export function whyOf({ costliest: { answer }, standInBytes }: SourceCost, use?: UseKind): string {
  if (!('spec' in answer))
    return `${answer.isStandIn ? 'Sent as it is for now' : 'Left alone'}, because ${answer.because}.`;
  const standIns = ` The source itself cost ${fileSize(standInBytes)}, while no lighter file was ready.`;
  return whySent(answer, use) + (standInBytes > 0 ? standIns : '');
}
