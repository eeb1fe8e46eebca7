// Combines what was learned of a page and of a slot into one `<img>`'s candidates and sizes. All of it is pure.
import { neededPixels, WHOLE } from '../../drawn-size.js';
import type { LearnedImage, Scalable } from '../../learning/learned-image.js';
import { offeredWidths, pixelsAt, usualDensities } from '../../learning/offered-widths.js';
import type { Prediction, Room } from '../../learning/slot.js';
import { shareOf } from '../../slots.js';
import { sizesBeforeOwn, sizesFor, sizesForAnySource } from './sizes-attribute.js';
import { type Candidate, candidatesFor } from './srcset.js';

export interface Evidence {
  /** What this page has reported of this image, and what is known of its slot. */
  readonly own?: LearnedImage;
  readonly slot?: Prediction;
  /** Present if the page gives the image its own `srcset` of widths. */
  readonly list?: { readonly sizes?: string };
  /** The density of the file in use, if the page gives the image a `srcset` of densities. */
  readonly density?: number;
  readonly isOnOtherHost?: boolean;
  readonly ownWidth: number;
  /** Width over height, from the tag's attributes. */
  readonly ratio?: number;
  /** The source's size. It is null for a file that is never scaled, and absent for a file not yet seen. */
  readonly file?: Scalable | null;
}

export interface ExpectedImage {
  /** If the page has its own `srcset` of widths, the candidates are appended to it, and `sizes` go before the page's. */
  readonly candidates?: readonly Candidate[];
  readonly sizes?: string;
  /** For the script, which reports only what differs: the use, then `<viewport>:<width><shape>` for each size. */
  readonly summary: string;
}

/** The width over height that is assumed for a photograph which has not been seen yet. */
const USUAL_RATIO = 1.5;

/** An image this narrow is a tracking pixel, whose request must reach its host unchanged. */
const COUNTER_WIDTH = 2;

/** In each class of viewport the page's own report counts, and otherwise the slot's. */
function roomsOf({ own, slot, list, ownWidth }: Evidence): Room[] {
  const reported = own?.use === (list ? 'list' : 'image') ? own.sizes : [];
  const most = slot?.followsWidth && ownWidth > 0 ? Math.ceil(ownWidth) : WHOLE;
  // A guessed slot is not used with a page's own `srcset`, where it could make the browser choose a heavier file.
  const isUsable = slot?.wholeVotes === 0 && !(slot.isGuess && (list !== undefined || reported.length > 0));
  const inSlot = (isUsable ? slot.rooms : [])
    .filter((room) => !reported.some((size) => size.viewportClass === room.viewportClass))
    .map((room) => ({ ...room, width: Math.min(room.width, most) }));
  return [...reported.map((size) => ({ ...size, shape: '' })), ...inSlot].sort(
    (a, b) => a.viewport - b.viewport,
  );
}

function drawnIn(room: Room, ratio: number): Room {
  return { ...room, width: Math.min(WHOLE, Math.ceil(room.width * shareOf(room.shape, ratio))) };
}

/** A `cover` image that is drawn wider than the viewport needs fewer pixels, so its box is stated as less tall. */
function shapeAt(room: Room, density: number): string {
  if (!room.shape.startsWith('c')) return room.shape;
  const drawn = drawnIn(room, USUAL_RATIO);
  const share = neededPixels(drawn, density) / (drawn.width * density);
  return `c${Math.ceil(Number(room.shape.slice(1)) * share)}`;
}

/** The source's proportions are unknown, so each URL carries the box's shape, and the server works the width out. */
function candidatesForAnySource(rooms: readonly Room[], maxWidth: number): Candidate[] {
  const file = { width: maxWidth, height: maxWidth, isHeavy: false };
  const offered = offeredWidths({ use: 'image', sizes: rooms, file }, maxWidth);
  const choices = rooms.flatMap((room) =>
    usualDensities(room).map((density) => ({
      width: offered.find(({ width }) => width >= pixelsAt(room, density))?.width,
      shape: shapeAt(room, density),
    })),
  );
  return offered.map(({ width, isDense }) => {
    const chosenBy = choices.filter((choice) => choice.width === width);
    const shapes = (chosenBy.length > 0 ? chosenBy : choices).map(({ shape }) => shape);
    const [shape] = shapes.sort(
      (a, b) => shareOf(b, 4) + shareOf(b, 0.25) - shareOf(a, 4) - shareOf(a, 0.25),
    );
    return { width, isDense, shape, pixels: width };
  });
}

/**
 * For an image with the page's own `srcset`. Unless CSS fixes the box, the page's `sizes` may set its width. So a slot
 * overrides them only for a fixed box, or where they are just the default `100vw`.
 */
function forOwnList(
  { own, list, ratio = USUAL_RATIO }: Evidence,
  rooms: readonly Room[],
  maxWidth: number,
): Omit<ExpectedImage, 'summary'> {
  const { sizes = '100vw' } = list ?? {};
  const bounded = rooms.filter(({ width }) => width < WHOLE);
  const held = bounded.filter(
    ({ isFixed, width, viewport, viewportClass }) =>
      isFixed ||
      (sizes.trim() === '100vw' && width <= viewport) ||
      own?.sizes.some((size) => size.viewportClass === viewportClass),
  );
  const candidates = candidatesForAnySource(bounded, maxWidth).slice(0, -1);
  return {
    candidates: candidates.map((one) => ({
      ...one,
      pixels: Math.ceil(one.width * shareOf(one.shape ?? '', ratio)),
    })),
    sizes: /^\s*auto/i.test(sizes)
      ? undefined
      : sizesBeforeOwn(held.map((room) => drawnIn(room, ratio))) || undefined,
  };
}

export function expectedImage(evidence: Evidence, maxWidth: number): ExpectedImage {
  const { own, slot, list, density = 1, file, isOnOtherHost } = evidence;
  if (own?.use === 'whole') return { summary: 'whole *' };
  const rooms = own?.use === 'background' ? [] : roomsOf(evidence);
  // Guessed sizes are left out of the summary, so that the script reports what it measures.
  const isGuess = slot?.isGuess === true && !own?.sizes.length;
  const told = (isGuess ? [] : rooms).map(
    ({ viewport, width, shape, isDisputed }) => ` ${viewport}:${width}${shape}${isDisputed ? '?' : ''}`,
  );
  const summary = (list ? 'list' : 'image') + told.join('');
  if (rooms.every(({ width }) => width <= COUNTER_WIDTH)) return { summary };
  if (list) return { summary, ...forOwnList(evidence, rooms, maxWidth) };
  // The files in a list of densities may not be in proportion, so only a box that CSS fixes is safe to size.
  if (file === null || (density > 1 && !rooms.every(({ isFixed }) => isFixed))) return { summary };
  if (!file || density > 1)
    return {
      summary,
      candidates: candidatesForAnySource(rooms, maxWidth),
      sizes: sizesForAnySource(rooms, maxWidth),
    };
  const sizes = rooms.map((room) => drawnIn(room, file.width / file.height));
  return {
    summary,
    candidates: candidatesFor(sizes, file, maxWidth, !isOnOtherHost),
    sizes: sizesFor(sizes, file.width),
  };
}
