// Keeps our attributes in step with what the page does to its images.
import { shared } from './shared.js';
import {
  candidateIn,
  imagesIn,
  isForAnotherSrc,
  isLeftAlone,
  ownSizesIn,
  release,
  releaseIfLeftAlone,
} from './srcset.js';

/** By attribute, what an image had before a batch of changes. */
type Before = Partial<Record<string, string | null>>;

/** A page that takes them off again at once means it. */
const justPutBack = new WeakSet<Element>();

function mayPutBack(image: HTMLImageElement, before: Before): boolean {
  const isSame = before.src === undefined || before.src === image.getAttribute('src');
  if (!isSame || justPutBack.has(image) || shared.released.has(image) || isLeftAlone(image)) return false;
  justPutBack.add(image);
  setTimeout(() => justPutBack.delete(image));
  return true;
}

/** Hydration and morphing take off the attributes that their own markup lacks, and the whole file would then be downloaded. */
function followAttributes(image: HTMLImageElement, before: Before): void {
  const { srcset, sizes } = before;
  if (srcset && candidateIn(srcset) && !candidateIn(image.srcset)) {
    const ourSizes = sizes ?? image.sizes;
    if (!image.srcset && mayPutBack(image, before)) Object.assign(image, { sizes: ourSizes, srcset });
    else if (sizes === undefined) image.removeAttribute('sizes');
  } else if (sizes && sizes !== image.sizes && ownSizesIn(sizes) === image.sizes && srcset === undefined) {
    if (mayPutBack(image, before)) image.sizes = sizes;
  }
  if (before.src === undefined) return;
  // A page that sets `src` counts on a `load`, even for the same URL.
  shared.heard.delete(image);
  if (isForAnotherSrc(image, false)) release(image);
}

/** Takes our attributes off wherever the page has named another image, or has begun to edit. */
export function followPage(records: readonly MutationRecord[]): void {
  const changed = new Map<HTMLImageElement, Before>();
  for (const { target, addedNodes, attributeName, oldValue } of records) {
    // A copy has our `srcset`, and may have been given another `src` before it was added.
    for (const added of [...addedNodes].flatMap(imagesIn)) {
      if (isForAnotherSrc(added, true)) release(added);
      releaseIfLeftAlone(added);
    }
    if (/^(contenteditable|data-rightsize|usemap)$/.test(attributeName ?? ''))
      imagesIn(target).forEach(releaseIfLeftAlone);
    else if (attributeName && target instanceof HTMLImageElement)
      changed.set(target, { [attributeName]: oldValue, ...changed.get(target) });
  }
  for (const [image, before] of changed) followAttributes(image, before);
}
