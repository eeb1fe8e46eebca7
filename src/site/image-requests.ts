import type { IncomingMessage } from 'node:http';

import { WIDER } from '../browser/drawn-size.js';
import { splitTarget } from '../dialects/source-path.js';
import { isNamedLikeImage } from '../formats.js';

/** These are never converted, so the origin need not be asked for them twice. */
const LEFT_ALONE = /\.(svg|ico|cur|bmp)$/i;

function hasOtherCookies(header: string | undefined, ours: string): boolean {
  return (
    header?.split(';').some((pair) => pair.trim() !== '' && !pair.trim().startsWith(`${ours}=`)) ?? false
  );
}

/** Whether a request to the site is for an image that may be resized. Any other is passed through. */
export function wantsSiteImage({ method, url = '', headers }: IncomingMessage, cookieName: string): boolean {
  const { 'sec-fetch-dest': destination, accept = '', origin } = headers;
  // A script or a download needs the file itself, and another origin's request needs the site's CORS headers.
  if ((method !== 'GET' && method !== 'HEAD') || (destination ?? 'image') !== 'image') return false;
  if (origin !== undefined && headers['sec-fetch-site'] !== 'same-origin') return false;
  if (destination === undefined && accept.startsWith('text/html')) return false;
  const [path] = splitTarget(url);
  if (isNamedLikeImage(path)) return !LEFT_ALONE.test(path);
  // A route such as /me/avatar often differs by visitor without saying so, so only anonymous visitors share it.
  const isAnonymous = headers.authorization === undefined && !hasOtherCookies(headers.cookie, cookieName);
  return isAnonymous && (destination === 'image' || accept.startsWith('image/'));
}

/** The page script's parameter is not the site's. */
export function withoutScriptParameter(url: string): string {
  return url.replace(WIDER, '');
}
