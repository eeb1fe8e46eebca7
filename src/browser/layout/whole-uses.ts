// Finds the images that a page uses in a way that needs all their pixels, at their own URL.
import { isCandidate, keepsPixels } from './context.js';
import { isOnOtherHost } from './other-hosts.js';
import { recordOf } from './records.js';
import { shared } from './shared.js';
import { originalOf, shownPixels } from './srcset.js';
import type { Use } from './uses.js';

/** By URL: what started a download at an image's own URL, and whether the visitor had done anything by then. */
const downloads = new Map<string, readonly [initiator: string, isUnasked: boolean]>();
const MAX_DOWNLOADS = 2000;

let firstInputAt = Infinity;
for (const type of ['pointerdown', 'keydown'])
  addEventListener(type, ({ timeStamp }) => (firstInputAt = Math.min(firstInputAt, timeStamp)), true);

export function noteDownload({
  name,
  initiatorType,
  startTime,
  decodedBodySize,
  duration,
}: PerformanceResourceTiming): void {
  // A download that was cancelled for a smaller size has no body, and is ignored. A size of 0 proves nothing for
  // another host's image, or for a lazy image in WebKit (whose duration is 0).
  const isDropped = keepsPixels(name) && decodedBodySize === 0 && duration > 0 && !isOnOtherHost(name);
  if (!isDropped && name === originalOf(name) && downloads.size < MAX_DOWNLOADS)
    downloads.set(name, [initiatorType, startTime < firstInputAt]);
}

/** Resolves a URL, and never throws. */
const resolver = document.createElement('a');

function urlsIn(selector: string): Set<string> {
  const urls = [...document.querySelectorAll(selector)].map((element) => {
    if (element instanceof HTMLAnchorElement) return element.href;
    const text =
      ['poster', 'href', 'xlink:href'].map((name) => element.getAttribute(name)).find(Boolean) ?? '';
    return Object.assign(resolver, { href: text }).href;
  });
  return new Set(urls.filter(isCandidate));
}

/**
 * Whether the server wrote this `srcset`, which it puts before `src`. An element that a script added may have begun to
 * load its own URL before it was sized.
 */
function wasWritten(image: Element): boolean {
  const names = image.getAttributeNames();
  return names.indexOf('srcset') < names.indexOf('src');
}

/** Elements that may refer to an image in a way that needs all its pixels: links, icons, posters and SVG images. */
export const NAMES_IMAGES = 'a[href],link,video,image,feImage';

/**
 * Gives the URLs that need all their pixels. Each value says whether to report that for the slot too, and so for other
 * pages. It is false where the markup opts out, since the server sees that itself.
 */
export function wholeUrls(uses: readonly Use[]): Map<string, boolean> {
  const [links, others] = ['a[href]', 'video,image,feImage,link[rel*=icon]'].map(urlsIn);
  const whole = new Map([...(others ?? [])].filter((url) => !keepsPixels(url)).map((url) => [url, false]));
  const shownUrls = new Set(uses.map(({ shown }) => shown));
  const drawn = { asImage: new Set<string>(), asBackground: new Set<string>() };
  for (const { element, shown, computed, isWhole } of uses) {
    const url = originalOf(shown);
    const [initiator, isUnasked] = downloads.get(url) ?? [];
    const isScaledInPlace = computed ? true : !keepsPixels(url);
    drawn[computed ? 'asBackground' : 'asImage'].add(url);
    if (!computed) recordOf(url).wasInDocument = true;
    const isNeeded = isScaledInPlace
      ? links?.has(url)
      : // Its own URL is downloaded anyway, and a smaller size would only be one more.
        isUnasked &&
        shown !== url &&
        shownPixels(element) > 0 &&
        (initiator !== 'img' || wasWritten(element) || shownUrls.has(url));
    if (isWhole === true || isNeeded || others?.has(url) || shared.enlarged.has(url))
      whole.set(url, !isWhole);
  }
  for (const url of drawn.asImage) if (keepsPixels(url) && drawn.asBackground.has(url)) whole.set(url, true);
  // An element may have been added since the uses were gathered.
  const inDocument = new Set([...document.images].map(({ src }) => src));
  // A script has loaded it outside the document, as for a canvas or a texture.
  for (const [url, [initiator]] of downloads) {
    const matters = !keepsPixels(url) || drawn.asBackground.has(url);
    if (initiator === 'img' && matters && !recordOf(url).wasInDocument && !inDocument.has(url))
      whole.set(url, false);
  }
  return whole;
}
