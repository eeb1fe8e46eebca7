// Where an image is on a site's page, and so how soon it should load. All of it is pure.

/** Classes of viewport are as `viewportClass` gives them. */
export interface Placement {
  /** The classes in which it is the page's largest paint, and those in which it is in the first screen. */
  readonly largestIn: readonly number[];
  readonly firstIn: readonly number[];
  /** Where it is the largest paint and is found late: a class, and a hash of the page's query. */
  readonly preloadIn: readonly (readonly [group: number, query: number])[];
}

/** What one report says of one image. */
export interface Placing {
  readonly group: number;
  readonly query: number;
  readonly isInFirstScreen?: boolean;
  readonly isLargest?: boolean;
  /** It is the largest paint, and the browser found it late. */
  readonly isLate?: boolean;
}

export const MAX_PRELOADS = 64;

const NOWHERE: Placement = { largestIn: [], firstIn: [], preloadIn: [] };

function withOrWithout(
  groups: readonly number[],
  group: number,
  isIn: boolean | undefined,
): readonly number[] {
  if (isIn === undefined) return groups;
  return [...groups.filter((one) => one !== group), ...(isIn ? [group] : [])].sort((a, b) => a - b);
}

/** The latest report counts, since a wrong one costs little and the next visitor corrects it. */
export function withPlacing(
  known = NOWHERE,
  { group, query, isInFirstScreen, isLargest, isLate = false }: Placing,
): Placement {
  const isOutdated = isLargest === false || isLate;
  const kept = known.preloadIn.filter(
    ([itsGroup, itsQuery]) => !(isOutdated && itsGroup === group && itsQuery === query),
  );
  const preloadIn = isLate ? [...kept.slice(1 - MAX_PRELOADS), [group, query] as const] : kept;
  return {
    largestIn: withOrWithout(known.largestIn, group, isLargest),
    firstIn: withOrWithout(known.firstIn, group, isLargest === true || isInFirstScreen),
    preloadIn,
  };
}

/** An attribute holds for every viewport, so an image gives way only if none has it in the first screen. */
export function priorityOf(placement: Placement | undefined): 'high' | 'low' | undefined {
  if (!placement) return undefined;
  return placement.largestIn.length > 0 ? 'high' : placement.firstIn.length > 0 ? undefined : 'low';
}

/** For the script: `!<class>` where it is the largest, `^<class>` where it is in the first screen, or else `_`. */
export function placesOf(placement: Placement | undefined): string {
  if (!placement) return '';
  const { largestIn, firstIn } = placement;
  return (
    [...largestIn.map((group) => ` !${group}`), ...firstIn.map((group) => ` ^${group}`)].join('') || ' _'
  );
}
