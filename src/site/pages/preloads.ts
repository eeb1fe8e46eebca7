import { classLimit } from '../../drawn-size.js';
import { openTag } from '../../markup/html.js';

/** An image that the browser would find late, in these classes of viewport. */
export interface Preload {
  readonly groups: readonly number[];
  readonly target: string;
  /** The same as on the image's `<img>`, so that both choose one file. */
  readonly srcset?: string;
  readonly sizes?: string;
}

function mediaFor(groups: readonly number[]): string {
  const firsts = groups.filter((group) => !groups.includes(group - 1)).sort((a, b) => a - b);
  const lasts = groups.filter((group) => !groups.includes(group + 1)).sort((a, b) => a - b);
  return firsts
    .map(
      (first, at) =>
        `(min-width:${classLimit(first - 1) + 1}px) and (max-width:${classLimit(lasts[at] ?? first)}px)`,
    )
    .join(',');
}

/** Gives the `<link>` tags. Each class of viewport gets only the first preload that names it. */
export function preloadLinks(preloads: readonly Preload[]): string {
  const taken = new Set<number>();
  const links = preloads.map(({ groups: wanted, target, srcset, sizes }) => {
    const groups = [...new Set(wanted)].filter((group) => !taken.has(group));
    for (const group of groups) taken.add(group);
    const what = srcset ? { imagesrcset: srcset, imagesizes: sizes } : { href: target };
    const how = { rel: 'preload', as: 'image', fetchpriority: 'high', media: mediaFor(groups) };
    return groups.length > 0 ? openTag('link', { ...how, ...what }) : '';
  });
  return links.join('');
}
