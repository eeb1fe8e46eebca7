// Which requests and answers allow an image's body to be exchanged for a lighter one. All of it is pure.
import type { IncomingMessage } from 'node:http';

import { isNamedLikeImage } from '../../formats.js';
import { memoize } from '../../memoize.js';
import { namedFormats } from '../../visitor/accept.js';
import type { Fields } from '../fields.js';
import { directivesOf } from './cache-policy.js';

/** About what an exchange adds to the headers. A body must be lighter by this much. */
export const ADDED_BYTES = 200;

const CONVERTIBLE = /^image\/(p?jpe?g|jfif|(x-)?png|gif|webp|avif|tiff?|hei[cf]|jxl)\s*(;|$)/i;
/** Buckets and simple servers give these for any file, and browsers go by the bytes. */
const UNTYPED = /^((application|binary)\/octet-stream\s*(;.*)?)?$/i;
const ENCODINGS = /^(identity|(x-)?gzip|deflate|br)$/i;

const isImageAccept = memoize((accept) => accept.startsWith('image/') && namedFormats(accept).length > 0);

/** Whether a page will draw the answer, and could show a lighter format. Any other client gets the file itself. */
export function wantsImage({ method, headers }: IncomingMessage): boolean {
  // Browsers send no `Sec-Fetch-Dest` over plain HTTP, and a service worker forwards requests with `empty`.
  const { 'sec-fetch-dest': destination = 'image', accept = '' } = headers;
  return (
    (method === 'GET' || method === 'HEAD') &&
    (destination === 'image' || destination === 'empty') &&
    isImageAccept(accept)
  );
}

export function hasImageType(headers: Fields, path: string): boolean {
  const type = headers.get('content-type') ?? '';
  return CONVERTIBLE.test(type) || (UNTYPED.test(type) && isNamedLikeImage(path));
}

/** What in an answer's headers forbids keeping or changing its body, if anything. */
export function restrictionIn(headers: Fields, ignoresCacheControl: boolean): string | undefined {
  if (headers.words('vary').includes('*')) return 'the site sends it with Vary: *';
  if (!ENCODINGS.test(headers.get('content-encoding') ?? 'identity'))
    return 'its Content-Encoding cannot be read';
  if (ignoresCacheControl) return undefined;
  const directives = directivesOf(headers);
  // `private="Set-Cookie"` restricts only the headers that it names.
  const found = ['private', 'no-store', 'no-transform'].find((name) => directives.get(name) === '');
  return found && `the site sends it with Cache-Control: ${found}`;
}

/** Why an answer with status 200 must pass through unchanged, if it must. The text is shown after "because". */
export function obstacleIn(
  headers: Fields,
  path: string,
  maxBytes: number,
  ignoresCacheControl: boolean,
): string | undefined {
  if (!hasImageType(headers, path)) return 'its Content-Type is not one that is converted';
  const length = Number(headers.get('content-length'));
  if (length <= ADDED_BYTES) return 'it is tiny';
  return length > maxBytes ? 'it is over limits.sourceSize' : restrictionIn(headers, ignoresCacheControl);
}

/**
 * Whether the image seems made for one request, like a CAPTCHA. A real file mostly has `Last-Modified`, even when it is
 * `no-cache`.
 */
export function looksGenerated(headers: Fields): boolean {
  const directives = directivesOf(headers);
  const isUncached = directives.has('no-cache') || headers.words('pragma').includes('no-cache');
  const startsSession = headers.has('set-cookie') && !directives.has('public') && !directives.has('max-age');
  return (isUncached || startsSession) && !headers.has('last-modified');
}
