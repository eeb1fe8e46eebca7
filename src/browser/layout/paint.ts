// On a whole site: tells the server which image paints largest, and which begin outside the first screen.
import { viewportClass } from '../../drawn-size.js';
import { keepsPixels, scriptUrl, told } from './context.js';
import { largestIn, OUR_PRELOADS } from './manifest.js';
import { isSampled, reportPaint } from './report.js';
import { hasOwnSrcset, isLeftAlone, originalOf } from './srcset.js';

/** An image is well below the first screen from this many screens down. */
const WELL_BELOW = 1.5;

/** A request that starts this long after the page has arrived, and after this script's, was not found in its markup. */
const LATE_MS = 100;

/** Fewer than the server keeps for a page. */
const MAX_IMAGES = 200;

const { pathname, search } = location;
let largest: LargestContentfulPaint | undefined;
let isSpoiled = false;
let isFinal = false;
let isDone = false;

/** The browser stops looking at the visitor's first move, and a scroll shows other images. */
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

/** As the page names it, or nothing if it is not the site's. */
function urlOf(element: Element, shown: string): string {
  const url =
    element instanceof HTMLImageElement && element.currentSrc === shown ? element.src : originalOf(shown);
  return url.startsWith(`${origin}/`) && !url.includes('#') && keepsPixels(url) ? url : '';
}

function bytesOf(url: string): number {
  const [download] = performance.getEntriesByName(url) as PerformanceResourceTiming[];
  return download?.encodedBodySize ?? 0;
}

/** A server mostly answers in the order that it is asked, so those before it would take longer than the image itself. */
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

function largestNews(group: number): readonly [url: string, isLate: boolean] | null | undefined {
  if (!largest || isSpoiled) return undefined;
  const { element, url: shown } = largest;
  const url = element ? urlOf(element, shown) : '';
  const preloads = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)];
  const isPreloaded = preloads.some(({ media }) => matchMedia(media).matches);
  if (!url) return isPreloaded || largestIn(group) ? null : undefined;
  const isLate = isFoundLate(largest);
  const isKnown = told(url)?.learned.includes(`!${group}`) === true && (isPreloaded || !isLate);
  return isKnown && !isSampled ? undefined : [url, isLate];
}

/** Once for each page view, when it has loaded, and again if something larger paints. */
export function checkPaint(viewport: number): void {
  if (isDone || document.readyState !== 'complete' || location.pathname !== pathname) return;
  isDone = true;
  const group = viewportClass(viewport);
  const screens = new Map<string, number>();
  for (const element of [...document.images].slice(0, MAX_IMAGES)) {
    const url = urlOf(element, element.currentSrc);
    // What the page makes lazy itself gives way already.
    if (!url || element.getAttribute('loading') === 'lazy' || isLeftAlone(element)) continue;
    const { top, left, width } = element.getBoundingClientRect();
    const down = width && left < innerWidth ? (top + scrollY) / innerHeight : Infinity;
    screens.set(url, Math.min(down, screens.get(url) ?? Infinity));
  }
  const places = [...screens].flatMap(([url, down]) => {
    const marks = told(url)?.learned.filter((text) => /^[_^]/.test(text)) ?? [];
    const isFirst = marks.includes(`^${group}`);
    const isNews = down < 1 ? !isFirst : down > WELL_BELOW && (isFirst || marks.length === 0);
    return isNews ? [[url, down < 1] as const] : [];
  });
  reportPaint(viewport, search, places, largestNews(group));
}
