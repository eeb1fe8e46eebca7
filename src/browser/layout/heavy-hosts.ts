// Finds the hosts from which a site's page takes needlessly large images, so that the server's log can name them.
import { hashOf } from '../../drawn-size.js';
import { isCandidate, viewportWidth } from './context.js';
import { isOnOtherHost } from './other-hosts.js';
import { reportHost } from './report.js';

/** A heavy image has this many pixels, and is this much wider than its box needs. */
const HEAVY = { pixels: 400_000, excess: 1.4 };

/** The hosts that the server has logged, and those that this page view has reported. */
const heard = new Set(document.currentScript?.getAttribute('data-heard')?.split(' '));

export function noteIfHeavy({
  currentSrc,
  naturalWidth,
  naturalHeight,
  clientWidth,
}: HTMLImageElement): void {
  const isHeavy =
    naturalWidth * naturalHeight >= HEAVY.pixels &&
    naturalWidth > clientWidth * devicePixelRatio * HEAVY.excess;
  if (
    !isHeavy ||
    !clientWidth ||
    !isOnOtherHost(currentSrc) ||
    isCandidate(currentSrc) ||
    currentSrc.includes('.svg')
  )
    return;
  const { host } = new URL(currentSrc);
  if (heard.has('*') || heard.has(String(hashOf(host))) || /[^\w.:[\]-]|_/.test(host)) return;
  heard.add(String(hashOf(host)));
  reportHost(viewportWidth(), host);
}
