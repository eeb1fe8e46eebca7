// One pass over the page's images: measures them, replaces those that are short of pixels, and reports.
import { WHOLE } from '../../drawn-size.js';
import { learns, maxDensity, maxWidth, originalOf, pause, steps, viewportWidth } from './context.js';
import { decide, isAsLearned, type View } from './decision.js';
import { backgroundWidth, type Box, boxesAt, boxOf, fitted, isSameBox, scaleOf } from './measure.js';
import { fetchWider, hasOwnSrcset, refreshBackgrounds, replaceBackground, replaceImage } from './replace.js';
import { ask, type ImageRecord, recordOf } from './records.js';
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
  /** As in a `Sighting`. */
  isMisplaced?: boolean;
}

const PROBED_AT_ONCE = 100;

const probed = new WeakMap<Element, Measured>();

function measure(use: Use, onLoad: () => void): Measured | undefined {
  const { element, shown, computed } = use;
  const url = originalOf(shown);
  const record = recordOf(url);
  if (record.description?.full === 0 || !element.offsetWidth || !(computed ?? element.complete))
    return undefined;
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
  const { ratio = 1 } = record;
  const wider = record.replacement?.image;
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
  const whole = ({ record, perUnit }: Measured): number => (record.description?.full ?? 0) / perUnit;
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

/** Skip the probe when the box matches the learned size and is narrower than its image: its width cannot be coming from the image. */
function needsProbe(use: Measured, viewport: number): boolean {
  const { element, computed, drawn, record } = use;
  if (!learns || computed || !record.description?.full || probed.get(element) === use) return false;
  return isSampled || drawn > element.naturalWidth - 1 || !isAsLearned(record.description, viewport, drawn);
}

function replace(use: Measured, width: number, pixels: number, onLoad: () => void): void {
  const { element, shown, computed, record } = use;
  const wider = record.replacement?.image;
  fetchWider(use, record, pixels, onLoad);
  if (!wider || wider.src === shown) return;
  if (computed) replaceBackground(use);
  // With learning on, the page is laid out as it is with the source itself. Otherwise the box stays.
  else if (learns) replaceImage(element, wider, record.description?.full ?? 0);
  else if (!hasOwnSrcset(element) || Math.abs(width - element.naturalWidth) > 1)
    replaceImage(element, wider, element.naturalWidth);
}

/** `again` is called when something has arrived that calls for another pass. */
export async function check(uses: readonly Use[], seesHeaders: boolean, again: () => void): Promise<void> {
  const viewport = viewportWidth();
  const density = Math.min(devicePixelRatio, maxDensity);
  const view: View = { viewport, density, learns, maxWidth, steps, seesHeaders };
  const measured: Measured[] = [];
  for (const use of uses) {
    const found = measure(use, again);
    if (found) measured.push(found);
    await pause();
  }
  const unprobed = measured.filter((use) => needsProbe(use, viewport));
  while (unprobed.length > 0) await probe(unprobed.splice(0, PROBED_AT_ONCE), Math.max(1, density));

  const unknown: string[] = [];
  // The largest use of each image comes first, so that it is downloaded once.
  for (const use of measured.sort((a, b) => b.drawn - a.drawn)) {
    const { element, shown, record, pixels, isMisplaced } = use;
    const url = originalOf(shown);
    const width = Math.min(WHOLE, Math.ceil(use.drawn * scaleOf(element)));
    // Pinching enlarges only what is in view, and is no fact about the page.
    const { top, bottom } = element.getBoundingClientRect();
    const pinch = bottom > 0 && top < innerHeight ? Math.max(1, visualViewport?.scale ?? 1) : 1;
    const { asks, reports, isNews, wants } = decide({ ...record, pixels, width, pinch, isMisplaced }, view);
    if (asks && !record.isAsked) unknown.push(url);
    if (asks) record.isAsked = true;
    if (reports) report(url, viewport, width, isNews);
    if (wants) replace(use, width, wants, again);
    await pause();
  }
  refreshBackgrounds();
  ask(unknown, again);
}
