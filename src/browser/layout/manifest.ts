// Reads the manifest, in which the server says what it knows of a page's images. It is in the script's `data-learned`,
// and in a comment at the page's end.
import { hashOf, WHOLE } from '../../drawn-size.js';
import { shareOf } from '../../slots.js';
import { isOnOtherHost } from './other-hosts.js';
import { shared } from './shared.js';

export interface ManifestEntry {
  readonly use: string;
  /** The learned sizes, as in `Description.learned`, except that a width may have a slot's shape after it. */
  readonly learned: readonly string[];
  readonly isScalable: boolean;
  /** The source's size, or 0 if the page does not say. */
  readonly full: number;
  readonly height: number;
}

export const OUR_PRELOADS = 'link[rel=preload][as=image][fetchpriority=high][media^="(min-width:"]';

const COMMENT = 'rightsize ';

const { pathname } = location;
const byId = new Map<number, ManifestEntry>();
let hasReadHead = false;
let hasReadEnd = false;

/** The server needs no more than the path and query, unless the image is another host's. */
export function targetOf(url: string): string {
  return isOnOtherHost(url) ? url : url.slice(url.indexOf('/', 8));
}

function read(text: string): void {
  for (const line of text.split(';')) {
    const [head = '', members = ''] = line.split('=');
    const [use = '', ...learned] = head.split(' ');
    for (const member of members.split(',')) {
      const [id = '', mark, full = 0, height = 0] = member.split(':');
      byId.set(parseInt(id, 36), {
        use,
        learned,
        isScalable: !!mark,
        full: Number(full),
        height: Number(height),
      });
    }
  }
}

/** Reads each part once it has arrived. The closing comment includes sizes from slots, so it overrules `data-learned`. */
export function readManifest(): void {
  if (!hasReadHead && document.querySelector('body')) {
    hasReadHead = true;
    read(document.querySelector('script[data-learned]')?.getAttribute('data-learned') ?? '');
  }
  if (hasReadEnd || document.readyState === 'loading') return;
  hasReadEnd = true;
  const comments = document.createTreeWalker(document, NodeFilter.SHOW_COMMENT);
  while (comments.nextNode()) {
    const text = comments.currentNode.nodeValue;
    if (text?.startsWith(COMMENT)) read(text.slice(COMMENT.length));
  }
}

export function manifestEntryOf(url: string): ManifestEntry | undefined {
  readManifest();
  // The manifest is for the page that was loaded, and does not apply once a router has changed the path.
  const inPage = location.pathname === pathname ? byId.get(hashOf(targetOf(url))) : undefined;
  const [page, summary = ''] = shared.expected.get(url) ?? [];
  if (page !== location.pathname) return inPage;
  const [use = '', ...learned] = summary.split(' ');
  return { isScalable: false, full: 0, height: 0, ...inPage, use, learned };
}

/** Whether the server takes any image for the largest paint in this class of viewport. */
export function hasLargestIn(group: number): boolean {
  return [...byId.values()].some(({ learned }) => learned.includes(`!${group}`));
}

/**
 * Turns learned box widths into the drawn widths expected of an image with this ratio and source width. If the source
 * is too narrow to fill its box, `WHOLE` is expected too.
 */
export function expectedOf(learned: readonly string[], ratio: number, full = Infinity): string[] {
  return learned.flatMap((text) => {
    const [, viewport, room, shape = '', doubt = ''] = /^(\d+):(\d+)(\w*)(\??)$/.exec(text) ?? [];
    const width = Math.ceil(Number(room) * shareOf(shape, ratio));
    return viewport
      ? (width + 1 < full ? [width] : [width, WHOLE]).map((one) => `${viewport}:${one}${doubt}`)
      : text;
  });
}
