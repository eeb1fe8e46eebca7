// A browser starts to download an image when its `src` is set, which frameworks do before they add the element to the
// page. But its slot, and so its size, is known only once it is in the page. Until then it is paused, by being made
// lazy.

/** The value of `loading` while paused. The capitals tell it from a `lazy` that the page itself sets. */
const PAUSED = 'LAZY';

/** How long an image may stay paused outside the document. React may take many tasks to render a page. */
const WAIT_MS = { react: 2000, other: 100 };

/** Each paused image, with the `loading` that the page gave it and the timer that ends the pause. */
const paused = new Map<HTMLImageElement, { readonly own: string | null; timer?: number }>();

export function isReacts(element: Element): boolean {
  return Object.keys(element).some((key) => key.startsWith('__react'));
}

export function looksPaused(image: HTMLImageElement): boolean {
  return image.getAttribute('loading') === PAUSED;
}

/** Stops following a paused image. `resume` still works on it, should it join the page later. */
export function leaveLazy(image: HTMLImageElement): void {
  paused.delete(image);
}

export function pause(image: HTMLImageElement): void {
  if (paused.has(image)) return;
  paused.set(image, { own: looksPaused(image) ? null : image.getAttribute('loading') });
  if (image.loading !== 'lazy') image.setAttribute('loading', PAUSED);
}

export function pausedImages(): HTMLImageElement[] {
  return [...paused.keys()];
}

export function isPaused(image: HTMLImageElement): boolean {
  return paused.has(image);
}

/** Ends the pause. This also works on a clone of a paused image, which has the attribute but is not in the map. */
export function resume(image: HTMLImageElement): void {
  const { own = null, timer } = paused.get(image) ?? {};
  paused.delete(image);
  clearTimeout(timer);
  if (!looksPaused(image)) return;
  if (own === null) image.removeAttribute('loading');
  else image.setAttribute('loading', own);
}

/** Whether a detached image is part of a tree that is being built, unlike a `new Image()` that only loads a file. */
export function isBeingBuilt(image: HTMLImageElement): boolean {
  return !image.isConnected && (image.parentNode !== null || isReacts(image));
}

/** Calls `giveUp` if the image is still paused after its wait. */
export function limitPause(image: HTMLImageElement, giveUp: () => void): void {
  const state = paused.get(image);
  if (state) state.timer ??= window.setTimeout(giveUp, WAIT_MS[isReacts(image) ? 'react' : 'other']);
}
