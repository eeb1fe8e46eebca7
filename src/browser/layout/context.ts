import { type ScriptSettings, WIDER } from '../../drawn-size.js';

/** The server puts its settings in place of this name. */
declare const RIGHTSIZE_SETTINGS: ScriptSettings;

export const [learns, cookie, maxDensity, maxWidth, site, steps] = RIGHTSIZE_SETTINGS;

export const scriptUrl = (document.currentScript as HTMLScriptElement | null)?.src ?? '';

/** The server's origin and prefix, with a closing slash. No image is under it if this script was copied elsewhere. */
export const root = /^(.*\/)_\/client\.js/.exec(scriptUrl)?.[1] ?? ' ';

const SLICE_MS = 8;
let sliceStart = 0;

/** Lets the browser handle input and paint, once the work has gone on for a few milliseconds. */
export async function pause(): Promise<void> {
  if (performance.now() - sliceStart < SLICE_MS) return;
  await new Promise((resolve) => setTimeout(resolve));
  sliceStart = performance.now();
}

/** The URL that the page itself names, given one that may have been replaced. */
export function originalOf(url: string): string {
  return url.replace(WIDER, '');
}

/** Whether the server may have sized this image by the screen. Only the server can say for sure. */
export function isCandidate(url: string): boolean {
  return (
    url.startsWith(site ? origin : root) &&
    !/\.svg|#/.test(url) &&
    (site || !/[?&](w|h|style|size)=/.test(url))
  );
}

/** The width that the server knows this window by. It is not always the window's: see `data-measure`. */
export function viewportWidth(): number {
  const pair = document.cookie.split('; ').find((text) => text.startsWith(`${cookie}=`));
  return Math.round(Number(pair?.split(/,|%2C/)[1])) || innerWidth;
}

/** The server needs no more than the path and query. */
export function targetOf(url: string): string {
  return url.slice(url.indexOf('/', 8));
}
