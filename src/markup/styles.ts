/** A style or size name, read as `<width>x[<height>][_<label>][_2x]`. */
export interface StyleName {
  readonly width: number;
  readonly height?: number;
  /** Absent when the name has no label; empty when it ends in a bare underscore. */
  readonly label?: string;
  readonly retina: boolean;
}

export interface StyleQuery {
  readonly styles: readonly string[];
  /** Such as `720x`, `400x300_crop` or `800x@1200`. */
  readonly size: string;
  /** The window's width in CSS pixels; null or 0 when it is not known. */
  readonly viewport?: number | null;
  readonly retina?: boolean;
  /** Sizes for narrow screens, by the widest resolution that each applies to. */
  readonly alternatives?: Readonly<Record<string, string>> | null;
  readonly baseResolution?: number;
  readonly supportedResolutions?: readonly number[];
}

export const BASE_RESOLUTION = 1440;
const SUPPORTED_RESOLUTIONS = [480, 768, 1024, 1280, 1440, 1600, 1920, 2048, 3200, 3840] as const;

const RATIO_TOLERANCE = 0.1;

export function parseStyleName(name: string): StyleName | undefined {
  const match = /^(\d+)x(\d+)?(?:_(?!2x$)(\w*?))?(_2x)?$/i.exec(name);
  if (!match) return undefined;
  const [, width, height, label, retina] = match;
  return { width: Number(width), height: Number(height) || undefined, label, retina: retina !== undefined };
}

/** Splits `800x@1200` into its name and its own base resolution. */
export function splitBase(size: string): { name: string; base?: number } {
  const [, name, base] = /^(.+)@(\d+)$/.exec(size) ?? [];
  return name === undefined ? { name: size } : { name, base: Number(base) };
}

/** The smallest step at or above `width`, or the largest if there is none. `steps` is in ascending order. */
export function snapUp(steps: readonly number[], width: number): number {
  for (const step of steps) if (step >= width) return step;
  return steps.at(-1) ?? width;
}

/** The alternative with the smallest key at or above `viewport`, if there is one. */
export function alternativeAt(
  alternatives: StyleQuery['alternatives'],
  viewport: number,
): string | undefined {
  const fitting = Object.entries(alternatives ?? {}).filter(([key]) => Number(key) >= viewport);
  return fitting.sort(([a], [b]) => Number(a) - Number(b))[0]?.[1];
}

function suits(style: StyleName, wanted: StyleName): boolean {
  if (style.retina) return false;
  if (wanted.label !== undefined && wanted.label !== (style.label ?? '')) return false;
  if (wanted.height === undefined) return true;
  if (style.height === undefined) return false;
  return Math.abs(style.width / style.height - wanted.width / wanted.height) <= RATIO_TOLERANCE;
}

function narrowestFitting(styles: readonly string[], wanted: StyleName, width: number): string | undefined {
  const candidates = styles
    .flatMap((name) => {
      const style = parseStyleName(name);
      return style && suits(style, wanted) ? [{ name, width: style.width }] : [];
    })
    .sort((a, b) => a.width - b.width);
  return (candidates.find((style) => style.width >= width) ?? candidates.at(-1))?.name;
}

/** The style that the Artwork gem (0.7) would choose, or null when none suits. */
export function chooseStyle(query: StyleQuery): string | null {
  const { styles, baseResolution = BASE_RESOLUTION, supportedResolutions = SUPPORTED_RESOLUTIONS } = query;
  const ascending = [...supportedResolutions].sort((a, b) => a - b);
  const resolution = query.viewport ? snapUp(ascending, query.viewport) : baseResolution;
  const { name, base = baseResolution } = splitBase(
    alternativeAt(query.alternatives, resolution) ?? query.size,
  );
  const wanted = parseStyleName(name);
  const choice = wanted ? narrowestFitting(styles, wanted, (wanted.width * resolution) / base) : name;
  if (choice === undefined) return null;
  return query.retina && styles.includes(`${choice}_2x`) ? `${choice}_2x` : choice;
}
