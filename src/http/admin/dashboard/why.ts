// Why an image has the size that it has, in a sentence for its row. It is pure.
import type { UseKind } from '../../../drawn-size.js';
import { fileSize } from '../../../file-size.js';
import { outputSize } from '../../../plan/geometry.js';
import { replacesImage } from '../../../plan/request.js';
import type { ResolvedRequest } from '../../../plan/resolved-request.js';
import { standsForSource, whySentAsIs } from '../../../plan/pass-through.js';
import type { CountedResponse, SourceCost } from './cost-table.js';

const BY_SCREEN = {
  cookie: "Sized for the visitor's screen, which the cookie gave.",
  hint: 'Sized by a client hint from the browser.',
  guess: 'Sized for a usual screen, since no cookie or hint came.',
};

/** What pages have reported of an image: how they use it, and the least and most CSS pixels that they draw it at. */
interface Reported {
  readonly use?: UseKind;
  readonly drawn?: readonly [least: number, most: number];
}

/** A dense screen takes about this many pixels for each CSS pixel. */
const DENSE = 2;

function whyAtOwnUrl({ use, drawn: [, most] = [0, 0] }: Reported, sourceWidth: number): string {
  if (use === undefined)
    return 'It went at full size, because no page has reported it: its template was still new, or it is fetched and never shown.';
  if (use === 'list') return "It went at full size, because the page's own srcset chose this file.";
  if (use === 'background')
    return "It went at full size, because it is a CSS background, which is scaled only once the visitor's screen is known.";
  if (most >= sourceWidth) return 'It keeps all its pixels, because pages draw it at its full width.';
  return most * DENSE >= sourceWidth
    ? `It keeps all its pixels, because pages draw it up to ${most} px wide, and dense screens need them all for that.`
    : 'It went at full size to visitors who came before its size was learned, or who opened it, as in a lightbox. Others get a smaller size.';
}

function whyThisWidth(resolved: ResolvedRequest, reported: Reported, sourceWidth: number): string {
  const { use } = reported;
  const { asked, negotiation, options } = resolved;
  const { from, style } = negotiation;
  if (replacesImage(asked)) return 'The page script asked for more pixels, as after a zoom or a rotation.';
  if (use === 'whole' && (from === 'layout' || standsForSource(resolved)))
    return 'It keeps all its pixels, because a page uses the file itself: in a script, an editor or a second role such as a background, or under data-rightsize="off".';
  if (standsForSource(resolved)) return whyAtOwnUrl(reported, sourceWidth);
  if (from === 'layout') return 'Sized for the box that its page draws it in.';
  if (style !== undefined) return `Sized by the style ${style}.`;
  if (from !== 'url') return BY_SCREEN[from];
  return (options.width ?? options.height) === undefined ? 'Its URL asks for no size.' : 'Sized by its URL.';
}

function whySent({ resolved, spec: { plan, source }, meta }: CountedResponse, reported: Reported): string {
  if (plan.kind !== 'render') return `Left alone, because ${whySentAsIs(resolved, source.info)}.`;
  const { width } = outputSize(plan.steps.geometry);
  const isAllThereIs = width === source.info.width && (resolved.options.width ?? 0) > width;
  const rest = meta.isOriginal
    ? ' No lighter file could be made.'
    : isAllThereIs && reported.use !== 'whole'
      ? ' The source has no more pixels.'
      : '';
  return whyThisWidth(resolved, reported, source.info.width) + rest;
}

export function whyOf({ costliest: { answer }, standInBytes }: SourceCost, reported: Reported): string {
  if (!('spec' in answer))
    return `${answer.isStandIn ? 'Sent as it is for now' : 'Left alone'}, because ${answer.because}.`;
  const standIns = ` The source itself cost ${fileSize(standInBytes)}, while no lighter file was ready.`;
  return whySent(answer, reported) + (standInBytes > 0 ? standIns : '');
}
