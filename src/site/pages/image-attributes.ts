// Where Rightsize's attributes go in one tag. It only inserts, so every byte that the page wrote is still there.
import { NO_SIZES, SEPARATOR, SET_ASIDE } from '../../own-srcset.js';
import { placeOf, type Token } from './html-tokens.js';
import type { ImageEdit } from './image-edit.js';

export type Insertion = readonly [at: number, text: string];

/** Our URLs are percent-encoded, so these are the only two characters in them that need escaping. */
function escaped(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll("'", '&#39;');
}

/**
 * Whether any `srcset` and `sizes` are in quotes, so that text can be inserted. A tag is edited fully or not at all, so
 * that an image and its preload always choose the same file.
 */
export function isEditable({ name, attributes }: Token, text: string, at: number): boolean {
  const prefix = name === 'link' ? 'image' : '';
  return ['srcset', 'sizes'].every(
    (key) => !attributes?.has(prefix + key) || placeOf(text, at, prefix + key)?.isQuoted === true,
  );
}

/** For an `<img>`, a `<source>` or a preload's `<link>`, which starts at `at` in `text`. The insertions are in order. */
export function insertionsFor(edit: ImageEdit, tag: Token, text: string, at: number): Insertion[] {
  const { name = '', attributes } = tag;
  const prefix = name === 'link' ? 'image' : '';
  const [srcset, sizes] = ['srcset', 'sizes'].map((key) =>
    attributes?.has(prefix + key) ? placeOf(text, at, prefix + key) : undefined,
  );
  const { sizesBeforeOwn, afterOwn, isLargest } = edit;
  const isUrgent =
    isLargest === true && !attributes?.has('fetchpriority') && (!sizes || Boolean(sizesBeforeOwn));
  const insertions: Insertion[] = [];
  // Our `fetchpriority` goes first, before our `srcset` or `sizes`: that is how the script tells it from the page's.
  let first = isUrgent ? ' fetchpriority="high"' : '';
  if (edit.srcset) {
    first += ` ${prefix}srcset="${escaped(edit.srcset)}" ${prefix}sizes="${edit.sizes ?? ''}"`;
    if (srcset) insertions.push([srcset.nameAt, SET_ASIDE]);
  } else if (sizesBeforeOwn && sizes)
    insertions.push([sizes.valueAt, sizesBeforeOwn + SEPARATOR + (isUrgent ? '\t' : '')]);
  else if (sizesBeforeOwn) first += ` ${prefix}sizes="${sizesBeforeOwn}${SEPARATOR}${NO_SIZES}"`;
  else if (isUrgent && name === 'img') first += ` sizes="${NO_SIZES}"`;
  if (afterOwn && srcset) insertions.push([srcset.valueEnd, SEPARATOR + escaped(afterOwn)]);
  // WebKit's preload scanner fetches `href` even beside an `imagesrcset`.
  const href = name === 'link' && (edit.srcset ?? sizesBeforeOwn ?? afterOwn) && placeOf(text, at, 'href');
  if (href) insertions.push([href.nameAt, SET_ASIDE]);
  // After the tag's name is the one place where an attribute cannot run into another.
  if (first) insertions.unshift([at + name.length + 1, first]);
  return insertions.sort(([a], [b]) => a - b);
}

export function withInsertions(text: string, insertions: readonly Insertion[]): string {
  let [result, from] = ['', 0];
  for (const [at, added] of insertions) [result, from] = [result + text.slice(from, at) + added, at];
  return result + text.slice(from);
}
