export interface Fragment {
  readonly url: string;
  readonly maxWidth: number;
  readonly minDensity: number;
}

/** Reads `/small.html 600w, /sharp.html 600w 2x, /usual.html`. An entry with a malformed condition is left out. */
export function parseFragments(list: string): Fragment[] {
  return list.split(/,\s+|(?<=\s[\d.]+[wx]),/).flatMap((entry) => {
    const [url = '', ...conditions] = entry.trim().split(/\s+/);
    if (url === '' || !conditions.every((condition) => /^[\d.]+[wx]$/.test(condition))) return [];
    const amount = (unit: string, otherwise: string): number =>
      parseFloat(conditions.find((text) => text.endsWith(unit)) ?? otherwise);
    return [{ url, maxWidth: amount('w', 'Infinity'), minDensity: amount('x', '0') }];
  });
}

/** Of those that fit, the one for the narrowest viewport, and then for the highest density. */
export function chooseFragment(
  fragments: readonly Fragment[],
  width: number,
  density: number,
): Fragment | undefined {
  return fragments
    .filter(({ maxWidth, minDensity }) => width <= maxWidth && density >= minDensity)
    .sort((a, b) => (a.maxWidth === b.maxWidth ? b.minDensity - a.minDensity : a.maxWidth - b.maxWidth))[0];
}
