// Decides when the page's images are checked: when one loads, appears or changes size, and when the window does.
import { TIMING_NAME } from '../../drawn-size.js';
import { describe, forgetUnused, recordOf } from './records.js';
import { check } from './check.js';
import { isCandidate, learns, maxWidth, pause, site, viewportWidth } from './context.js';
import { followPage } from './follow-page.js';
import { noteIfHeavy } from './heavy-hosts.js';
import { readManifest } from './manifest.js';
import { withoutNested } from './mutations.js';
import { checkPaint, watchPaint } from './paint.js';
import { refreshBackgrounds } from './replace.js';
import { scriptUrl } from './script-url.js';
import { shared } from './shared.js';
import { originalOf, releaseIfLeftAlone } from './srcset.js';
import { type Use, usesOf, walk } from './uses.js';
import { NAMES_IMAGES, noteDownload } from './whole-uses.js';

/** Changes come in bursts, which one pass covers. */
const DELAY_MS = 200;

/** The most attribute values that `isNewState` remembers for one element. */
const MAX_STATES = 50;

/** A pointer that enters an element with more images than this is not pointing at one of them. */
const MAX_HOVERED = 20;

/** These properties enlarge an element's content without triggering a `ResizeObserver`. */
const SCALES = /transform|scale|zoom/;

/** `watched` elements show one of the server's images. `changed` elements and `unsearched` trees await the next pass. */
const watched = new Map<Element, Use[]>();
const changed = new Set<Element>();
const unsearched = new Set<ParentNode>([document]);
/** Elements whose inline style may have enlarged what is within them. */
const moved = new Set<Element>();
const searchedStates = new WeakMap<Element, Set<string>>();
const resizes = new ResizeObserver((entries) => {
  recheck(entries.map(({ target }) => target));
});
const mutations = new MutationObserver(onMutations);
const downloads = new PerformanceObserver((list) => {
  onDownloads(list.getEntries());
});
let passes = Promise.resolve();
let timer = 0;
/** Something has happened that may call for all of an image's pixels. */
let mayNeedWhole = false;

/** Whether a style sheet is still loading. Until it arrives, boxes do not have their final sizes. */
function awaitsStyles(): boolean {
  const links = document.querySelectorAll<HTMLLinkElement>('link[rel=stylesheet][href]:not([disabled])');
  return (
    document.readyState !== 'complete' &&
    [...links].some(({ sheet, media }) => !sheet && matchMedia(media).matches)
  );
}

async function pass(): Promise<void> {
  if (awaitsStyles()) {
    timer = 0;
    schedule();
    return;
  }
  const found = new Map<Element, Use[]>();
  const visit = (element: Element): void => {
    if (element.shadowRoot) observe(element.shadowRoot);
    if (element instanceof HTMLImageElement) releaseIfLeftAlone(element);
    const uses = element.isConnected ? usesOf(element as HTMLImageElement) : [];
    if (site && learns && uses.length === 0 && element instanceof HTMLImageElement) noteIfHeavy(element);
    mayNeedWhole ||= element.matches(NAMES_IMAGES);
    if (uses.length > 0) {
      found.set(element, uses);
      if (!watched.has(element)) resizes.observe(element);
      watched.set(element, uses);
    } else if (watched.delete(element)) resizes.unobserve(element);
  };
  for (const element of moved) recheckWithin(element);
  moved.clear();
  const [elements, trees] = [[...changed], [...unsearched]];
  timer = 0;
  changed.clear();
  unsearched.clear();
  for (const element of elements) {
    visit(element);
    await pause();
  }
  for (const tree of trees) await walk(tree, visit);
  // A busy browser delivers these entries late, and without them the server would be asked for sizes it has sent.
  onDownloads(downloads.takeRecords());
  if (found.size > 0 || mayNeedWhole) {
    mayNeedWhole = false;
    for (const element of watched.keys()) if (!element.isConnected) visit(element);
    const all = [...watched.values()].flat();
    forgetUnused(new Set([scriptUrl, ...all.map(({ shown }) => originalOf(shown))]));
    // The script's own response has an empty description, which shows whether this browser exposes `Server-Timing`.
    await check([...found.values()].flat(), all, recordOf(scriptUrl).description?.full === 0, () => {
      recheck(found.keys());
    });
  }
  if (site && learns) checkPaint(viewportWidth());
}

function schedule(): void {
  // A pass that fails, as where cookies are blocked, leaves the page as it is.
  timer ||= window.setTimeout(() => {
    passes = passes.then(pass).catch(() => undefined);
  }, DELAY_MS);
}

function recheck(elements: Iterable<Element> = watched.keys()): void {
  for (const element of elements) changed.add(element);
  schedule();
}

function recheckWithin(top: EventTarget | null, most = Infinity): void {
  const within = top instanceof Element ? [...watched.keys()].filter((element) => top.contains(element)) : [];
  if (within.length > 0 && within.length <= most) recheck(within);
}

function searchAll(): void {
  // Starting the wait again lets a window be dragged to its final size first.
  clearTimeout(timer);
  timer = 0;
  refreshBackgrounds();
  unsearched.add(document);
  schedule();
}

/** A class that is toggled back and forth shows nothing new after the first time. */
function isNewState(element: Element, attribute: string): boolean {
  const [states = new Set<string>(), state] = [
    searchedStates.get(element),
    `${attribute}=${element.getAttribute(attribute)}`,
  ];
  if (states.has(state)) return false;
  if (states.size >= MAX_STATES) states.clear();
  searchedStates.set(element, states.add(state));
  return true;
}

function onMutations(all: MutationRecord[]): void {
  const records = withoutNested(all);
  followPage(records);
  for (const { target, addedNodes, attributeName } of records)
    for (const node of attributeName ? [target] : addedNodes) {
      if (!(node instanceof Element)) continue;
      changed.add(node);
      // A class can give any descendant a background. Inline styles change too often to search for that.
      if (attributeName === 'style') {
        if (SCALES.test(node.getAttribute('style') ?? '')) moved.add(node);
      } else if (!attributeName || isNewState(node, attributeName)) unsearched.add(node);
    }
  refreshBackgrounds();
  if (changed.size > 0) schedule();
}

function onDownloads(entries: PerformanceEntryList): void {
  for (const entry of entries as PerformanceResourceTiming[]) {
    const { name, initiatorType, serverTiming, transferSize } = entry;
    if (!isCandidate(name)) continue;
    noteDownload(entry);
    mayNeedWhole = true;
    if (/fetch|xml/.test(initiatorType)) continue;
    const record = recordOf(name);
    // Some browsers have no Server-Timing, or have it only over HTTPS.
    for (const timing of (serverTiming as typeof serverTiming | undefined) ?? [])
      if (timing.name === TIMING_NAME) describe(record, timing.description);
    record.isCached = transferSize === 0;
    // A background has no load event.
    if (initiatorType === 'css') searchAll();
    else
      recheck(
        [...watched].flatMap(([element, uses]) => (uses.some(({ shown }) => shown === name) ? element : [])),
      );
  }
}

function onLoad({ target }: Event): void {
  if (target instanceof HTMLImageElement && isCandidate(target.currentSrc))
    recordOf(originalOf(target.currentSrc)).wasInDocument = true;
  // A style sheet may change any element.
  if (target instanceof HTMLLinkElement && target.sheet) searchAll();
  else recheck([target as Element]);
}

/** Each shadow tree is observed separately, since mutations and `load` events do not cross its boundary. */
function observe(tree: Node): void {
  mutations.observe(tree, { childList: true, subtree: true, attributeOldValue: true });
  tree.addEventListener('load', onLoad, true);
}

function watchDensity(): void {
  searchAll();
  matchMedia(`(resolution:${devicePixelRatio}dppx)`).onchange = watchDensity;
}

export function watchImages(): void {
  if (!maxWidth) return;
  if (site) readManifest();
  downloads.observe({ type: 'resource', buffered: true });
  observe(document);
  if (site && learns) watchPaint(schedule);
  for (const type of ['pointerover', 'pointerout', 'focusin', 'focusout'])
    addEventListener(type, refreshBackgrounds, true);
  for (const type of ['pointerenter', 'focusin'])
    document.addEventListener(
      type,
      ({ target }) => {
        recheckWithin(target, MAX_HOVERED);
      },
      true,
    );
  addEventListener('transitionend', ({ target, propertyName }) => {
    recheckWithin(target, SCALES.test(propertyName) ? Infinity : MAX_HOVERED);
  });
  addEventListener('animationend', ({ target }) => {
    recheckWithin(target, MAX_HOVERED);
  });
  shared.onEnlarged = (): void => {
    mayNeedWhole = true;
    schedule();
  };
  addEventListener('resize', searchAll);
  matchMedia('(prefers-color-scheme:dark)').onchange = searchAll;
  // Pinching enlarges only what is in view.
  for (const type of ['resize', 'scroll'])
    visualViewport?.addEventListener(type, () => {
      if (type === 'resize' || (visualViewport?.scale ?? 1) > 1) recheck();
    });
  watchDensity();
}
