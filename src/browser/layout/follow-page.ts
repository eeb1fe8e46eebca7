// Keeps our attributes in step with what the page does to its images.
import { OWN_SRCSET } from '../../own-srcset.js';
import { shared } from './shared.js';
import {
  candidateIn,
  type Holder,
  imagesIn,
  isForAnotherSrc,
  isLeftAlone,
  ownListIn,
  ownSizesIn,
  release,
  releaseIfLeftAlone,
} from './srcset.js';

/** By attribute, what an image had before a batch of changes. */
type Before = Partial<Record<string, string | null>>;

/** Elements whose attributes we have just restored. If the page removes them again at once, they stay off. */
const justPutBack = new WeakSet<Element>();

function mayPutBack(holder: Holder, before: Before): boolean {
  const image = holder instanceof HTMLImageElement ? holder : holder.parentElement?.querySelector('img');
  const isSame = before.src === undefined || before.src === holder.getAttribute('src');
  if (!isSame || justPutBack.has(holder) || shared.released.has(holder) || !image || isLeftAlone(image))
    return false;
  justPutBack.add(holder);
  setTimeout(() => justPutBack.delete(holder));
  return true;
}

/** Restores our attributes when hydration or DOM morphing removes them, or the full-size file would be downloaded. */
function followAttributes(holder: Holder, before: Before): void {
  const { srcset, sizes } = before;
  const ourSizes = sizes ?? holder.sizes;
  if (srcset && candidateIn(srcset) && !candidateIn(holder.srcset)) {
    const own = holder.getAttribute(OWN_SRCSET) ?? before[OWN_SRCSET] ?? '';
    if (holder.srcset === own && mayPutBack(holder, before)) {
      if (own) holder.setAttribute(OWN_SRCSET, own);
      Object.assign(holder, { sizes: ourSizes, srcset });
    } else
      for (const name of [OWN_SRCSET, ...(sizes === undefined ? ['sizes'] : [])])
        holder.removeAttribute(name);
  } else if (srcset && srcset !== holder.srcset && ownListIn(srcset) === holder.srcset) {
    if (mayPutBack(holder, before)) Object.assign(holder, ourSizes && { sizes: ourSizes }, { srcset });
  } else if (sizes && sizes !== holder.sizes && ownSizesIn(sizes) === holder.sizes && srcset === undefined) {
    if (mayPutBack(holder, before)) holder.sizes = sizes;
  }
  if (before.src === undefined || !(holder instanceof HTMLImageElement)) return;
  // A page that sets `src` expects a `load` event, even for the same URL.
  shared.heard.delete(holder);
  if (isForAnotherSrc(holder, false)) release(holder);
}

/** Takes our attributes off wherever the page has named another image, or has begun to edit. */
export function followPage(records: readonly MutationRecord[]): void {
  const changed = new Map<Holder, Before>();
  for (const { target, addedNodes, attributeName, oldValue } of records) {
    // A cloned image has our `srcset`, and may have been given another `src` before it was added.
    for (const added of [...addedNodes].flatMap(imagesIn)) {
      if (isForAnotherSrc(added, true)) release(added);
      releaseIfLeftAlone(added);
    }
    if (/^(contenteditable|data-rightsize|usemap)$/.test(attributeName ?? ''))
      imagesIn(target).forEach(releaseIfLeftAlone);
    else if (attributeName && (target instanceof HTMLImageElement || target instanceof HTMLSourceElement))
      changed.set(target, { [attributeName]: oldValue, ...changed.get(target) });
  }
  for (const [image, before] of changed) followAttributes(image, before);
}
