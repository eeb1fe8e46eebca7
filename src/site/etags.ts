// The ETag of a body that Rightsize has changed holds the origin's own, so that a condition can be translated back.
import type { Fields } from './fields.js';

/** An ETag that Rightsize made, as a visitor sent it back. */
export interface OwnTag {
  readonly text: string;
  /** The origin's ETag inside it, if the origin gave one. */
  readonly original?: string;
  /** The suffix that says which changed body this is: an image's variant, or the version of a page's edits. */
  readonly suffix: string;
}

const SEPARATOR = '-rightsize.';
const OWN = /^(?:W\/)?"([^"]*)-rightsize\.([swbn])\.([\w.]+)"$/;
const TAG = /(?:W\/)?"[^"]*"|[^\s,]+/g;

/** How the origin wrote its tag: strong, weak, bare (with no quotes), or not at all. */
const FORMS: Readonly<Record<string, (opaque: string) => string | undefined>> = {
  s: (opaque) => `"${opaque}"`,
  w: (opaque) => `W/"${opaque}"`,
  b: (opaque) => opaque,
  n: () => undefined,
};

/** These describe the origin's own bytes, and so are untrue of any others. */
const ABOUT_BYTES =
  /^(content-(length|md5|digest|location|range)|(repr-)?digest|accept-ranges|etag|last-modified|trailer|x-goog-(hash|stored-.*)|x-amz-checksum-.*)$/;

export function describesBytes(name: string): boolean {
  return ABOUT_BYTES.test(name);
}

export function ownTag(original: string | undefined, suffix: string): string {
  const [, weak, quoted, bare] = /^(?:(W\/)?"([^"]*)"|([^\s",]+))$/.exec(original ?? '') ?? [];
  const form = quoted === undefined ? (bare === undefined ? 'n' : 'b') : weak ? 'w' : 's';
  return `"${quoted ?? bare ?? ''}${SEPARATOR}${form}.${suffix}"`;
}

function readOwnTag(text: string): OwnTag | undefined {
  const [, opaque = '', form = '', suffix] = OWN.exec(text) ?? [];
  return suffix === undefined ? undefined : { text, original: FORMS[form]?.(opaque), suffix };
}

export function tagsIn(header: string | undefined): string[] {
  return header?.match(TAG) ?? [];
}

/**
 * Takes Rightsize's ETags out of a request's conditions, and gives those that were in `If-None-Match`. If one still
 * names what this visitor would be sent, the caller puts the origin's ETag back in its place.
 */
export function takeOwnTags(headers: Fields): OwnTag[] {
  const hasOwn = (name: string): boolean => headers.get(name)?.includes(SEPARATOR) === true;
  // The visitor has part of a changed body, and a range of the origin's bytes would not fit onto it.
  if (hasOwn('if-range') || hasOwn('if-match')) headers.delete('range').delete('if-range');
  if (hasOwn('if-match')) {
    const tags = tagsIn(headers.get('if-match')).map((tag) => readOwnTag(tag)?.original ?? tag);
    headers.set('if-match', tags.join(', '));
  }
  if (!hasOwn('if-none-match')) return [];
  const tags = tagsIn(headers.get('if-none-match'));
  const others = tags.filter((tag) => !OWN.test(tag));
  // `If-None-Match` overrules `If-Modified-Since`. With our tags gone the origin would obey the date, so it goes too.
  headers.delete('if-modified-since').set('if-none-match', others.length > 0 ? others.join(', ') : undefined);
  return tags.flatMap((tag) => readOwnTag(tag) ?? []);
}

export function addToNoneMatch(headers: Fields, tag: string): void {
  const tags = tagsIn(headers.get('if-none-match'));
  if (!tags.includes(tag)) headers.set('if-none-match', [...tags, tag].join(', '));
}

/** Whether a 304 confirms `tag`. A 304 with no ETag is taken to confirm `sent`, the request's `If-None-Match`. */
export function confirms(answered: Fields, sent: string | undefined, tag: string | undefined): boolean {
  const named = answered.get('etag') ?? sent;
  return tag !== undefined && named?.replace(/^W\//, '') === tag.replace(/^W\//, '');
}
