// How reports change what is learned of one source, and which learned size a request gets. All of it is pure.
import { type DrawnSize, isLarger, isSmaller, viewportClass, widthAt } from '../drawn-size.js';
import { ANY_PAGE, type Page } from './page.js';

/** The width that an image is drawn at, on one page or on any, in one class of viewport. */
export interface LearnedSize extends DrawnSize, Page {
  /** A hash of the URL's options, since a square crop and the whole image are drawn in different boxes. */
  readonly shape: number;
  readonly viewportClass: number;
  /** When a report last agreed with it, in minutes since 1970. */
  readonly confirmedAt: number;
  /** The reports of a smaller size since then, and the largest of them. */
  readonly smallerCount: number;
  readonly smallerWidth: number;
  /** Both this size and smaller ones keep being reported, as for an image that a click enlarges. */
  readonly isMixed: boolean;
}

export interface Observation extends DrawnSize, Page {
  readonly shape: number;
  /** Minutes since 1970. */
  readonly at: number;
}

export const MAX_SIZES = 64;

/** A size shrinks after this many smaller reports in a row, or at the first one after a day. */
const SHRINK_AFTER = { reports: 16, minutes: 24 * 60 };

/** A report within this share of the size agrees with it. */
const AGREES = 0.97;
/** Smaller reports must be under this share to count as another use, and not as other windows' heights. */
const ANOTHER_USE = 0.9;

/** One function makes them all, so that they have one layout in memory. */
export function learnedSize(given: Omit<LearnedSize, 'viewportClass'>): LearnedSize {
  const { shape, site, section, page, viewport, width, confirmedAt, smallerCount, smallerWidth, isMixed } =
    given;
  return {
    shape,
    site,
    section,
    page,
    viewport,
    viewportClass: viewportClass(viewport),
    width,
    confirmedAt,
    smallerCount,
    smallerWidth,
    isMixed,
  };
}

function updated(known: LearnedSize | undefined, seen: Observation): LearnedSize {
  const fresh = { ...seen, confirmedAt: seen.at, smallerCount: 0, smallerWidth: 0, isMixed: false };
  if (!known) return learnedSize(fresh);
  if (isLarger(seen, known) || !isSmaller(seen, known, AGREES)) {
    const isMixed =
      known.isMixed || (known.smallerCount > 0 && known.smallerWidth < known.width * ANOTHER_USE);
    // The larger width in the wider viewport is enough for both reports.
    const size =
      seen.width >= known.width
        ? { width: seen.width, viewport: Math.max(seen.viewport, known.viewport) }
        : known;
    return learnedSize({ ...fresh, width: size.width, viewport: size.viewport, isMixed });
  }
  const smallerWidth = Math.max(known.smallerWidth, seen.width);
  const smallerCount = known.smallerCount + 1;
  const shrinks = smallerCount >= SHRINK_AFTER.reports || seen.at - known.confirmedAt >= SHRINK_AFTER.minutes;
  return learnedSize(shrinks ? { ...fresh, width: smallerWidth } : { ...known, smallerCount, smallerWidth });
}

/** A report counts for its own page and for any page. The sizes that were reported longest ago go first. */
export function withObservation(sizes: readonly LearnedSize[], seen: Observation): LearnedSize[] {
  const group = viewportClass(seen.viewport);
  const kept = [...sizes];
  for (const page of seen.page === ANY_PAGE.page ? [ANY_PAGE] : [seen, ANY_PAGE]) {
    const index = kept.findIndex(
      (size) => size.shape === seen.shape && size.viewportClass === group && size.page === page.page,
    );
    const [known] = index < 0 ? [] : kept.splice(index, 1);
    kept.push(updated(known, { ...seen, site: page.site, section: page.section, page: page.page }));
  }
  return kept.slice(-MAX_SIZES);
}

/**
 * The size for a page in one class of viewport: its own, else the usual one in its section, else the largest on any
 * page. A site that has never reported the image gets none.
 */
export function sizeFor(
  sizes: readonly LearnedSize[],
  shape: number,
  group: number,
  page: Page,
): LearnedSize | undefined {
  let onAnyPage: LearnedSize | undefined;
  let inSection: LearnedSize[] | undefined;
  let isKnownSite = false;
  for (const size of sizes) {
    if (size.shape !== shape || size.viewportClass !== group) continue;
    if (size.page === page.page) return size;
    if (size.page === ANY_PAGE.page) onAnyPage = size;
    else if (size.section === page.section) (inSection ??= []).push(size);
    isKnownSite ||= size.site === page.site;
  }
  if (inSection) return inSection.sort((a, b) => a.width - b.width)[inSection.length >> 1];
  return isKnownSite ? onAnyPage : undefined;
}

/** For a class that has not been reported, the larger guess from the two next to it. */
export function sizeNear(
  sizes: readonly LearnedSize[],
  shape: number,
  viewport: number,
  page: Page,
): LearnedSize | undefined {
  const group = viewportClass(viewport);
  const [below, above] = [sizeFor(sizes, shape, group - 1, page), sizeFor(sizes, shape, group + 1, page)];
  return below && above ? (widthAt(below, viewport) > above.width ? below : above) : (below ?? above);
}

/** Whether another page would get a clearly different size, so that a browser must not reuse the answer there. */
export function differsByPage(sizes: readonly LearnedSize[], chosen: LearnedSize): boolean {
  for (const size of sizes) {
    const isRival = size.shape === chosen.shape && size.viewportClass === chosen.viewportClass;
    if (isRival && Math.min(size.width, chosen.width) < Math.max(size.width, chosen.width) * ANOTHER_USE)
      return true;
  }
  return false;
}

/**
 * What the script is told of a size, so that it reports only news. While a size is disputed it is told nothing, and
 * then every view reports, those that agree too.
 */
export function summaryOf(size: LearnedSize, page: Page, now: () => number): string {
  // A size that is borrowed from other pages is not the one that this page's report would change.
  const isOwn = size.page === page.page;
  const isQuiet = isOwn && size.isMixed && now() - size.confirmedAt < SHRINK_AFTER.minutes;
  const isDisputed = isOwn && size.smallerCount >= (isQuiet ? SHRINK_AFTER.reports / 2 : 1);
  return isDisputed ? '' : ` ${size.viewport}:${size.width}${isQuiet ? '+' : ''}`;
}
