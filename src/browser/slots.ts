// /_rightsize/_/slots.js: knows the host's slots, and gives an image that a script adds the sizes that the server would have.
import { hashOf, viewportClass } from '../drawn-size.js';
import { emptySlot, predict, type Slot } from '../learning/slot.js';
import { percentEncode } from '../markup/url.js';
import { NO_SIZES, offerOf, OWN_SRCSET, SEPARATOR } from '../own-srcset.js';
import { expectedImage } from '../site/pages/expected-image.js';
import { BARE_REMOTE_NAME, editOf, type ImageEdit, PHOTOGRAPH } from '../site/pages/image-edit.js';
import type { SlotsData } from '../site/pages/slots-data.js';
import { isListed, REMOTE_ROOT } from './layout/other-hosts.js';
import { currentPage, resolved } from './layout/script-url.js';
import { shared } from './layout/shared.js';
import { ownWidth, slotPathOf } from './layout/slot-paths.js';
import { type Holder, holdersOf } from './layout/srcset.js';

/** The server puts the slots in place of this name. */
declare const RIGHTSIZE_SLOTS: SlotsData;

const { maxWidth, leftAlone, listedHosts, slots: written } = RIGHTSIZE_SLOTS;

const slots = written.map(({ path, rooms, followsWidth, isWhole }): Slot => ({
  ...emptySlot(0, path),
  followsWidth,
  wholeVotes: Number(isWhole),
  rooms: rooms.map(([viewport, width, shape, isFixed, isDisputed]) => ({
    ...{ viewport, width, shape, isFixed, isDisputed },
    ...{ viewportClass: viewportClass(viewport), at: 0, support: 0 },
  })),
}));

/** By URL, the largest size that an image has been given on this page. A smaller use of it reuses that file. */
const largest = new Map<string, { readonly room: number; readonly edit: ImageEdit }>();
let page = '';

function isLeftAlone(url: string): boolean {
  const path = decodeURI(new URL(url).pathname.replace(/%(?![2-7][\da-f])/gi, '%25')).replace(/\/+/g, '/');
  return leftAlone.some(
    ([startLength, start, endLength, end]) =>
      hashOf(path.slice(0, startLength)) === start && hashOf(path.slice(path.length - endLength)) === end,
  );
}

function sizedAt(asWritten: string): string | undefined {
  const url = resolved(asWritten);
  if (url.includes('#')) return undefined;
  if (url.startsWith(`${origin}/`)) return PHOTOGRAPH.test(url) && !isLeftAlone(url) ? url : undefined;
  const isSizable = isListed(url, listedHosts) && (PHOTOGRAPH.test(url) || BARE_REMOTE_NAME.test(url));
  return isSizable ? REMOTE_ROOT + percentEncode(url) : undefined;
}

/** Writes the same attributes as the server would. `sizes` is set first, since WebKit fetches at each change. */
function apply(holder: Holder, { srcset, sizes = '', sizesBeforeOwn, afterOwn }: ImageEdit): void {
  if (srcset && holder.srcset) holder.setAttribute(OWN_SRCSET, holder.srcset);
  if (srcset) Object.assign(holder, { sizes, srcset });
  if (sizesBeforeOwn) holder.sizes = sizesBeforeOwn + SEPARATOR + (holder.sizes || NO_SIZES);
  if (afterOwn) holder.srcset += SEPARATOR + afterOwn;
}

function size(image: HTMLImageElement): void {
  const path = slotPathOf(image);
  const slot = path && predict(slots, path);
  // Guessed slots are not used here: the new place may be a lightbox, for which its neighbours' size is too small.
  if (!slot || slot.isGuess || image.crossOrigin === 'use-credentials' || isLeftAlone(location.href)) return;
  if (page !== currentPage()) largest.clear();
  page = currentPage();
  for (const holder of holdersOf(image)) {
    const offer = offerOf(holder === image ? image.getAttribute('src') : null, holder.srcset);
    if (!offer || (holder.sizes && !offer.widths) || (!offer.widths && !sizedAt(offer.url))) continue;
    const url = resolved(offer.url);
    const own = ownWidth(holder) || ownWidth(image);
    const ratio = Number(holder.getAttribute('width')) / Number(holder.getAttribute('height')) || undefined;
    const list = offer.widths && { sizes: holder.getAttribute('sizes') ?? undefined };
    const expected = expectedImage({ slot, list, density: offer.density, ownWidth: own, ratio }, maxWidth);
    const room = Math.min(own || Infinity, Math.max(...slot.rooms.map(({ width }) => width)));
    const earlier = holder.srcset ? undefined : largest.get(url);
    if (earlier && earlier.room >= room) apply(holder, earlier.edit);
    else {
      const edit = editOf(offer, expected, sizedAt);
      if (!holder.srcset) largest.set(url, { room, edit });
      shared.expected.set(url, [location.pathname, expected.summary]);
      apply(holder, edit);
    }
  }
}

shared.slots = { size, maySize: (url) => sizedAt(url) !== undefined };
shared.onSlots?.();
