// One pass over the page's images: measures them, replaces those that are short of pixels, and reports.
import { WHOLE } from '../../drawn-size.js';
import { keepsPixels, learns, maxDensity, maxWidth, pause, steps, told, viewportWidth } from './context.js';
import { decide, type Description, isAsLearned, type View } from './decision.js';
import { backgroundWidth, type Box, boxesAt, boxOf, fitted, isSameBox, scaleOf } from './measure.js';
import { restore } from './natural-size.js';
import { checkOwnLists } from './own-lists.js';
import { ask, type ImageRecord, recordOf } from './records.js';
import { fetchWider, refreshBackgrounds, replaceBackground, replaceImage } from './replace.js';
import { isSampled, report } from './report.js';
import { hasOwnSrcset, isWritten, originalOf, quietly, show, shownPixels, statedWidth } from './srcset.js';
import type { Use } from './uses.js';
import { wholeUrls } from './whole-uses.js';

interface Measured extends Use {
  readonly record: ImageRecord;
  readonly description?: Description;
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
  /** CSS gives the box its size, even if the natural width is less. */
  isFixed?: boolean;
}

const PROBED_AT_ONCE = 100;

/** A box that is still changing after this many passes is taken as it is. */
const MAX_CHANGES = 6;

const probed = new WeakMap<Element, Measured>();
/** For an element that is short of pixels: its width at the last pass, and the passes in a row that it has changed. */
const growing = new WeakMap<Element, readonly [width: number, changes: number]>();

/** A site's page says what is learned, and an element with our `srcset` what its source's width is. */
function descriptionOf(
  { element, shown, computed }: Use,
  pixels: number,
  seesHeaders: boolean,
): Description | undefined {
  const url = originalOf(shown);
  const { description, isAsked } = recordOf(url);
  if (!keepsPixels(url)) return description;
  const { use, learned = [], full = 0 } = told(url) ?? {};
  // A zoom's copy of the element may have lost its `sizes`.
  const stated = !computed && shownPixels(element) ? statedWidth(element) || full : 0;
  const known = stated || (description?.full ?? 0) || (use === 'background' || shown !== url ? full : 0);
  return {
    full: known || pixels,
    learned: use === 'whole' || use === (computed ? 'background' : 'image') ? learned : [],
    isFromPage: true,
    isGuess: !known && !seesHeaders && !isAsked && use !== 'image',
  };
}

function measure(use: Use, seesHeaders: boolean, onLoad: () => void): Measured | undefined {
  const { element, shown, computed } = use;
  const url = originalOf(shown);
  const record = recordOf(url);
  const isUnscaled = record.description?.full === 0 && !keepsPixels(url);
  if (isUnscaled || !element.offsetWidth || !(computed ?? element.complete)) return undefined;
  // A copy in a shadow tree has loaded with nobody listening.
  if (!computed && isWritten(element)) {
    restore(element, statedWidth(element));
    return undefined;
  }
  const isOwn = !computed && hasOwnSrcset(element);
  const ours = computed || isOwn ? 0 : shownPixels(element);
  // A script has taken its `src` from another element's `currentSrc`.
  const copied = !computed && !isOwn && !ours && shown !== url ? element.naturalWidth : 0;
  if (!record.pixels && !ours && !copied) {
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
  const ratio = (ours || copied ? element.naturalWidth / element.naturalHeight : record.ratio) ?? 1;
  const wider = record.replacement?.image;
  const pixels = ours || copied || (shown === wider?.src ? wider.naturalWidth : (record.pixels ?? 0));
  const description = descriptionOf(use, pixels, seesHeaders);
  const full = description?.full ?? 0;
  // It loaded before this script did, or before the server had been asked about it.
  if (learns && !computed && !isOwn && !ours && pixels > 0 && pixels < full) {
    quietly(element, () => {
      show(element, shown, pixels, full);
    });
    element.decode().then(onLoad, onLoad);
    return undefined;
  }
  const box = boxOf(element);
  const snapshot = [shown, box, innerWidth, innerHeight].join();
  const last = probed.get(element);
  if (!computed && last?.snapshot === snapshot) return Object.assign(last, { description });
  const fit = getComputedStyle(element).objectFit;
  const drawn = computed ? backgroundWidth(use, computed, ratio) : fitted(box, fit, ratio);
  return pixels
    ? {
        ...use,
        record,
        description,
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
  const whole = ({ description, perUnit }: Measured): number => (description?.full ?? 0) / perUnit;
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
  const halved = await boxesAt(uses, (use) => Math.min(whole(use), use.drawn / 2, use.box[0] / 2));
  uses.forEach((use, index) => {
    const box = intended[index] ?? use.box;
    use.isFixed = isSameBox(halved[index] ?? [0, 0], box);
    if (!isSameBox(least[index] ?? use.box, box) || Math.abs(use.drawn - whole(use)) <= 1) use.drawn = WHOLE;
    probed.set(use.element, use);
  });
}

/** Skip the probe when the box matches the learned size and is narrower than its image: its width cannot be coming from the image. */
function needsProbe(use: Measured, viewport: number): boolean {
  const { element, computed, drawn, description } = use;
  if (!learns || computed || !description?.full || probed.get(element) === use) return false;
  return isSampled || drawn > element.naturalWidth - 1 || !isAsLearned(description, viewport, drawn);
}

/** A zoom that is animated would otherwise be downloaded at each width that it passes. */
function hasSettled(element: Element, width: number): boolean {
  const [before, changes = 0] = growing.get(element) ?? [];
  const isSettled = width === before || changes >= MAX_CHANGES;
  growing.set(element, [width, isSettled ? 0 : changes + 1]);
  return isSettled;
}

function replace(use: Measured, width: number, pixels: number, onLoad: () => void): void {
  const { element, computed, record, description } = use;
  const wider = record.replacement?.image;
  const full = description?.full ?? 0;
  if (
    pixels > (record.replacement?.wanted ?? 0) &&
    !hasSettled(element, element.offsetWidth * scaleOf(element))
  )
    onLoad();
  else fetchWider(use, record, [pixels, full], onLoad);
  if (!wider || wider.naturalWidth <= use.pixels) return;
  if (computed) replaceBackground(use);
  // With learning on, the page is laid out as it is with the source itself. Otherwise the box stays.
  else if (learns) replaceImage(element, wider, Math.max(full, wider.naturalWidth));
  else if (!hasOwnSrcset(element) || Math.abs(width - element.naturalWidth) > 1)
    replaceImage(element, wider, element.naturalWidth);
}

/** Gives the images that the server must be asked about first. */
function reportWhole(urls: ReadonlySet<string>, view: View): string[] {
  return [...urls].filter((url) => {
    const record = recordOf(url);
    const own = { full: WHOLE, learned: told(url)?.learned ?? [], isFromPage: true };
    const description = keepsPixels(url) ? own : record.description;
    if (description?.full === 0) return false;
    const { asks, reports } = decide({ ...record, description, pixels: WHOLE, width: WHOLE, pinch: 1 }, view);
    if (reports) report(url, view.viewport, WHOLE, !description?.learned.includes('*'), { use: 'whole' });
    return asks;
  });
}

/** `again` is called when something has arrived that calls for another pass. */
export async function check(uses: readonly Use[], seesHeaders: boolean, again: () => void): Promise<void> {
  const viewport = viewportWidth();
  const density = Math.min(devicePixelRatio, maxDensity);
  const view: View = { viewport, density, learns, maxWidth, steps, seesHeaders };
  const unknown = learns ? reportWhole(wholeUrls(uses), view) : [];
  const measured: Measured[] = [];
  const lists: Use[] = [];
  for (const use of uses.filter(({ isWhole }) => !isWhole)) {
    const isList =
      !use.computed &&
      keepsPixels(use.shown) &&
      (hasOwnSrcset(use.element) || use.element.closest('picture'));
    const found = isList ? undefined : measure(use, seesHeaders, again);
    if (isList) lists.push(use);
    if (found) measured.push(found);
    await pause();
  }
  const unprobed = measured.filter((use) => needsProbe(use, viewport));
  while (unprobed.length > 0) await probe(unprobed.splice(0, PROBED_AT_ONCE), Math.max(1, density));
  await checkOwnLists(lists, viewport, again);

  // The largest use of each image comes first, so that it is downloaded once.
  for (const use of measured.sort((a, b) => b.drawn - a.drawn)) {
    const { element, shown, computed, record, description, pixels, isMisplaced, isFixed = !!computed } = use;
    const url = originalOf(shown);
    const width = Math.min(WHOLE, Math.ceil(use.drawn * scaleOf(element)));
    // Pinching enlarges only what is in view, and is no fact about the page.
    const { top, bottom } = element.getBoundingClientRect();
    const pinch = bottom > 0 && top < innerHeight ? Math.max(1, visualViewport?.scale ?? 1) : 1;
    const sighting = { ...record, description, pixels, width, pinch, isMisplaced };
    const { asks, reports, isNews, wants } = decide(sighting, view);
    if (asks) unknown.push(url);
    if (reports) report(url, viewport, width, isNews, { use: computed ? 'background' : 'image', isFixed });
    if (wants) replace(use, width, wants, again);
    await pause();
  }
  refreshBackgrounds();
  ask(unknown, again);
}
