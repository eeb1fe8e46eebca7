// Reads the `srcset` that a page wrote itself. It is pure, and the server and the page script both use it.

/** One file of a page's `srcset`. It has either a width in pixels, as in `a.jpg 800w`, or a density, as in `a.jpg 2x`. */
export interface ListedFile {
  readonly url: string;
  readonly width?: number;
  readonly density: number;
}

/** What an `<img>`, or a `<source>` in a `<picture>`, offers the browser. */
export interface Offer {
  /** The URL by which its sizes are learned. Unless it lists widths, this is also the file that they are made from. */
  readonly url: string;
  readonly density: number;
  /** Present if its `srcset` gives widths, the narrowest first. */
  readonly widths?: readonly ListedFile[];
}

/** A URL may hold commas, and ends only at a space. */
const CANDIDATE = /([^\s,](?:\S*[^\s,])?)(?:,+|\s+([^,]*))?/g;

export function filesIn(srcset: string): ListedFile[] {
  return [...srcset.matchAll(CANDIDATE)].map(([, url = '', descriptor = '']) => {
    const [, number, unit] = /^([\d.]+)([wx])$/.exec(descriptor.trim() || '1x') ?? [];
    return unit === 'w' ? { url, width: Number(number), density: 1 } : { url, density: Number(number) };
  });
}

/** Gives nothing for a list that mixes widths with densities, or that a browser would read only in part. */
export function offerOf(src: string | null | undefined, srcset = ''): Offer | undefined {
  const files = filesIn(srcset);
  if (files.length === 0) return src ? { url: src, density: 1 } : undefined;
  if (files.every(({ width }) => width)) {
    files.sort((a, b) => (a.width ?? 0) - (b.width ?? 0));
    return { url: (src === '' ? undefined : src) ?? files[0]?.url ?? '', density: 1, widths: files };
  }
  const isReadable = files.every(({ width, density }) => width === undefined && density >= 1);
  return isReadable ? files.sort((a, b) => b.density - a.density)[0] : undefined;
}

/** Goes before the name of a page's own attribute while ours stands in its place. */
export const SET_ASIDE = 'data-own-';

/** One `srcset` cannot hold both a page's densities and our widths. */
export const OWN_SRCSET = `${SET_ASIDE}srcset`;

/** Marks the place between the page's own part of a `srcset` or of `sizes`, and ours. */
export const SEPARATOR = ',\t';

/** What no `sizes` means. The capitals tell the script that the page wrote none. */
export const NO_SIZES = '100VW';
