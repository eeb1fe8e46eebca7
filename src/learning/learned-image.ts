// What is learned of one image on one page, and how a report changes it. All of it is pure.
import { type UseKind, viewportClass } from '../drawn-size.js';
import type { Size } from '../plan/request.js';
import { type LearnedSize, MAX_SIZES, type Observation, updated } from './learned-size.js';
import { ANY_PAGE } from './page.js';
import type { Placement } from './placement.js';

/** What sizes are learned for: a source, together with any ratio, crop or rotation in its URL. */
export interface ImageKey {
  readonly source: string;
  /** A hash of the URL's options, since a square crop and the whole image are drawn in different boxes. */
  readonly shape: number;
}

/** What a page's markup needs to know of a source that may be scaled. It never comes from a report. */
export interface Scalable extends Size {
  /** A photograph that is stored without loss, which is worth converting even where it needs all its pixels. */
  readonly isHeavy: boolean;
}

export interface LearnedImage extends ImageKey {
  readonly page: number;
  /** How the page uses the image. Absent until a report has named a use. */
  readonly use?: UseKind;
  /** When a report last showed that use, in minutes since 1970. */
  readonly usedAt: number;
  /** With `--site`: a hash of the image's URL as the page has it. */
  readonly id?: number;
  readonly file?: Scalable;
  readonly placement?: Placement;
  /** One for each class of viewport, the narrowest first. */
  readonly sizes: readonly LearnedSize[];
}

export type Sighting = Omit<LearnedImage, 'sizes' | 'usedAt' | 'placement'> & Observation;

const DAY = 24 * 60;

/** The use 'whole' (the page needs all the source's pixels) may show for few visitors, so it is kept this long. */
const WHOLE_FOR = 7 * DAY;

/** An image that was last reported this much longer ago than the others has probably left its page. */
const CURRENT_FOR = 30 * DAY;

function useAfter(
  known: LearnedImage | undefined,
  { use, id, at }: Sighting,
): Pick<LearnedImage, 'use' | 'usedAt'> {
  // A report may name no use. On a site, assuming an `<img>` is safe: the image's own URL stays unscaled.
  if (!known?.use) return { use: use ?? (id === undefined ? undefined : 'image'), usedAt: at };
  const isRecent = at - known.usedAt < WHOLE_FOR;
  if (known.use === 'whole' && use !== 'whole' && isRecent) return { use: known.use, usedAt: known.usedAt };
  if (use === undefined) return { use: known.use === 'whole' ? undefined : known.use, usedAt: at };
  // A background is scaled at its own URL, so an image that is also used in another way must keep all its pixels.
  const isShared = isRecent && use !== known.use && [use, known.use].includes('background');
  return { use: isShared ? 'whole' : use, usedAt: at };
}

export function withSighting(known: LearnedImage | undefined, seen: Sighting): LearnedImage {
  const { source, shape, page, id = known?.id, file = known?.file } = seen;
  const group = viewportClass(seen.viewport);
  const all = known?.sizes ?? [];
  const others = all
    .filter((size) => size.viewportClass !== group)
    .sort((a, b) => b.at - a.at)
    .slice(0, MAX_SIZES - 1);
  // On a site, a size that was learned before uses were recorded is replaced by the first new report.
  const isUnconfirmed = seen.id !== undefined && known?.use === undefined;
  const own = isUnconfirmed ? undefined : all.find((size) => size.viewportClass === group);
  const sizes =
    seen.use === 'whole' ? all : [...others, updated(own, seen)].sort((a, b) => a.viewport - b.viewport);
  return { source, shape, page, ...useAfter(known, seen), id, file, placement: known?.placement, sizes };
}

export function currentOf(images: readonly LearnedImage[]): LearnedImage[] {
  const newest = images.reduce((most, { usedAt }) => Math.max(most, usedAt), 0);
  return images.filter(({ usedAt }) => newest - usedAt < CURRENT_FOR);
}

/** For a request that names no page: the largest size on any page, and the use that the pages have in common. */
export function onAnyPage(key: ImageKey, images: readonly LearnedImage[]): LearnedImage | undefined {
  const current = currentOf(images.filter(({ shape }) => shape === key.shape));
  const largest = new Map<number, LearnedSize>();
  for (const size of current.flatMap(({ sizes }) => sizes))
    if (size.width > (largest.get(size.viewportClass)?.width ?? 0)) largest.set(size.viewportClass, size);
  const uses = new Set(current.flatMap(({ use }) => use ?? []));
  const [use] = uses.has('whole') ? ['whole' as const] : uses.size > 1 ? ['image' as const] : uses;
  const sizes = [...largest.values()];
  return current.length > 0 ? { ...key, page: ANY_PAGE, use, usedAt: 0, sizes } : undefined;
}

/**
 * The known sizes as text for the page script, which then reports only what differs. Each is `<viewport>:<width>`,
 * followed by `?` if it is disputed. A lone `*` means that the page needs all the source's pixels.
 */
export function summaryOf({ use }: LearnedImage, sizes: readonly LearnedSize[]): string {
  if (use === 'whole') return ' *';
  let summary = '';
  for (const { viewport, width, isDisputed } of sizes)
    summary += ` ${viewport}:${width}${isDisputed ? '?' : ''}`;
  return summary;
}
