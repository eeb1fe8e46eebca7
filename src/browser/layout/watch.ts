// Decides when the page's images are checked: when one loads, appears or changes size, and when the window does.
import { TIMING_NAME } from '../../drawn-size.js';
import { describe, forgetUnused, recordOf } from './records.js';
import { check } from './check.js';
import { isCandidate, learns, maxWidth, pause, scriptUrl, site, viewportWidth } from './context.js';
import { withoutNested } from './mutations.js';
import { describedWidth, restoreOnLoad } from './natural-size.js';
import { checkPaint, watchPaint } from './paint.js';
import { refreshBackgrounds } from './replace.js';
import { followPage, isLeftAlone, originalOf, releaseIfLeftAlone } from './srcset.js';
import { type Use, usesOf, walk } from './uses.js';
import { noteDownload } from './whole-uses.js';

/** Changes come in bursts, which one pass covers. */
const DELAY_MS = 200;

/** The elements that show one of the server's images, those that may have begun to, and trees that may hold more. */
const watched = new Set<Element>();
const changed = new Set<Element>();
const unsearched = new Set<ParentNode>([document]);
const resizes = new ResizeObserver(schedule);
const mutations = new MutationObserver(onMutations);
const downloads = new PerformanceObserver((list) => {
  onDownloads(list.getEntries());
});
let passes = Promise.resolve();
let timer = 0;

async function pass(): Promise<void> {
  const found = new Map<Element, Use[]>();
  const visit = (element: Element): void => {
    if (element.shadowRoot) observe(element.shadowRoot);
    if (element instanceof HTMLImageElement) releaseIfLeftAlone(element);
    const uses = element.isConnected ? usesOf(element as HTMLImageElement) : [];
    if (uses.length > 0) {
      found.set(element, uses);
      if (!watched.has(element)) resizes.observe(element);
      watched.add(element);
    } else if (watched.delete(element)) resizes.unobserve(element);
  };
  const [elements, trees] = [[...watched, ...changed], [...unsearched]];
  timer = 0;
  changed.clear();
  unsearched.clear();
  for (const element of elements) {
    visit(element);
    await pause();
  }
  for (const tree of trees) await walk(tree, visit);
  // A busy browser hands these over late, and the server would be asked what it has already said.
  onDownloads(downloads.takeRecords());
  const uses = [...found.values()].flat();
  forgetUnused(new Set([scriptUrl, ...uses.map(({ shown }) => originalOf(shown))]));
  // The script's own answer has an empty description, which shows whether this browser can read one.
  await check(uses, recordOf(scriptUrl).description?.full === 0, schedule);
  if (site && learns) checkPaint(viewportWidth());
}

function schedule(): void {
  // A pass that fails, as where cookies are blocked, leaves the page as it is.
  timer ||= window.setTimeout(() => {
    passes = passes.then(pass).catch(() => undefined);
  }, DELAY_MS);
}

function searchAll(): void {
  // Starting the wait again lets a window be dragged to its final size first.
  clearTimeout(timer);
  timer = 0;
  refreshBackgrounds();
  unsearched.add(document);
  schedule();
}

function onMutations(all: MutationRecord[]): void {
  const records = withoutNested(all);
  followPage(records);
  for (const { target, addedNodes, attributeName } of records) {
    for (const node of [target, ...addedNodes]) {
      if (!(node instanceof Element)) continue;
      changed.add(node);
      // A class can give any descendant a background. Inline styles change too often to search for that.
      if (node !== target || (attributeName ?? 'style') !== 'style') unsearched.add(node);
    }
  }
  refreshBackgrounds();
  schedule();
}

function onDownloads(entries: PerformanceEntryList): void {
  for (const entry of entries as PerformanceResourceTiming[]) {
    const { name, initiatorType, serverTiming, transferSize } = entry;
    if (!isCandidate(name)) continue;
    noteDownload(entry);
    if (/fetch|xml/.test(initiatorType)) continue;
    const record = recordOf(name);
    // Some browsers have no Server-Timing, or have it only over HTTPS.
    for (const timing of (serverTiming as typeof serverTiming | undefined) ?? [])
      if (timing.name === TIMING_NAME) describe(record, timing.description);
    record.isCached = transferSize === 0;
    // A background has no load event.
    if (initiatorType === 'css') searchAll();
    schedule();
  }
}

function onLoad({ target }: Event): void {
  if (target instanceof HTMLImageElement && isCandidate(target.currentSrc))
    recordOf(originalOf(target.currentSrc)).wasInDocument = true;
  changed.add(target as Element);
  schedule();
}

/** Neither changes nor loads are seen across the edge of a shadow tree. */
function observe(tree: Node): void {
  mutations.observe(tree, { childList: true, subtree: true, attributeOldValue: true });
  tree.addEventListener('load', onLoad, true);
}

function watchDensity(): void {
  searchAll();
  matchMedia(`(resolution:${devicePixelRatio}dppx)`).onchange = watchDensity;
}

/** For an image that was scaled at its own URL. */
function widthOwed(image: HTMLImageElement): number {
  const { srcset, src, currentSrc, naturalWidth } = image;
  if (srcset || src !== currentSrc || !naturalWidth || !isCandidate(src) || image.closest('picture'))
    return 0;
  const full = describedWidth(src);
  return full > naturalWidth && !isLeftAlone(image) ? full : 0;
}

/** It must be in place before the first image loads. */
export function keepNaturalSizes(): void {
  if (learns) restoreOnLoad(widthOwed);
}

export function watchImages(): void {
  if (!maxWidth) return;
  downloads.observe({ type: 'resource', buffered: true });
  observe(document);
  if (site && learns) watchPaint(schedule);
  for (const type of ['pointerover', 'pointerout', 'focusin', 'focusout'])
    addEventListener(type, refreshBackgrounds, true);
  addEventListener('transitionend', schedule);
  addEventListener('resize', searchAll);
  matchMedia('(prefers-color-scheme:dark)').onchange = searchAll;
  visualViewport?.addEventListener('resize', schedule);
  watchDensity();
}
