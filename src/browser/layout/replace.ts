// Swaps an image for a wider one, without touching what the page or its framework owns.
import { withWidth } from '../../drawn-size.js';
import { keepsPixels } from './context.js';
import { sizedAt } from './other-hosts.js';
import { type ImageRecord, recordOf } from './records.js';
import { hasOwnSrcset, originalOf, quietly, show } from './srcset.js';
import { LAYER, type Use } from './uses.js';

/** An animation overrides a background with no change to its element or its style sheet, which may be unreadable. */
const overrides = new Map<Use, Animation | undefined>();

/** Fetches a wider version of an image, and decodes it before the swap so that no gap shows. */
export function fetchWider(
  { element, shown }: Use,
  record: ImageRecord,
  [pixels, full]: readonly [wanted: number, ofSource: number],
  onLoad: () => void,
): void {
  const replacement = (record.replacement ??= { wanted: 0 });
  if (pixels <= replacement.wanted) return;
  replacement.wanted = pixels;
  const url = originalOf(shown);
  const base = sizedAt(url);
  if (!base) return;
  const image = new Image();
  image.crossOrigin = element.crossOrigin;
  const hasFlags = keepsPixels(url);
  image.src = withWidth(base, pixels, hasFlags && devicePixelRatio >= 2 && pixels < full, hasFlags);
  const retry = (): void => {
    replacement.wanted = replacement.image?.naturalWidth ?? 0;
    onLoad();
  };
  const keep = (): void => {
    if (image.naturalWidth > (replacement.image?.naturalWidth ?? 0)) replacement.image = image;
    if (!image.naturalWidth && !navigator.onLine) addEventListener('online', retry, { once: true });
    onLoad();
  };
  // `decode()` also rejects when memory is short, and the image is then still usable.
  image.decode().then(keep, keep);
}

/** Shows `wider` in the element. `natural` is the natural width that it is given, through `sizes`. */
export function replaceImage(image: HTMLImageElement, wider: HTMLImageElement, natural: number): void {
  if (hasOwnSrcset(image)) {
    const { currentSrc } = image;
    const swap = (url: string): string =>
      new URL(url, document.baseURI).href === currentSrc ? wider.src : url;
    for (const holder of [image, ...(image.closest('picture')?.querySelectorAll('source') ?? [])]) {
      const srcset = holder.srcset.replace(/[^\s,]\S*[^\s,]/g, swap);
      // Assigning even the same text would load the image again.
      if (srcset !== holder.srcset) holder.srcset = srcset;
    }
    // `src` is the 1x candidate of a list that has no other.
    if (currentSrc === image.src && !image.srcset.includes(wider.src))
      image.srcset &&= `${wider.src}, ${image.srcset}`;
  } else if (originalOf(wider.src) === originalOf(image.currentSrc) && image.complete) {
    // The page may have named another image since this one was measured.
    quietly(image, () => {
      show(image, wider.src, wider.naturalWidth, natural);
    });
  }
}

export function replaceBackground(use: Use): void {
  if (![...overrides.keys()].some(({ element, pseudo }) => element === use.element && pseudo === use.pseudo))
    overrides.set(use, undefined);
}

/** An override would stop a CSS animation that changes the image. */
function isSlideshow(element: Element): boolean {
  return element
    .getAnimations({ subtree: true })
    .some(
      (animation) =>
        (animation as CSSAnimation).animationName &&
        (animation.effect as KeyframeEffect).getKeyframes()[0]?.backgroundImage,
    );
}

/** Works each override out anew from the page's own style, so that media queries and `:hover` go on working. */
export function refreshBackgrounds(): void {
  for (const animation of overrides.values()) animation?.cancel();
  for (const use of overrides.keys()) {
    const own = use.computed?.backgroundImage ?? '';
    const images = own.replace(LAYER, (layer, url: string) => {
      const wider = recordOf(url).replacement?.image;
      return wider ? `url("${wider.src}")` : layer;
    });
    if (!use.element.isConnected) overrides.delete(use);
    else if (images !== own && !isSlideshow(use.element))
      overrides.set(
        use,
        use.element.animate(
          { backgroundImage: [images, images] },
          { fill: 'forwards', pseudoElement: use.pseudo },
        ),
      );
  }
}
