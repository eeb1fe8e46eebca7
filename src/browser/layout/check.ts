// One pass over the page's images: measures them, replaces those that are short of pixels, and reports.
import { neededPixels, WHOLE } from '../../drawn-size.js';
import { type ImageRecord, recordOf, ask, isAsLearned } from './records.js';
import { learns, maxDensity, maxWidth, originalOf, pause, steps, viewportWidth } from './context.js';
import { backgroundWidth, type Box, boxesAt, boxOf, fitted, isSameBox, scaleOf } from './measure.js';
import { fetchWider, hasOwnSrcset, refreshBackgrounds, replaceBackground, replaceImage } from './replace.js';
import { isSampled, report } from './report.js';
import type { Use } from './uses.js';

interface Measured extends Use {
  readonly record: ImageRecord;
  /** The pixels across that this use shows. */
  readonly pixels: number;
  readonly ratio: number;
  readonly box: Box;
  readonly fit: string;
  /** The pixels for each unit of natural width. Only a page's own `srcset` makes it other than 1. */
  readonly perUnit: number;
  /** Changes whenever a probe could find something else. */
  readonly snapshot: string;
  drawn: number;
  /** The box is not the one that the source itself would have, since a scaled answer has a smaller natural size. */
  isMisplaced?: boolean;
}

/** An image with this share of the pixels that it needs is not worth a second download. */
const ENOUGH = 0.98;
const PROBED_AT_ONCE = 100;

const probed = new WeakMap<Element, Measured>();

function measure(use: Use, onLoad: () => void): Measured | undefined {
  const { element, shown, computed } = use;
  const url = originalOf(shown);
  const record = recordOf(url);
  if (record.full === 0 || !element.offsetWidth || !(computed ?? element.complete)) return undefined;
  const isOwn = !computed && hasOwnSrcset(element);
  if (!record.pixels) {
    // Counting must not be what downloads it: of the images in an `image-set()`, only one is ever needed.
    if (computed && record.isCached === undefined) return undefined;
    // A background's pixels, or those of an image with a `srcset`, can be counted only on an element of our own.
    const counted =
      computed || isOwn
        ? (record.counter ??= Object.assign(new Image(), { onload: onLoad, src: url }))
        : element;
    record.pixels = counted.naturalWidth;
    if (record.pixels) record.ratio ??= counted.naturalWidth / counted.naturalHeight;
  }
  const { ratio = 1, wider } = record;
  const pixels = shown === wider?.src ? wider.naturalWidth : record.pixels;
  const box = boxOf(element);
  const snapshot = [shown, box, innerWidth, innerHeight].join();
  const last = probed.get(element);
  if (!computed && last?.snapshot === snapshot) return last;
  const fit = getComputedStyle(element).objectFit;
  const drawn = computed ? backgroundWidth(use, computed, ratio) : fitted(box, fit, ratio);
  return pixels
    ? {
        ...use,
        record,
        pixels,
        ratio,
        box,
        fit,
        drawn,
        snapshot,
        perUnit: isOwn ? pixels / element.naturalWidth : 1,
      }
    : undefined;
}

/** A box that equals the natural size proves nothing, so each is measured as the source itself would fill it. */
async function probe(uses: readonly Measured[], density: number): Promise<void> {
  const whole = ({ record, perUnit }: Measured): number => (record.full ?? 0) / perUnit;
  const intended = await boxesAt(uses, whole);
  uses.forEach((use, index) => {
    const box = intended[index] ?? use.box;
    use.isMisplaced = !isSameBox(box, use.box);
    // More pixels never shrink a box, so such a probe has failed. A box of the natural size may then follow it.
    if (box[0] >= use.box[0] - 1) use.drawn = fitted(box, use.fit, use.ratio);
    else if (Math.abs(use.drawn - use.element.naturalWidth) <= 1) use.drawn = WHOLE;
  });
  // A visitor with a plain screen gets only the drawn width, and the box must hold for them too.
  const least = await boxesAt(uses, (use) =>
    Math.min(whole(use), use.drawn * Math.min(1, density / use.perUnit) + 1),
  );
  uses.forEach((use, index) => {
    if (
      !isSameBox(least[index] ?? use.box, intended[index] ?? use.box) ||
      Math.abs(use.drawn - whole(use)) <= 1
    )
      use.drawn = WHOLE;
    probed.set(use.element, use);
  });
}

/** `seesHeaders` says whether an answer with no description is one that the screen does not size. */
export async function check(uses: readonly Use[], seesHeaders: boolean, again: () => void): Promise<void> {
  const viewport = viewportWidth();
  const density = Math.min(devicePixelRatio, maxDensity);
  const measured: Measured[] = [];
  for (const use of uses) {
    const found = measure(use, again);
    if (found) measured.push(found);
    await pause();
  }
  // A box that is as it was learned, and narrower than its image, has nothing to show a probe.
  const unprobed = measured.filter(
    (use) =>
      learns &&
      !use.computed &&
      use.record.full &&
      probed.get(use.element) !== use &&
      (isSampled ||
        use.drawn > use.element.naturalWidth - 1 ||
        !isAsLearned(use.record, viewport, use.drawn)),
  );
  while (unprobed.length > 0) await probe(unprobed.splice(0, PROBED_AT_ONCE), Math.max(1, density));

  const unknown: string[] = [];
  // The largest use of each image comes first, so that it is downloaded once.
  for (const use of measured.sort((a, b) => b.drawn - a.drawn)) {
    const { element, shown, computed, record, pixels } = use;
    const { full, wider, isCached } = record;
    const url = originalOf(shown);
    const width = Math.min(WHOLE, Math.ceil(use.drawn * scaleOf(element)));
    // Pinching enlarges only what is in view, and is no fact about the page.
    const { top, bottom } = element.getBoundingClientRect();
    const pinch = bottom > 0 && top < innerHeight ? Math.max(1, visualViewport?.scale ?? 1) : 1;
    const needed = Math.ceil(
      Math.min(neededPixels({ viewport, width }, density) * pinch, full ?? WHOLE, maxWidth),
    );
    const isShort = pixels < needed * (use.isMisplaced ? 1 : ENOUGH);
    const isNews = learns && !isAsLearned(record, viewport, width);
    // A copy from the browser's cache tells what the server knew long ago, perhaps of another page.
    const isDoubtful = full
      ? isNews && isCached
      : (learns && !(seesHeaders && isCached !== undefined)) ||
        (isShort && steps?.includes(pixels) !== false);
    if (isDoubtful && !record.isAsked) {
      record.isAsked = true;
      unknown.push(url);
    } else if (full && learns && !isDoubtful) report(url, viewport, width, isNews);
    if (full && isShort) {
      fetchWider(use, record, needed, again);
      if (wider && wider.src !== shown) {
        if (computed) replaceBackground(use);
        // With learning on, the page is laid out as it is with the source itself. Otherwise the box stays.
        else if (learns || !hasOwnSrcset(element) || Math.abs(width - element.naturalWidth) > 1)
          replaceImage(element, wider, learns ? full : element.naturalWidth);
      }
    }
    await pause();
  }
  refreshBackgrounds();
  ask(unknown, again);
}
