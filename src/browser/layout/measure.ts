// How wide an image is drawn, in CSS pixels.
import { WHOLE } from '../../drawn-size.js';
import { hasInlineWidth } from '../../slots.js';
import type { Use } from './uses.js';

export type Box = readonly [width: number, height: number];

/** A smaller scale than this is an effect, such as a hover's, and not the image's size. */
const LEAST_SCALE = 1.2;

export function boxOf({ clientWidth, clientHeight }: Element): Box {
  return [clientWidth, clientHeight];
}

/** For `object-fit` and `background-size`. A stretched image needs its pixels both ways, as a cover does. */
export function fitted([width, height]: Box, fit: string, ratio: number): number {
  if (fit === 'none') return WHOLE;
  // Boxes are measured in whole pixels, so a box of the image's own shape can be a little off.
  if (Math.abs(height * ratio - width) <= ratio + 1) return width;
  return (/contain|down/.test(fit) ? Math.min : Math.max)(width, height * ratio);
}

export function backgroundWidth(
  { element, pseudo, layer = 0 }: Use,
  computed: CSSStyleDeclaration,
  ratio: number,
): number {
  const { offsetWidth, offsetHeight } = element === document.body ? document.documentElement : element;
  const box: Box = computed.backgroundAttachment.includes('fixed')
    ? [innerWidth, innerHeight]
    : pseudo
      ? [parseFloat(computed.width) || offsetWidth, parseFloat(computed.height) || offsetHeight]
      : [offsetWidth, offsetHeight];
  const sizes = computed.backgroundSize.split(', ');
  const size = sizes[layer % sizes.length] ?? '';
  if (size.startsWith('co')) return fitted(box, size, ratio);
  const [across = 0, down = 0] = size
    .split(' ')
    .map((length, side) => parseFloat(length) * (length.endsWith('%') ? (box[side] ?? 0) / 100 : 1) || 0);
  // `auto` draws the image's own pixels. A `calc()` is not worked out, and gets them all too.
  return (!size.includes('(') && Math.max(across, down * ratio)) || WHOLE;
}

/** How much transforms enlarge an element. */
export function scaleOf(element: HTMLElement): number {
  const { width, height } = element.getBoundingClientRect();
  const scale = Math.min(width / element.offsetWidth, height / element.offsetHeight);
  return scale > LEAST_SCALE ? scale : 1;
}

/**
 * Measures the boxes that images would have with other natural widths. All are changed at once, so that the page is
 * laid out once, and are put back before anything is painted. `ownWidthOf` overrides an image's own `width`.
 */
export async function boxesAt<Image extends Use & { readonly ratio: number }>(
  images: readonly Image[],
  naturalOf: (image: Image) => number,
  ownWidthOf?: (image: Image) => number,
): Promise<Box[]> {
  // Each layout of the page gets a task of its own.
  await new Promise((resolve) => setTimeout(resolve));
  const scrolled = new Map<Element, ScrollToOptions>();
  for (const { element } of images)
    for (let box = element.parentElement; box && !scrolled.has(box); box = box.parentElement)
      scrolled.set(box, { top: box.scrollTop, left: box.scrollLeft, behavior: 'instant' });
  const before = images.map(({ element }) => element.getAttribute('style'));
  const probes = images.map((image) => {
    const natural = naturalOf(image);
    const size = `${natural}px ${natural / image.ratio}px`;
    const exact = `object-view-box:xywh(0 0 ${size})`;
    // Without `object-view-box`, use containment, though it lets a flex item shrink further than a real image would.
    const shape = getComputedStyle(image.element).aspectRatio.startsWith('auto')
      ? `;aspect-ratio:auto ${image.ratio}`
      : '';
    return CSS.supports(exact) ? exact : `contain:size;contain-intrinsic-size:${size}${shape}`;
  });
  images.forEach(({ element }, index) => (element.style.cssText += probes[index] ?? ''));
  const widths = images.map(({ element }) => element.getAttribute('width'));
  images.forEach((image, index) => {
    const width = ownWidthOf?.(image);
    if (width && hasInlineWidth(before[index])) image.element.style.width = `${width}px`;
    else if (width && widths[index]) image.element.width = width;
  });
  const boxes = images.map(({ element }) => boxOf(element));
  images.forEach(({ element }, index) => {
    const text = (element.style.cssText = before[index] ?? '');
    // Restore the exact text, which a selector may match. A strict CSP refuses `setAttribute`, so call it only if needed.
    if (element.getAttribute('style') !== text) element.setAttribute('style', text);
    if (!text) element.removeAttribute('style');
    if (ownWidthOf && widths[index]) element.setAttribute('width', widths[index]);
  });
  // The probe may have shortened a scrolling box for a moment, so restore its scroll position.
  for (const [box, place] of scrolled)
    if ((place.top || place.left) && (box.scrollTop !== place.top || box.scrollLeft !== place.left))
      box.scrollTo(place);
  return boxes;
}

export function isSameBox(a: Box, b: Box): boolean {
  return Math.abs(a[0] - b[0]) <= 1 && Math.abs(a[1] - b[1]) <= 2;
}
