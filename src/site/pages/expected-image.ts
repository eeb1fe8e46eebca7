// Puts together what a page and its template say of one `<img>`. All of it is pure.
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
  /** Present if the page gives it a list of widths. */
  readonly list?: { readonly sizes?: string };
  /** That of its file, if the page gives it a list of densities. */
  readonly density?: number;
  readonly isOnOtherHost?: boolean;
  readonly ownWidth: number;
  /** Its width over its height, by its attributes. */
  readonly ratio?: number;
  /** It is null for a file that is never scaled, and absent for one that has not passed through yet. */
  readonly file?: Scalable | null;
}

export interface ExpectedImage {
  /** If the page gives a list of widths, these go after its own, and the sizes go before its own. */
  readonly candidates?: readonly Candidate[];
  readonly sizes?: string;
  /** For the script, so that it reports only news: the use, and then `<viewport>:<width><shape>` for each size. */
  readonly summary: string;
}

/** Stands for the shape of a photograph that has not been seen. */
const USUAL_RATIO = 1.5;

/** A box this small is a counter's, and its request must reach its host as it is. */
const COUNTER_WIDTH = 2;

/** In each class of viewport the page's own report counts, and otherwise the slot's. */
function roomsOf({ own, slot, list, ownWidth }: Evidence): Room[] {
  const reported = own?.use === (list ? 'list' : 'image') ? own.sizes : [];
  const most = slot?.followsWidth && ownWidth > 0 ? Math.ceil(ownWidth) : WHOLE;
  // A guess could make a page's own list choose a heavier file.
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

/** An image that covers more than the viewport is mostly hidden and needs fewer pixels, as a lower box would. */
function shapeAt(room: Room, density: number): string {
  if (!room.shape.startsWith('c')) return room.shape;
  const drawn = drawnIn(room, USUAL_RATIO);
  const share = neededPixels(drawn, density) / (drawn.width * density);
  return `c${Math.ceil(Number(room.shape.slice(1)) * share)}`;
}

/** The source's shape is not known, so each URL carries that of the box, and the server works the width out. */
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

/** Where CSS does not fix the box, the page's `sizes` may be what makes it. So they stay, unless they say nothing. */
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
  // The script is not told of a guess, so it reports what it finds.
  const isGuess = slot?.isGuess === true && !own?.sizes.length;
  const told = (isGuess ? [] : rooms).map(
    ({ viewport, width, shape, isDisputed }) => ` ${viewport}:${width}${shape}${isDisputed ? '?' : ''}`,
  );
  const summary = (list ? 'list' : 'image') + told.join('');
  if (rooms.every(({ width }) => width <= COUNTER_WIDTH)) return { summary };
  if (list) return { summary, ...forOwnList(evidence, rooms, maxWidth) };
  // The files of a list of densities may not be in proportion, and a box that follows them would then change.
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
