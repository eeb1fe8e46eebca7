// Finds how wide one use of an image is drawn, and how many pixels it has for that.
import { WHOLE } from '../../drawn-size.js';
import { keepsPixels, learns } from './context.js';
import { type Description, isAsLearned } from './decision.js';
import { expectedOf, manifestEntryOf } from './manifest.js';
import { backgroundWidth, type Box, boxesAt, boxOf, fitted, isSameBox } from './measure.js';
import { restore, widthOwed } from './natural-size.js';
import { type ImageRecord, recordOf } from './records.js';
import { isSampled } from './report.js';
import {
  chosenFrom,
  densityOf,
  hasOwnSrcset,
  holderOf,
  isWritten,
  originalOf,
  quietly,
  show,
  shownPixels,
  statedWidth,
} from './srcset.js';
import type { Use } from './uses.js';

export interface Measured extends Use {
  readonly record: ImageRecord;
  readonly description?: Description;
  /** The pixels across that this use shows. */
  readonly pixels: number;
  readonly ratio: number;
  readonly box: Box;
  readonly fit: string;
  /** The file's pixels for each CSS pixel of natural width. Only a page's own `srcset` makes this other than 1. */
  readonly perUnit: number;
  /** The URL, box and window size. While these stay the same, the image need not be probed again. */
  readonly snapshot: string;
  drawn: number;
  /** The box differs from the one that the unscaled source would have. */
  isMisplaced?: boolean;
  /** CSS gives the box its size, even if the natural width is less. */
  isFixed?: boolean;
}

const probed = new WeakMap<Element, Measured>();

/**
 * What the server has said of an image. On a site, the learned sizes come from the page's manifest, and the source's
 * width from our `sizes` attribute.
 */
function descriptionOf(
  { element, shown, computed }: Use,
  pixels: number,
  ratio: number,
  seesHeaders: boolean,
): Description | undefined {
  const url = originalOf(shown);
  const { description, isAsked } = recordOf(url);
  if (!keepsPixels(url)) return description;
  const { use, learned = [], full = 0 } = manifestEntryOf(url) ?? {};
  // A zoom library's copy of the element may have lost its `sizes`, so fall back on the manifest.
  const stated = !computed && shownPixels(element) ? statedWidth(element) || full : 0;
  const known = stated || (description?.full ?? 0) || (shown !== url ? full : 0);
  return {
    full: known || pixels,
    learned:
      use === 'whole' || use === (computed ? 'background' : 'image')
        ? expectedOf(learned, ratio, known || pixels)
        : [],
    isFromPage: true,
    isGuess: !known && !isAsked && (shown !== url || (!seesHeaders && use !== 'image')),
  };
}

/** An element that lacks its source's natural size is given that first, and is measured at the next pass. */
export function measureUse(use: Use, seesHeaders: boolean, onLoad: () => void): Measured | undefined {
  const { element, shown, computed } = use;
  const url = originalOf(shown);
  const record = recordOf(url);
  const isUnscaled = record.description?.full === 0 && !keepsPixels(url);
  if (isUnscaled || !element.offsetWidth || !(computed ?? element.complete)) return undefined;
  // A copy in a shadow tree has loaded where our listener could not hear it, so its natural size is set now.
  if (!computed && isWritten(element)) {
    restore(element, widthOwed(element));
    return undefined;
  }
  const isOwn = !computed && hasOwnSrcset(element);
  const ours = computed || isOwn ? 0 : shownPixels(element);
  // A script has taken its `src` from another element's `currentSrc`.
  const copied = !computed && !isOwn && !ours && shown !== url ? element.naturalWidth : 0;
  if (isOwn && keepsPixels(url)) {
    record.pixels = Math.round(element.naturalWidth * (chosenFrom(holderOf(element), element)?.density ?? 1));
    record.ratio = element.naturalWidth / element.naturalHeight;
  } else if (!record.pixels && !ours && !copied) {
    // Do not count a background that has not been downloaded: it may be an unused entry of an `image-set()`.
    if (computed && record.isCached === undefined) return undefined;
    // A background's pixels, or those of an image with a `srcset`, can be counted only on an element of our own.
    const counted =
      computed || isOwn
        ? (record.counter ??= Object.assign(new Image(), { onload: onLoad, src: url }))
        : element;
    record.pixels = counted.naturalWidth;
    if (record.pixels) record.ratio ??= counted.naturalWidth / counted.naturalHeight;
  }
  const ratio = (ours || copied ? element.naturalWidth / element.naturalHeight : record.ratio) ?? 1;
  const wider = record.replacement?.image;
  const pixels = ours || copied || (shown === wider?.src ? wider.naturalWidth : (record.pixels ?? 0));
  const description = descriptionOf(use, pixels, ratio, seesHeaders);
  const full = description?.full ?? 0;
  // A scaled image that loaded before this script ran, or before its source's width was known, gets that width now.
  if (learns && !computed && !isOwn && !ours && pixels > 0 && pixels < full) {
    quietly(element, () => {
      show(element, shown, pixels, full);
    });
    element.decode().then(onLoad, onLoad);
    return undefined;
  }
  const box = boxOf(element);
  const snapshot = [shown, box, innerWidth, innerHeight].join();
  const last = probed.get(element);
  if (!computed && last?.snapshot === snapshot) return Object.assign(last, { description });
  const fit = getComputedStyle(element).objectFit;
  const drawn = computed ? backgroundWidth(use, computed, ratio) : fitted(box, fit, ratio);
  return pixels
    ? {
        ...use,
        record,
        description,
        pixels,
        ratio,
        box,
        fit,
        drawn,
        snapshot,
        perUnit: isOwn ? pixels / element.naturalWidth : computed ? 1 : densityOf(element),
      }
    : undefined;
}

/**
 * Probes: measures each box with the natural size set to the source's and to smaller ones. That shows whether CSS sets
 * the box, or whether the box only follows the file that was sent.
 */
export async function probe(uses: readonly Measured[], density: number): Promise<void> {
  const whole = ({ description, perUnit }: Measured): number => (description?.full ?? 0) / perUnit;
  const intended = await boxesAt(uses, whole);
  uses.forEach((use, index) => {
    const box = intended[index] ?? use.box;
    use.isMisplaced = !isSameBox(box, use.box);
    // More pixels never shrink a box, so a narrower result means that the probe failed. A box as wide as the image is
    // then assumed to need all its pixels.
    if (box[0] >= use.box[0] - 1) use.drawn = fitted(box, use.fit, use.ratio);
    else if (Math.abs(use.drawn - use.element.naturalWidth) <= 1) use.drawn = WHOLE;
  });
  // A visitor with a 1x screen gets only the drawn width, so check that the box stays the same with that file.
  const least = await boxesAt(uses, (use) =>
    Math.min(whole(use), use.drawn * Math.min(1, density / use.perUnit) + 1),
  );
  const halved = await boxesAt(uses, (use) => Math.min(whole(use), use.drawn / 2, use.box[0] / 2));
  uses.forEach((use, index) => {
    const box = intended[index] ?? use.box;
    use.isFixed = isSameBox(halved[index] ?? [0, 0], box);
    if (!isSameBox(least[index] ?? use.box, box) || Math.abs(use.drawn - whole(use)) <= 1) use.drawn = WHOLE;
    probed.set(use.element, use);
  });
}

/** Skip the probe when the box matches the learned size and is narrower than its image: its width cannot be coming from the image. */
export function needsProbe(use: Measured, viewport: number): boolean {
  const { element, computed, drawn, description } = use;
  if (!learns || computed || !description?.full || probed.get(element) === use) return false;
  return isSampled || drawn > element.naturalWidth - 1 || !isAsLearned(description, viewport, drawn);
}
