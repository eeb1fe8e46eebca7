// A browser starts to download an image when its `src` is set, which frameworks do before they add the element to the
// page. Only in the page has it a slot, and so a size. Until then it is paused, by being made lazy.

/** In capitals, it matches no selector of the page's, and shows whether the page has set the attribute since. */
const PAUSED = 'LAZY';

/** How long an image may stay paused outside the document. React may take many tasks to render a page. */
const WAIT_MS = { react: 2000, other: 100 };

/** With the page's own `loading`, and the timer that ends the pause. */
const paused = new Map<HTMLImageElement, { readonly own: string | null; timer?: number }>();

export function isReacts(element: Element): boolean {
  return Object.keys(element).some((key) => key.startsWith('__react'));
}

export function pause(image: HTMLImageElement): void {
  if (paused.has(image)) return;
  paused.set(image, { own: image.getAttribute('loading') });
  if (image.loading !== 'lazy') image.setAttribute('loading', PAUSED);
}

export function pausedImages(): HTMLImageElement[] {
  return [...paused.keys()];
}

export function isPaused(image: HTMLImageElement): boolean {
  return paused.has(image);
}

/** A copy of a paused image has the attribute too. */
export function resume(image: HTMLImageElement): void {
  const { own = null, timer } = paused.get(image) ?? {};
  paused.delete(image);
  clearTimeout(timer);
  if (image.getAttribute('loading') !== PAUSED) return;
  if (own === null) image.removeAttribute('loading');
  else image.setAttribute('loading', own);
}

/** Whether an image outside the document is part of something that is being built, and not one that only loads a file. */
export function isBeingBuilt(image: HTMLImageElement): boolean {
  return !image.isConnected && (image.parentNode !== null || isReacts(image));
}

/** Calls `giveUp` if the image is still paused after its wait. */
export function limitPause(image: HTMLImageElement, giveUp: () => void): void {
  const state = paused.get(image);
  if (state) state.timer ??= window.setTimeout(giveUp, WAIT_MS[isReacts(image) ? 'react' : 'other']);
}
