// Finds where the page draws the server's images.
import { isCandidate, pause } from './context.js';
import { isOnOtherHost } from './other-hosts.js';
import { isLeftAlone } from './srcset.js';

/** One image in one box: an `<img>`, or a layer of a background. */
export interface Use {
  /** For a background this is any element, despite the type, and only properties that all elements have are read. */
  readonly element: HTMLImageElement;
  /** The URL that is shown, which may be a replacement's. */
  readonly shown: string;
  /** `computed`, `pseudo` and `layer` are set only for an image that CSS draws. */
  readonly computed?: CSSStyleDeclaration;
  readonly pseudo?: string;
  readonly layer?: number;
  /** This use needs all the source's pixels: the image is to be left alone, or is a mask, a border or `content`. */
  readonly isWhole?: boolean;
}

/** Matches once for each layer of a computed `background-image`. */
export const LAYER = /url\("(.*?)"\)|gradient|none/g;

export function usesOf(element: HTMLImageElement): Use[] {
  const found: Use[] =
    element.tagName === 'IMG' ? [{ element, shown: element.currentSrc, isWhole: isLeftAlone(element) }] : [];
  for (const pseudo of [undefined, '::before', '::after']) {
    const computed = getComputedStyle(element, pseudo);
    if (pseudo && computed.content === 'none') continue;
    [...computed.backgroundImage.matchAll(LAYER)].forEach(([, shown], layer) => {
      if (shown)
        found.push({
          element,
          shown,
          computed,
          pseudo,
          layer,
          isWhole: !!element.closest('[data-rightsize=off]'),
        });
    });
    const others = [computed.borderImageSource, computed.maskImage, computed.content].join();
    for (const [, shown] of others.matchAll(LAYER))
      if (shown) found.push({ element, shown, computed, isWhole: true });
  }
  // Another host's background is never scaled.
  return found.filter(({ shown, computed }) => isCandidate(shown) && !(computed && isOnOtherHost(shown)));
}

/** Visits all that is within an element, open shadow trees too. */
export async function walk(top: ParentNode, visit: (element: Element) => void): Promise<void> {
  for (const element of top.querySelectorAll('*')) {
    visit(element);
    await (element.shadowRoot ? walk(element.shadowRoot, visit) : pause());
  }
}
