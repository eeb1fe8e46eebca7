// One pass over the images that have changed: measures them, replaces those that are short of pixels, and reports.
import { WHOLE } from '../../drawn-size.js';
import { keepsPixels, learns, maxDensity, maxWidth, pause, steps, viewportWidth } from './context.js';
import { decide, type View } from './decision.js';
import { type Measured, measureUse, needsProbe, probe } from './drawn-width.js';
import { manifestEntryOf } from './manifest.js';
import { scaleOf } from './measure.js';
import { checkOwnLists, hasListOfWidths } from './own-lists.js';
import { ask, recordOf } from './records.js';
import { fetchWider, refreshBackgrounds, replaceBackground, replaceImage } from './replace.js';
import { hasReported, report, reportSlot } from './report.js';
import { checkRooms } from './rooms.js';
import { slotPathOf } from './slot-paths.js';
import { hasOwnSrcset, originalOf } from './srcset.js';
import type { Use } from './uses.js';
import { wholeUrls } from './whole-uses.js';

const PROBED_AT_ONCE = 100;

/** A box that is still changing after this many passes is taken as it is. */
const MAX_CHANGES = 6;

/** For an element that is short of pixels: its width at the last pass, and the passes in a row that it has changed. */
const growing = new WeakMap<Element, readonly [width: number, changes: number]>();

const markedWhole = new WeakSet<Element>();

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

/** Reports the images that need all their pixels. Gives the URLs that the server must be asked about first. */
function reportWhole(all: readonly Use[], view: View): string[] {
  const urls = wholeUrls(all);
  for (const { element, shown, computed } of all) {
    const url = originalOf(shown);
    const isNews = !computed && keepsPixels(url) && urls.get(url) && manifestEntryOf(url)?.use !== 'whole';
    const path = isNews && !markedWhole.has(element) && slotPathOf(element);
    if (!path) continue;
    markedWhole.add(element);
    reportSlot(view.viewport, { path, isWhole: true });
  }
  return [...urls.keys()].filter((url) => {
    const record = recordOf(url);
    const own = { full: WHOLE, learned: manifestEntryOf(url)?.learned ?? [], isFromPage: true };
    const description = keepsPixels(url) ? own : record.description;
    if (description?.full === 0) return false;
    const { asks, reports } = decide({ ...record, description, pixels: WHOLE, width: WHOLE, pinch: 1 }, view);
    if (reports) report(url, view.viewport, WHOLE, !description?.learned.includes('*'), { use: 'whole' });
    return asks;
  });
}

/** `all` are every use in the page. `again` is called when something has arrived that calls for another pass. */
export async function check(
  uses: readonly Use[],
  all: readonly Use[],
  seesHeaders: boolean,
  again: () => void,
): Promise<void> {
  const viewport = viewportWidth();
  const density = Math.min(devicePixelRatio, maxDensity);
  const view: View = { viewport, density, learns, maxWidth, steps, seesHeaders };
  const unknown = learns ? reportWhole(all, view) : [];
  const measured: Measured[] = [];
  const lists: Use[] = [];
  for (const use of uses.filter(({ isWhole }) => !isWhole)) {
    const isList = !use.computed && keepsPixels(use.shown) && hasListOfWidths(use.element);
    const found = isList ? undefined : measureUse(use, seesHeaders, again);
    if (isList) lists.push(use);
    if (found) measured.push(found);
    await pause();
  }
  const unprobed = measured.filter((use) => needsProbe(use, viewport));
  while (unprobed.length > 0) await probe(unprobed.splice(0, PROBED_AT_ONCE), Math.max(1, density));
  const occupants = await checkOwnLists(lists, viewport, again);

  // The largest use of each image comes first, so that it is downloaded once.
  for (const use of measured.sort((a, b) => b.drawn - a.drawn)) {
    const { element, shown, computed, record, description, pixels, isMisplaced, isFixed = !!computed } = use;
    const url = originalOf(shown);
    const width = Math.min(WHOLE, Math.ceil(use.drawn * scaleOf(element)));
    // Pinch zoom counts only for an image in view, and only for replacing it. It is never reported.
    const { top, bottom } = element.getBoundingClientRect();
    const pinch = bottom > 0 && top < innerHeight ? Math.max(1, visualViewport?.scale ?? 1) : 1;
    const sighting = { ...record, description, pixels, width, pinch, isMisplaced };
    const { asks, reports, isNews, wants } = decide(sighting, view);
    if (asks) unknown.push(url);
    if (reports) report(url, viewport, width, isNews, { use: computed ? 'background' : 'image', isFixed });
    if (!computed && keepsPixels(url))
      occupants.push({ element, shown, isNews: isNews && hasReported(url), isFixed: use.isFixed });
    if (wants) replace(use, width, wants, again);
    await pause();
  }
  refreshBackgrounds();
  ask(unknown, again);
  await checkRooms(occupants, viewport);
}
