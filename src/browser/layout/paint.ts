// On a whole site: tells the server which image paints largest.
import { viewportClass } from '../../drawn-size.js';
import { isCandidate, keepsPixels } from './context.js';
import { hasLargestIn, OUR_PRELOADS, manifestEntryOf } from './manifest.js';
import { nameOf } from './own-lists.js';
import { isSampled, reportLargest, reportSlot } from './report.js';
import { scriptUrl } from './script-url.js';
import { slotPathOf } from './slot-paths.js';
import { hasOwnSrcset, originalOf } from './srcset.js';

/** A request that starts this long after the page has arrived, and after this script's, was not found in its markup. */
const LATE_MS = 100;

const { pathname } = location;
let largest: LargestContentfulPaint | undefined;
let isSpoiled = false;
let isFinal = false;
let isDone = false;
let hasReported = false;

/**
 * Tracks the largest paint until the first scroll or input. If that comes before the page has loaded, the result is
 * unreliable (`isSpoiled`), and is not reported.
 */
export function watchPaint(onLoad: () => void): void {
  const stop = (): void => {
    isSpoiled ||= !isFinal && document.readyState !== 'complete';
    isFinal = true;
  };
  for (const type of ['scroll', 'pointerdown', 'keydown']) addEventListener(type, stop, { once: true });
  isSpoiled = scrollY > 0 || document.hidden;
  addEventListener('load', onLoad);
  if (!PerformanceObserver.supportedEntryTypes.includes('largest-contentful-paint')) return;
  new PerformanceObserver((list) => {
    if (isFinal) return;
    largest = list.getEntries().pop() as LargestContentfulPaint;
    isDone = false;
    onLoad();
  }).observe({ type: 'largest-contentful-paint', buffered: true });
}

/** The painted image's URL as the page names it, or an empty string if it is not one of the site's images. */
function urlOf(element: Element, shown: string): string {
  const isImage = element instanceof HTMLImageElement && element.currentSrc === shown;
  const url = isImage ? nameOf(element) : originalOf(shown);
  return (url.startsWith(`${origin}/`) || (isImage && isCandidate(url))) &&
    !url.includes('#') &&
    keepsPixels(url)
    ? url
    : '';
}

function bytesOf(url: string): number {
  const [download] = performance.getEntriesByName(url) as PerformanceResourceTiming[];
  return download?.encodedBodySize ?? 0;
}

/** Whether the images before this one weigh more than it does. Servers mostly answer in order, so they delay it. */
function isBehindHeavier(image: HTMLImageElement): boolean {
  const all = [...document.images];
  const before = all.slice(0, Math.max(0, all.indexOf(image))).filter(({ loading }) => loading !== 'lazy');
  const urls = new Set(before.map(({ currentSrc }) => currentSrc));
  return [...urls].reduce((bytes, url) => bytes + bytesOf(url), 0) > bytesOf(image.currentSrc);
}

function isFoundLate({ element, url }: LargestContentfulPaint): boolean {
  if (url.includes('.svg')) return false;
  if (!(element instanceof HTMLImageElement)) return true;
  const [page] = performance.getEntriesByType('navigation') as PerformanceNavigationTiming[];
  const [script] = performance.getEntriesByName(scriptUrl);
  const [own] = performance.getEntriesByName(url);
  // A preload could not match the request of any of these.
  const isPlain = !element.crossOrigin && !hasOwnSrcset(element) && !element.closest('picture');
  if (!own || !isPlain || element.loading === 'lazy') return false;
  return (
    own.startTime > Math.max(page?.responseEnd ?? 0, script?.startTime ?? 0) + LATE_MS ||
    isBehindHeavier(element)
  );
}

/** Whether an image covers more of the viewport than the largest paint so far. A lazy image may paint after `load`. */
function isLargerThan({ size, element }: LargestContentfulPaint, image: HTMLImageElement): boolean {
  const { left, top, right, bottom } = image.getBoundingClientRect();
  const [width, height] = [
    Math.min(right, innerWidth) - Math.max(left, 0),
    Math.min(bottom, innerHeight) - Math.max(top, 0),
  ];
  const { opacity, visibility } = getComputedStyle(image);
  return (
    image !== element &&
    width > 0 &&
    width * height > size + width + height &&
    opacity !== '0' &&
    visibility === 'visible'
  );
}

/** Reports the largest paint once the page has loaded, and again if something larger paints. */
export function checkPaint(viewport: number): void {
  if (isDone || document.readyState !== 'complete' || location.pathname !== pathname) return;
  isDone = true;
  if (!largest || isSpoiled) return;
  const group = viewportClass(viewport);
  const isMarked = (url: string, mark: string): boolean =>
    manifestEntryOf(url)?.learned.includes(`${mark}${group}`) === true;
  const painted = largest;
  const isDue = (image: HTMLImageElement): boolean =>
    (!image.complete || isMarked(nameOf(image), '!')) && isLargerThan(painted, image);
  if ([...document.images].some(isDue)) {
    isDone = false;
    return;
  }
  const { element, url: shown } = largest;
  const url = element ? urlOf(element, shown) : '';
  const isLate = !!url && (isMarked(url, '~') || isFoundLate(largest));
  const preloads = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)];
  const isKnown = url
    ? !isSampled && isMarked(url, '!') && isLate === isMarked(url, '~')
    : !hasLargestIn(group) && !preloads.some(({ media }) => matchMedia(media).matches);
  // If this page view has already reported a smaller paint, report again to correct that.
  if (isKnown && !hasReported) return;
  hasReported = true;
  reportLargest(viewport, url ? [url, isLate] : null);
  for (const path of [...document.images].filter((image) => isMarked(nameOf(image), '!')).map(slotPathOf))
    if (path) reportSlot(viewport, { path, isLargest: false });
  const path =
    url && element instanceof HTMLImageElement && element.currentSrc === shown && slotPathOf(element);
  if (path) reportSlot(viewport, { path, isLargest: true, isLate });
}
