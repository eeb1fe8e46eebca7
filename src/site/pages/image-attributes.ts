// Where Rightsize's attributes go in one `<img>` tag. It adds to what the page wrote, and alters none of it.
import { type Token, valueAt } from './html-tokens.js';

/** What to write for one `<img>`, ready for HTML. */
export interface ImageEdit {
  /** For one with no `srcset`. */
  readonly attributes?: string;
  /** For one with its own. */
  readonly sizesBeforeOwn?: string;
  readonly isLargest?: boolean;
}

export type Insertion = readonly [at: number, text: string];

const IS_AUTO = /^\s*auto/i;
const HAS_WIDTHS = /\s\d+w\s*(,|$)/;

/** Tells the script where a page's own `sizes` begin. */
const BEFORE_OWN = ',\t';

/** What no `sizes` means. The capitals tell the script that the page wrote none. */
const NO_SIZES = '100VW';

/** After the name is the one place where an attribute cannot run into another. */
const AFTER_NAME = '<img'.length;

/** `at` is the tag's place in `text`. The insertions are in order. */
export function insertionsFor(edit: ImageEdit, { attributes }: Token, text: string, at: number): Insertion[] {
  const [srcset, sizes] = [attributes?.get('srcset'), attributes?.get('sizes')];
  const before =
    srcset !== undefined && HAS_WIDTHS.test(srcset) && !IS_AUTO.test(sizes ?? '') && edit.sizesBeforeOwn;
  const isUrgent = edit.isLargest === true && !attributes?.has('fetchpriority');
  // The script knows our `fetchpriority` from the page's own by its coming first, on an image that has our sizes.
  const priority = isUrgent ? ' fetchpriority="high"' : '';
  if (sizes !== undefined) {
    const own = before ? valueAt(text, at, 'sizes') : undefined;
    if (!before || !own?.isQuoted) return [];
    return [
      [at + AFTER_NAME, priority],
      [own.at, before + BEFORE_OWN + (isUrgent ? '\t' : '')],
    ];
  }
  const maySize = srcset === undefined && !attributes?.has('data-srcset');
  const added = before ? ` sizes="${before}${BEFORE_OWN}${NO_SIZES}"` : maySize ? edit.attributes : undefined;
  return added || isUrgent ? [[at + AFTER_NAME, priority + (added ?? ` sizes="${NO_SIZES}"`)]] : [];
}
