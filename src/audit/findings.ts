// Sums up an audit's results, in the same way for the terminal and for the report. All of it is pure.
import type { Device } from './devices.js';
import type { Difference } from './differences.js';
import type { HeavyImage } from './left-alone.js';

export interface Figures {
  readonly imageBytes: number;
  readonly largestPaintMs?: number;
}

/** One page on one screen. */
export interface Result {
  readonly url: URL;
  readonly screen: Device['name'];
  readonly before: Figures;
  readonly after: Figures;
  readonly differences: readonly Difference[];
  readonly heavy: readonly HeavyImage[];
  readonly screenshots: readonly [before: Buffer, after: Buffer];
}

export interface Findings {
  readonly site: string;
  readonly results: readonly Result[];
  /** Sentences on what could not be measured as usual. */
  readonly notes: readonly string[];
}

export function pathOf({ url }: Pick<Result, 'url'>): string {
  return url.pathname + url.search;
}

export function seconds({ largestPaintMs }: Figures): string {
  return largestPaintMs === undefined ? '–' : `${(largestPaintMs / 1000).toFixed(1)} s`;
}

/** Such as `−82%`. */
export function change(before: number, after: number): string {
  const percent = before === 0 ? 0 : Math.round(100 * (after / before - 1));
  return `${percent < 0 ? '−' : percent > 0 ? '+' : ''}${Math.abs(percent)}%`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** The bytes of all the pages together, and their median largest paint. */
export function totalOf(results: readonly Result[], side: 'before' | 'after'): Figures {
  const isTimed = ({ before, after }: Result): boolean =>
    Boolean(before.largestPaintMs && after.largestPaintMs);
  const times = results
    .filter(isTimed)
    .map((result) => result[side].largestPaintMs ?? 0)
    .sort((a, b) => a - b);
  return {
    imageBytes: results.reduce((sum, result) => sum + result[side].imageBytes, 0),
    largestPaintMs: times[times.length >> 1],
  };
}

/** Each difference once, with the screens that have it. */
export function differencesOf(results: readonly Result[]): { page: string; screens: string; text: string }[] {
  const found = new Map<string, { page: string; screens: string; text: string }>();
  for (const result of results)
    for (const { text } of result.differences) {
      const key = `${pathOf(result)} ${text}`;
      const screens = [found.get(key)?.screens, result.screen].filter(Boolean).join(', ');
      found.set(key, { page: pathOf(result), screens, text });
    }
  return [...found.values()];
}

/** The heavy images that have one reason, the heaviest first. */
export function heavyByReason(
  results: readonly Result[],
): { why: string; images: HeavyImage[]; bytes: number }[] {
  const all = results.flatMap(({ heavy }) => heavy).sort((a, b) => b.bytes - a.bytes);
  const distinct = all.filter((image) => all.find(({ url }) => url === image.url) === image);
  return [...new Set(distinct.map(({ why }) => why))].map((why) => {
    const images = distinct.filter((image) => image.why === why);
    return { why, images, bytes: images.reduce((sum, { bytes }) => sum + bytes, 0) };
  });
}
