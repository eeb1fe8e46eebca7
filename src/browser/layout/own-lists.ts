// On a whole site: an `<img>` with the page's own `srcset`, whose `sizes` may ask for more than its box needs.
import { viewportClass, WHOLE } from '../../drawn-size.js';
import { isCandidate } from './context.js';
import { isAsLearned } from './decision.js';
import { expectedOf, told } from './manifest.js';
import { boxesAt, boxOf, fitted, isSameBox, scaleOf } from './measure.js';
import { hasReported, report } from './report.js';
import type { Occupant } from './rooms.js';
import { hasLearnedSizes, quietly, release } from './srcset.js';
import type { Use } from './uses.js';

/** Our `sizes` allow a tenth too few pixels. The page's own are worth changing only if they give a sixth too many. */
const SHARE = { least: 0.88, wasteful: 0.85 };

/** Each element's state when it was last looked at. */
const checked = new WeakMap<Element, string>();

/** The width of the file that the browser chose, which is often well above what `sizes` asked for. */
function chosenPixels({ srcset, currentSrc }: HTMLImageElement): number {
  const candidates = [...srcset.matchAll(/([^\s,]\S*)\s+(\d+)w/g)];
  return Number(
    candidates.find(([, url = '']) => new URL(url, document.baseURI).href === currentSrc)?.[2] ?? 0,
  );
}

export async function checkOwnLists(
  uses: readonly Use[],
  viewport: number,
  again: () => void,
): Promise<Occupant[]> {
  const lists = uses.flatMap((use) => {
    const { element } = use;
    const { naturalWidth: natural, naturalHeight, src, sizes, srcset } = element;
    const state = [boxOf(element), viewport, sizes, srcset].join();
    const isPlain = /\dw\s*(,|$)/.test(srcset) && !/^\s*auto/i.test(sizes) && !element.closest('picture');
    if (!isPlain || !natural || !element.offsetWidth || !isCandidate(src) || checked.get(element) === state)
      return [];
    checked.set(element, state);
    return { ...use, natural, ratio: natural / naturalHeight, box: boxOf(element) };
  });
  if (lists.length === 0) return [];
  // Only the largest use of an image is reported.
  lists.sort((a, b) => b.box[0] - a.box[0]);
  const larger = await boxesAt(lists, ({ natural }) => natural * 2);
  const smaller = await boxesAt(lists, ({ box }) => box[0] / 2);
  return lists.flatMap(({ element, shown, natural, ratio, box }, index) => {
    const { use, learned: inRooms = [] } = told(element.src) ?? {};
    const learned = expectedOf(inRooms, ratio);
    const drawn = Math.ceil(fitted(box, getComputedStyle(element).objectFit, ratio) * scaleOf(element));
    const isOurs =
      hasLearnedSizes(element) &&
      learned.some(
        (text) => viewportClass(parseFloat(text)) === viewportClass(viewport) && !text.includes(`:${WHOLE}`),
      );
    const isHeld = isSameBox(larger[index] ?? box, box);
    const isShort =
      natural < drawn * SHARE.least &&
      !(isHeld && chosenPixels(element) >= drawn * devicePixelRatio * SHARE.least);
    if ((isOurs && !isHeld) || (hasLearnedSizes(element) && (isShort || use !== 'list'))) {
      quietly(element, () => {
        release(element);
      });
      element.decode().then(again, again);
      return [];
    }
    const width = isHeld && (isOurs || drawn < natural * SHARE.wasteful) ? drawn : WHOLE;
    const isNews = use !== 'whole' && (use !== 'list' || !isAsLearned({ full: 0, learned }, viewport, width));
    const isFixed = isHeld && isSameBox(smaller[index] ?? [0, 0], box);
    report(element.src, viewport, width, isNews, { use: 'list', isFixed: isFixed && width < WHOLE });
    // Where the page's `sizes` make the box, or ask for less than it, the slot's other images keep theirs.
    return {
      element,
      shown,
      isNews: isNews && hasReported(element.src),
      isFixed,
      keepsOwnSizes: !isFixed || (!isOurs && natural < drawn * SHARE.least),
    };
  });
}
