// Decides what one `<img>` or `<source>` gains. It is pure, and the page script uses it too, for images that are added later.
import type { Offer } from '../../own-srcset.js';
import type { ExpectedImage } from './expected-image.js';
import { narrowerThan, srcsetOf } from './srcset.js';

/** Only such URLs get sizes before their file has been seen. Any other may be a CAPTCHA, which must load only once. */
export const PHOTOGRAPH = /^[^?]*\.(jpe?g|png|webp|avif)(\?|$)/i;

/**
 * Buckets often name files with no extension. Another host's files never pass through Rightsize at their own URLs, so
 * waiting to see one first would be in vain.
 */
export const BARE_REMOTE_NAME = /^https?:\/\/[^?]*\/[^./?]+(\?|$)/;

/** The values are not yet escaped for HTML. */
export interface ImageEdit {
  /** A complete `srcset` of ours, with its `sizes`. */
  readonly srcset?: string;
  readonly sizes?: string;
  /** For a page's own list of widths: what goes before its `sizes`, and after its `srcset`. */
  readonly sizesBeforeOwn?: string;
  readonly afterOwn?: string;
  readonly isLargest?: boolean;
}

/** `sizedAt` gives the URL that takes `_w` for a URL in the page, or nothing if that image cannot be sized. */
export function editOf(
  { url, widths }: Offer,
  { candidates = [], sizes }: ExpectedImage,
  sizedAt: (url: string) => string | undefined,
): ImageEdit {
  if (widths) return { sizesBeforeOwn: sizes, afterOwn: narrowerThan(widths, candidates, sizedAt) };
  const base = candidates.length > 0 ? sizedAt(url) : undefined;
  return base === undefined ? {} : { srcset: srcsetOf(base, candidates), sizes };
}
