import type { ScriptSettings } from '../../drawn-size.js';
import { isListed, REMOTE_ROOT } from './other-hosts.js';
import { root } from './script-url.js';

/** The server puts its settings in place of this name. */
declare const RIGHTSIZE_SETTINGS: ScriptSettings;

export const [learns, cookie, maxDensity, maxWidth, site, listedHosts, steps] = RIGHTSIZE_SETTINGS;

/** How long to work before yielding to the browser. It is short, since a slow phone takes several times as long. */
const SLICE_MS = 4;
let sliceStart = 0;

/** Lets the browser handle input and paint, once the work has gone on for a few milliseconds. */
export async function pause(): Promise<void> {
  if (performance.now() - sliceStart < SLICE_MS) return;
  await new Promise((resolve) => setTimeout(resolve));
  sliceStart = performance.now();
}

/**
 * Whether this is a site's image that keeps all its pixels at its own URL (unless it is a background), and is scaled
 * only at a URL with `_w`.
 */
export function keepsPixels(url: string): boolean {
  return site && learns && (!url.startsWith(root) || url.startsWith(REMOTE_ROOT));
}

/** Whether the server may have sized this image by the screen. Only the server can say for sure. */
export function isCandidate(url: string): boolean {
  return (
    (url.startsWith(site ? `${origin}/` : root) || isListed(url, listedHosts)) &&
    !/\.svg|#/.test(url) &&
    (site || !/[?&](w|h|style|size)=/.test(url))
  );
}

/** The viewport width as the server knows it. The cookie may hold the screen's width instead: see `data-measure`. */
export function viewportWidth(): number {
  // A site's sizes are chosen by media queries. On a phone, content that overflows widens only `innerWidth`.
  if (site && learns)
    return matchMedia(`(min-width:${innerWidth - 1}px)`).matches
      ? innerWidth
      : document.documentElement.clientWidth;
  const pair = document.cookie.split('; ').find((text) => text.startsWith(`${cookie}=`));
  return Math.round(Number(pair?.split(/,|%2C/)[1])) || innerWidth;
}
