// What is run inside a page to watch it. A function here is sent to the browser as text, so it can refer to nothing outside itself.
import type { Page } from 'playwright-core';

/** Times are in milliseconds from the start of the navigation. */
export interface Paints {
  readonly largest: number;
  readonly first: number;
  readonly shift: number;
}

/** Where an element is laid out in the document. Transforms do not count, so a slider that is moving is no difference. */
export interface Box {
  /** Its place in the document, which is the same in every visit. */
  readonly key: string;
  /** Such as `div.gallery`. */
  readonly label: string;
  readonly edges: readonly [left: number, top: number, width: number, height: number];
}

/** A page that grows as it is scrolled has no end. */
const MAX_STEPS = 60;

/** Keeps `window.paints` current. It must run before the page's own scripts. */
export const RECORD_PAINTS = `{
  const observe = (type, take) => new PerformanceObserver((list) => list.getEntries().forEach(take)).observe({ type, buffered: true });
  window.paints = { largest: 0, first: 0, shift: 0 };
  observe('largest-contentful-paint', ({ startTime, size }) => ((paints.largest = startTime), (window.largestArea = size)));
  observe('paint', ({ startTime }) => (paints.first = startTime));
  observe('layout-shift', ({ value }) => (paints.shift += value));
}`;

/** Every visit draws the same numbers. None is so small that the page script would take the visit for its sample. */
export const SEED_RANDOM = `{
  let seed = 1;
  Math.random = () => 0.05 + (0.95 * (seed = (seed * 48271) % 2147483647)) / 2147483647;
}`;

/** Cancels a page's own move to another host, by a script or a `<meta>` refresh. Frames may go where they like. */
export const STAY_ON_SITE = `if (top === self)
  navigation.addEventListener('navigate', (event) => {
    if (new URL(event.destination.url).host !== location.host && location.host) event.preventDefault();
  });`;

/** Nothing larger can paint once every image and background of the first screen has arrived, or is too small. */
export const FIRST_SCREEN_IS_WHOLE = `document.readyState !== 'loading' &&
  (paints.first > 0 || document.readyState === 'complete') && [...document.querySelectorAll('*')].every((element) => {
    const { top, left, width, height } = element.getBoundingClientRect();
    if (top >= innerHeight || left >= innerWidth || !element.checkVisibility()) return true;
    // An image has no box until its first bytes have come.
    if (element.complete === false && width * height === 0) return element.loading === 'lazy';
    if (width * Math.min(height, innerHeight - top) <= window.largestArea) return true;
    const [, url] = /url\\("(http.*?)"/.exec(getComputedStyle(element).backgroundImage) ?? [];
    return element.complete !== false && (!url || document.readyState === 'complete' || performance.getEntriesByName(url).length > 0);
  })`;

export async function scrollToEnd(page: Page): Promise<void> {
  for (let step = 0; step < MAX_STEPS; step++) {
    const hasMoved = await page.evaluate(async () => {
      const from = scrollY;
      scrollBy({ top: innerHeight * 0.9, behavior: 'instant' });
      // Lazy loading and observers act only when a frame is drawn.
      await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 50)));
      return scrollY > from;
    });
    if (!hasMoved) return;
  }
}

export function findBoxes(): Box[] {
  const boxes: Box[] = [];
  function walk(element: Element, key: string): void {
    if (element instanceof HTMLElement && element.offsetWidth > 0 && element.offsetHeight > 0) {
      let [left, top] = [0, 0];
      for (let at: Element | null = element; at instanceof HTMLElement; at = at.offsetParent)
        [left, top] = [left + at.offsetLeft, top + at.offsetTop];
      const [name] = element.classList;
      const label = element.localName + (element.id ? `#${element.id}` : name ? `.${name}` : '');
      boxes.push({ key, label, edges: [left, top, element.offsetWidth, element.offsetHeight] });
    }
    const children = [...element.children, ...(element.shadowRoot?.children ?? [])];
    for (const [index, child] of children.filter(({ localName }) => localName !== 'script').entries())
      if (boxes.length < 20_000) walk(child, `${key}/${index}`);
  }
  walk(document.documentElement, '');
  return boxes;
}
