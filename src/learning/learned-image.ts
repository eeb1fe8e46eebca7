// What is learned of one image on one page, and how a report changes it. All of it is pure.
import { type UseKind, viewportClass } from '../drawn-size.js';
import type { Size } from '../plan/request.js';
import { type LearnedSize, MAX_SIZES, type Observation, updated } from './learned-size.js';
import { ANY_PAGE } from './page.js';
import type { Placement } from './placement.js';

/** What sizes are learned for: a source, as one set of options shapes it. */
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
  /** Absent while no report has said. */
  readonly use?: UseKind;
  /** When a report last showed that use, in minutes since 1970. */
  readonly usedAt: number;
  /** On a whole site: a hash of the URL that the page has for it. */
  readonly id?: number;
  readonly file?: Scalable;
  readonly placement?: Placement;
  /** One for each class of viewport, the narrowest first. */
  readonly sizes: readonly LearnedSize[];
}

export type Sighting = Omit<LearnedImage, 'sizes' | 'usedAt' | 'placement'> & Observation;

const DAY = 24 * 60;

/** A use that needs the whole source may be one that few visitors meet, so it is remembered for this long. */
const WHOLE_FOR = 7 * DAY;

/** An image that was last reported this much longer ago than the others has probably left its page. */
const CURRENT_FOR = 30 * DAY;

function useAfter(
  known: LearnedImage | undefined,
  { use, id, at }: Sighting,
): Pick<LearnedImage, 'use' | 'usedAt'> {
  // An earlier script does not say. On a site, to take it for an `<img>` changes nothing at the image's own URL.
  if (!known?.use) return { use: use ?? (id === undefined ? undefined : 'image'), usedAt: at };
  const isRecent = at - known.usedAt < WHOLE_FOR;
  if (known.use === 'whole' && use !== 'whole' && isRecent) return { use: known.use, usedAt: known.usedAt };
  if (use === undefined) return { use: known.use === 'whole' ? undefined : known.use, usedAt: at };
  // A background is scaled at its own URL, which no other use may then share.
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
  // On a site, a size from before uses were known has no vote against a report.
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

/** For a request that names no page: the largest size on any, and the use that they have in common. */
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
 * What the script is told, so that it reports only news: `<viewport>:<width>` for each size, with a `?` if that is
 * disputed, or else `*` for the whole source.
 */
export function summaryOf({ use }: LearnedImage, sizes: readonly LearnedSize[]): string {
  if (use === 'whole') return ' *';
  let summary = '';
  for (const { viewport, width, isDisputed } of sizes)
    summary += ` ${viewport}:${width}${isDisputed ? '?' : ''}`;
  return summary;
}
