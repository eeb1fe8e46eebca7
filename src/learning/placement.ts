// Whether an image is its page's largest paint, and so how soon it should load. All of it is pure.

/** Classes of viewport are as `viewportClass` gives them. */
export interface Placement {
  /** The classes in which the image is the page's largest paint. */
  readonly largestIn: readonly number[];
  /**
   * The classes in which the browser finds the image late, so that it needs a preload, each with a hash of the page's
   * query.
   */
  readonly preloadIn: readonly (readonly [group: number, query: number])[];
  /** Another image was the largest before, so this many more visitors must agree before this one is preloaded. */
  readonly doubt?: number;
}

/** What one report says of one image. */
export interface Placing {
  readonly group: number;
  readonly query: number;
  readonly isLargest: boolean;
  readonly isLate?: boolean;
  /** Another image was the largest paint until this report. */
  readonly displaces?: boolean;
}

export const MAX_PRELOADS = 64;

/**
 * How many reports must agree before a new largest image is preloaded. A hero that rotates, or follows a dark theme,
 * seldom comes up this many times in a row.
 */
const DOUBT = 5;

const NOWHERE: Placement = { largestIn: [], preloadIn: [] };

/**
 * The latest report sets the priority at once, since a wrong priority costs little. A preload waits for `doubt` to run
 * out, since a wrong preload costs a download.
 */
export function withPlacing(
  known = NOWHERE,
  { group, query, isLargest, isLate, displaces }: Placing,
): Placement {
  const doubt = displaces ? DOUBT : Math.max(0, (known.doubt ?? 0) - 1);
  const isPreloaded = isLargest && isLate === true && doubt === 0;
  const kept = known.preloadIn.filter(
    ([itsGroup, itsQuery]) => !((!isLargest || isPreloaded) && itsGroup === group && itsQuery === query),
  );
  const others = known.largestIn.filter((one) => one !== group);
  return {
    largestIn: isLargest ? [...others, group].sort((a, b) => a - b) : others,
    preloadIn: isPreloaded ? [...kept.slice(1 - MAX_PRELOADS), [group, query]] : kept,
    doubt: doubt || undefined,
  };
}
