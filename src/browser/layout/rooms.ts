// With `--site`: measures a slot's room, which is the greatest width that CSS allows any image there.
import { WHOLE } from '../../drawn-size.js';
import type { SlotPath } from '../../slots.js';
import { type Box, boxesAt, scaleOf } from './measure.js';
import { isSampled, reportSlot } from './report.js';
import { ownWidth, slotPathOf } from './slot-paths.js';
import type { Use } from './uses.js';

/** An `<img>` that has just been measured. */
export interface Occupant extends Use {
  /** The image is not drawn at the size that the server expected. */
  readonly isNews: boolean;
  readonly isFixed?: boolean;
  /** The image has the page's own `srcset`, and the page's `sizes` must stay. */
  readonly keepsOwnSizes?: boolean;
}

/** The probes are a very wide image and a very tall one. A box that is over `unbounded` has no limit of its own. */
const PROBE = { pixels: 6000, ratio: 4, unbounded: 5000, atOnce: 100 };

/** For this page in this viewport: by slot, the widest box so far, and the elements that have been probed. */
let view = '';
let widest = new Map<string, number>();
let probed = new WeakSet<Element>();

function shapeOf([width, height]: Box, [tallWidth, tallHeight]: Box, fit: string): string {
  const percent = (length: number): number => Math.min(9999, Math.ceil((100 * length) / width));
  if (fit === 'cover' && height > width / PROBE.ratio + 2) return `c${percent(height)}`;
  const isHeldByHeight =
    tallWidth < width - 1 || (/contain|down/.test(fit) && tallHeight < (width - 1) * PROBE.ratio);
  return isHeldByHeight ? `f${percent(tallHeight)}` : '';
}

async function probe(occupants: readonly (Occupant & { path: SlotPath })[], viewport: number): Promise<void> {
  const shaped = (ratio: number): (Occupant & { ratio: number })[] =>
    occupants.map((one) => ({ ...one, ratio }));
  const natural = (): number => PROBE.pixels;
  const wide = await boxesAt(shaped(PROBE.ratio), natural);
  const tall = await boxesAt(shaped(1 / PROBE.ratio), natural);
  const statesWidth = occupants.some(({ element }) => ownWidth(element));
  const narrowed = statesWidth ? await boxesAt(shaped(PROBE.ratio), natural, () => 1) : wide;
  const widened = statesWidth ? await boxesAt(shaped(PROBE.ratio), natural, natural) : wide;
  const rooms = occupants.flatMap(({ element, path, isFixed = false, keepsOwnSizes }, index) => {
    const box = wide[index] ?? [0, 0];
    // A wider image never gets a narrower box, so this result means that the probe failed.
    if (!box[0] || box[0] < element.clientWidth - 1) return [];
    const fit = getComputedStyle(element).objectFit;
    const followsWidth = ownWidth(element) > 0 && (narrowed[index]?.[0] ?? 0) < box[0] - 1;
    const most = Math.max(box[0], followsWidth ? (widened[index]?.[0] ?? 0) : 0);
    const isWhole = keepsOwnSizes === true || fit === 'none';
    const width = isWhole || most > PROBE.unbounded ? WHOLE : Math.ceil(most * scaleOf(element));
    const shape = isWhole || (width === WHOLE && !followsWidth) ? '' : shapeOf(box, tall[index] ?? box, fit);
    return {
      path,
      room: { width: Math.min(WHOLE, width), shape, isFixed, followsWidth: followsWidth && !isWhole },
    };
  });
  for (const { path, room } of rooms.sort((a, b) => a.room.width - b.room.width)) {
    const name = path.join(' ');
    if (room.width < (widest.get(name) ?? 0) - 1) continue;
    widest.set(name, room.width);
    reportSlot(viewport, { path, room });
  }
}

/** Reports each slot with an image of unexpected size. A slot's images are probed together, as they may share a row. */
export async function checkRooms(occupants: readonly Occupant[], viewport: number): Promise<void> {
  if (view !== location.pathname + String(viewport))
    [view, widest, probed] = [location.pathname + String(viewport), new Map<string, number>(), new WeakSet()];
  const placed = occupants.flatMap((one) => {
    const path = probed.has(one.element) ? undefined : slotPathOf(one.element);
    return path ? { ...one, path, name: path.join(' ') } : [];
  });
  const news = new Set(placed.filter(({ isNews }) => isNews || isSampled).map(({ name }) => name));
  const isKnown = ({ name, element }: (typeof placed)[number]): boolean =>
    element.clientWidth <= (widest.get(name) ?? 0);
  const open = new Set(placed.filter((one) => news.has(one.name) && !isKnown(one)).map(({ name }) => name));
  const unprobed = placed.filter(({ name }) => open.has(name));
  for (const { name, element } of placed)
    widest.set(name, Math.max(widest.get(name) ?? 0, element.clientWidth));
  for (const { element } of unprobed) probed.add(element);
  while (unprobed.length > 0) await probe(unprobed.splice(0, PROBE.atOnce), viewport);
}
