// With `--site`: checks images with the page's own `srcset` of widths, which may ask for more than the box needs.
import { viewportClass, WHOLE } from '../../drawn-size.js';
import { offerOf } from '../../own-srcset.js';
import { isCandidate } from './context.js';
import { isAsLearned } from './decision.js';
import { expectedOf, manifestEntryOf } from './manifest.js';
import { boxesAt, boxOf, fitted, isSameBox, scaleOf } from './measure.js';
import { hasReported, report } from './report.js';
import type { Occupant } from './rooms.js';
import { resolved } from './script-url.js';
import {
  chosenFrom,
  hasAddedCandidates,
  hasLearnedSizes,
  hasOwnSrcset,
  holderOf,
  originalOf,
  ownListIn,
  quietly,
  release,
} from './srcset.js';
import type { Use } from './uses.js';

/** An image is too small below this share of its drawn width. Our `sizes` deliberately allow a tenth too few pixels. */
const LEAST_SHARE = 0.88;

/** Each element's state when it was last looked at. */
const checked = new WeakMap<Element, string>();

export function hasListOfWidths(image: HTMLImageElement): boolean {
  return hasOwnSrcset(image) && /\dw\s*(,|$)/.test(holderOf(image).srcset);
}

/** The URL that the server knows an image by. */
export function nameOf(image: HTMLImageElement): string {
  if (!hasListOfWidths(image)) return image.currentSrc ? originalOf(image.currentSrc) : image.src;
  const holder = holderOf(image);
  return (holder === image && image.src) || resolved(offerOf(undefined, ownListIn(holder.srcset))?.url ?? '');
}

export async function checkOwnLists(
  uses: readonly Use[],
  viewport: number,
  again: () => void,
): Promise<Occupant[]> {
  const lists = uses.flatMap((use) => {
    const { element } = use;
    const { naturalWidth: natural, naturalHeight } = element;
    const [{ sizes, srcset }, name] = [holderOf(element), nameOf(element)];
    const state = [boxOf(element), viewport, visualViewport?.scale, scaleOf(element), sizes, srcset].join();
    if (!natural || !element.offsetWidth || !isCandidate(name) || checked.get(element) === state) return [];
    checked.set(element, state);
    return { ...use, name, natural, ratio: natural / naturalHeight, box: boxOf(element) };
  });
  if (lists.length === 0) return [];
  // Only the largest use of an image is reported.
  lists.sort((a, b) => b.box[0] - a.box[0]);
  const larger = await boxesAt(lists, ({ natural }) => natural * 2);
  const smaller = await boxesAt(lists, ({ box }) => box[0] / 2);
  return lists.flatMap(({ element, shown, name, natural, ratio, box }, index) => {
    const holder = holderOf(element);
    const { use, learned: inRooms = [] } = manifestEntryOf(name) ?? {};
    const learned = expectedOf(inRooms, ratio);
    const drawn = Math.ceil(fitted(box, getComputedStyle(element).objectFit, ratio) * scaleOf(element));
    const isOurs =
      hasLearnedSizes(holder) &&
      learned.some(
        (text) => viewportClass(parseFloat(text)) === viewportClass(viewport) && !text.includes(`:${WHOLE}`),
      );
    const isHeld = isSameBox(larger[index] ?? box, box);
    const { top, bottom } = element.getBoundingClientRect();
    const least = drawn * LEAST_SHARE * (bottom > 0 && top < innerHeight ? (visualViewport?.scale ?? 1) : 1);
    // The file that the browser chose is often well above what `sizes` asked for.
    const isShort =
      natural < least && !(isHeld && (chosenFrom(holder, element)?.width ?? 0) >= least * devicePixelRatio);
    const isWrong = hasLearnedSizes(holder)
      ? (isOurs && !isHeld) || isShort || use === 'whole'
      : hasAddedCandidates(holder) && isShort;
    if (isWrong) {
      quietly(element, () => {
        release(element);
      });
      element.decode().then(again, again);
      return [];
    }
    // Keep the page's `sizes` if they set the box's width, or ask for less than the box.
    const keepsOwnSizes = !isHeld || (!isOurs && natural < drawn * LEAST_SHARE);
    const width = keepsOwnSizes ? WHOLE : drawn;
    const isNews = use !== 'whole' && (use !== 'list' || !isAsLearned({ full: 0, learned }, viewport, width));
    const isFixed = !keepsOwnSizes && isSameBox(smaller[index] ?? [0, 0], box);
    report(name, viewport, width, isNews, { use: 'list', isFixed });
    return { element, shown, isNews: isNews && hasReported(name), isFixed, keepsOwnSizes };
  });
}
