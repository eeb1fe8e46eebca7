// What a visit through Rightsize has that a visit to the plain site has not. All of it is pure.
import type { Device } from './devices.js';
import type { Box } from './in-page.js';
import { imageOf, needsOf, shownBy } from './needs.js';
import type { Visit } from './visit.js';

export interface Difference {
  readonly kind: 'moved' | 'missing' | 'blurred' | 'error';
  readonly text: string;
}

/** By kind and place, which are the same whenever a visit has the same difference. */
export type Differences = Map<string, Difference>;

type Seen = Pick<Visit, 'uses' | 'viewportWidth' | 'downloads' | 'boxes' | 'errors'>;

/** Rightsize sends up to a tenth too few pixels on purpose, which does not show. */
const ENOUGH_PIXELS = 0.87;

/** A scaled image's height is rounded, and each image's share of a pixel adds up down the page. */
const TOLERANCE_PX = { always: 2, forEachImage: 0.5 };

const MAX_TEXT = 300;

function sizeOf({ edges: [, , width, height] }: Box): string {
  return `${width} × ${height}`;
}

function movedBoxes(before: Seen, after: Seen): [string, Difference][] {
  const now = new Map(after.boxes.map((box) => [box.key, box]));
  const images = before.boxes.filter(({ label }) => /^img\b/.test(label));
  const names = new Map(before.uses.map(({ key, url }) => [key, url]));
  return before.boxes.flatMap((was): [string, Difference][] => {
    const box = now.get(was.key);
    if (!box)
      return names.has(was.key)
        ? []
        : [[`moved ${was.key}`, { kind: 'moved', text: `${was.label} is no longer shown.` }]];
    const [, top, , height] = was.edges;
    const [across = 0, down = 0, wider = 0, taller = 0] = box.edges.map(
      (edge, at) => edge - (was.edges[at] ?? 0),
    );
    const toleranceFor = (from: number, to: number): number =>
      TOLERANCE_PX.always +
      TOLERANCE_PX.forEachImage * images.filter(({ edges }) => edges[1] >= from && edges[1] < to).length;
    const name = names.has(was.key) ? `The image ${names.get(was.key) ?? ''}` : was.label;
    const isResized =
      Math.abs(wider) > TOLERANCE_PX.always ||
      (taller !== 0 && Math.abs(taller) > toleranceFor(top, top + height));
    const isShifted =
      Math.abs(across) > TOLERANCE_PX.always || (down !== 0 && Math.abs(down) > toleranceFor(0, top));
    const text = isResized
      ? `${name} is ${sizeOf(box)} px, and was ${sizeOf(was)}.`
      : `${name} has moved by ${across} px across and ${down} px down.`;
    return isResized || isShifted ? [[`moved ${was.key}`, { kind: 'moved', text }]] : [];
  });
}

function faultyImages(before: Seen, after: Seen, device: Device): [string, Difference][] {
  const now = new Map(after.uses.map((use) => [use.key, use]));
  const needs = new Map(needsOf(before, device).map(({ use, pixels }) => [use.key, pixels]));
  return before.uses.flatMap((was): [string, Difference][] => {
    const use = now.get(was.key);
    const shown = use && shownBy(use, after);
    // A background stays in its style when it fails to load.
    const hasFailed = use?.kind === 'background' && use.url === was.url && !shown && shownBy(was, before);
    if (was.width * was.height > 1 && (!use || hasFailed))
      return [[`missing ${was.key}`, { kind: 'missing', text: `The image ${was.url} is missing.` }]];
    const needed = needs.get(was.key) ?? 0;
    const isSameImage = use && (use.src ?? imageOf(use.url)) === (was.src ?? imageOf(was.url));
    if (!isSameImage || !shown?.width || shown.width >= needed * ENOUGH_PIXELS - 1) return [];
    const text = `The image ${was.url} is blurred: it has ${shown.width} pixels across, and needs ${needed}.`;
    return [[`blurred ${was.key}`, { kind: 'blurred', text }]];
  });
}

/** Times, ids and sizes differ from one visit to the next. */
function gistOf(error: string): string {
  return error.replace(/[?&]_w=\w+/g, '').replace(/\b[\da-f]{8,}\b|\d+/g, '0');
}

function newErrors(before: Seen, after: Seen): [string, Difference][] {
  const known = new Set(before.errors.map(gistOf));
  return after.errors
    .filter((error) => !known.has(gistOf(error)))
    .map((error) => [
      `error ${gistOf(error)}`,
      { kind: 'error', text: `A new error in the console: ${error.slice(0, MAX_TEXT)}` },
    ]);
}

export function differencesBetween(before: Seen, after: Seen, device: Device): Differences {
  return new Map([
    ...faultyImages(before, after, device),
    ...newErrors(before, after),
    ...movedBoxes(before, after),
  ]);
}

/**
 * What every visit through Rightsize has against every plain one, less whatever also differs between two plain visits.
 * So a carousel or an advertisement is not blamed on Rightsize.
 */
export function lastingDifferences(
  plain: readonly Seen[],
  through: readonly Seen[],
  device: Device,
): Differences {
  const [first = new Map<string, Difference>(), ...others] = plain.flatMap((before) =>
    through.map((after) => differencesBetween(before, after, device)),
  );
  const noise = plain.flatMap((one) =>
    plain.filter((other) => other !== one).map((other) => differencesBetween(one, other, device)),
  );
  return new Map(
    [...first].filter(
      ([key]) => others.every((found) => found.has(key)) && !noise.some((found) => found.has(key)),
    ),
  );
}

/** One box that changes moves all that follow it. So only the likeliest causes are named: innermost boxes, images first. */
export function inBrief(differences: Differences): Difference[] {
  const moved = [...differences].filter(([, { kind }]) => kind === 'moved');
  const resized = moved.filter(([, { text }]) => !text.includes(' has moved by '));
  const innermost = resized.filter(([key], at) => !resized[at + 1]?.[0].startsWith(`${key}/`));
  const firstShifted = moved.filter((one) => !resized.includes(one)).slice(0, 1);
  const named = [...innermost.slice(0, 3), ...firstShifted].map(([, difference]) => difference);
  const rest = moved.length - named.length;
  const others =
    rest > 0 ? [{ kind: 'moved' as const, text: `Other boxes that moved with these: ${rest}.` }] : [];
  return [...[...differences.values()].filter(({ kind }) => kind !== 'moved'), ...named, ...others];
}
