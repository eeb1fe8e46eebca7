// Images below the first screen are lazy only until the largest one has loaded. Then all load, as they would have.
import { OUR_PRELOADS } from './manifest.js';
import { givesWay } from './srcset.js';

/** An element has its own load event within a few turns of its copy's. */
const MAX_TURNS = 20;

const loadedLinks = new WeakSet<EventTarget>();
let isOver = false;

function isWaiting(): boolean {
  const images = [...document.querySelectorAll<HTMLImageElement>('img[fetchpriority=high]')];
  const links = [...document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)];
  return (
    images.some(({ complete, loading }) => !complete && loading !== 'lazy') ||
    links.some((link) => matchMedia(link.media).matches && !loadedLinks.has(link))
  );
}

/** A load that began as a lazy one does not hold back the window's load event, which a script may count on. A copy's does, if it starts first. */
function holdWindowLoad(image: HTMLImageElement): void {
  const { crossOrigin, referrerPolicy, sizes, srcset, src } = image;
  const copy = Object.assign(new Image(), { crossOrigin, referrerPolicy, sizes, srcset, src });
  let turns = 0;
  copy.onload = (): void => {
    if (!image.complete && ++turns < MAX_TURNS) copy.src = src;
  };
}

export function loadNow(image: HTMLImageElement): void {
  if (!givesWay(image)) return;
  if (!image.complete && document.readyState !== 'complete') holdWindowLoad(image);
  for (const name of ['fetchpriority', 'loading']) image.removeAttribute(name);
}

function check({ target }: Event): void {
  if (target) loadedLinks.add(target);
  const { readyState } = document;
  if (isOver || readyState === 'loading' || (readyState !== 'complete' && isWaiting())) return;
  isOver = true;
  [...document.images].forEach(loadNow);
}

export function watchFirstScreen(): void {
  // One that ended before this script ran has sent its event already.
  for (const link of document.querySelectorAll<HTMLLinkElement>(OUR_PRELOADS)) {
    const path = link.href || (link.imageSrcset.split(/[?&]_w=/)[0] ?? '');
    if (performance.getEntriesByType('resource').some(({ name }) => name.includes(path)))
      loadedLinks.add(link);
  }
  for (const type of ['load', 'error', 'readystatechange']) document.addEventListener(type, check, true);
}
