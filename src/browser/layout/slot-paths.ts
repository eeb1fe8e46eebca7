// Records each image's slot path as it is added, before a slider can wrap it, so that the path matches the server's.
import { OWN_SRCSET } from '../../own-srcset.js';
import { imageTag, MAX_STEPS, ownWidthOf, type SlotPath, stepsOf } from '../../slots.js';
import { withoutNested } from './mutations.js';
import { once, shared } from './shared.js';
import { candidateIn, imagesIn } from './srcset.js';

export function ownWidth(image: Element): number {
  return ownWidthOf(image.getAttribute('style'), image.getAttribute('width'));
}

/** Gives nothing for an element outside the body, in a shadow tree, or nested too deeply. */
export function slotPathOf(element: Element | null): SlotPath | undefined {
  if (!element) return undefined;
  if (shared.slotPaths.has(element)) return shared.slotPaths.get(element);
  const above = element === document.body ? [] : slotPathOf(element.parentElement);
  const tag =
    element instanceof HTMLImageElement
      ? imageTag(
          element.hasAttribute(OWN_SRCSET) ||
            (element.hasAttribute('srcset') && !candidateIn(element.srcset)),
          ownWidth(element) > 0,
        )
      : element.localName;
  const path =
    above && above.length < MAX_STEPS
      ? [...above, ...stepsOf(tag, element.getAttribute('class') ?? '')]
      : undefined;
  if (element.isConnected) shared.slotPaths.set(element, path);
  return path;
}

export function watchSlotPaths(): void {
  once('slots', () => {
    [...document.images].forEach(slotPathOf);
    new MutationObserver((records) => {
      for (const { addedNodes } of withoutNested(records))
        [...addedNodes].flatMap(imagesIn).forEach(slotPathOf);
    }).observe(document, { childList: true, subtree: true });
  });
}
