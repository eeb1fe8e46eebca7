// Tells the server of drawn sizes that it does not know. A report holds sizes, image URLs, their hosts and hashes of slots, and nothing else.
import { MAX_REPORT_HOSTS, MAX_REPORT_IMAGES, type UseKind } from '../../drawn-size.js';
import { MAX_REPORT_SLOTS, type SlotSighting } from '../../slots.js';
import { site } from './context.js';
import { targetOf } from './manifest.js';
import { root } from './script-url.js';

export interface Details {
  readonly use: UseKind;
  readonly isFixed?: boolean;
}

/** The image of the largest paint, and whether it was found late. */
export type Largest = readonly [url: string, isLate: boolean];

/** One page view in fifty reports everything, even known sizes, which keeps what is learned current. */
export const isSampled = Math.random() < 0.02;

const DELAY_MS = 1000;

/** For this page in this viewport: each image's largest use so far, and whether that was reported. */
let seen: Record<string, readonly [width: number, isReported: boolean, use: UseKind]> = {};
let unsent: Record<string, readonly [url: string, width: number, Details & { isCorrection?: boolean }]> = {};
let unsentSlots: Record<string, SlotSighting> = {};
let unsentLargest: Largest | null | undefined;
const unsentHosts: string[] = [];
let timer = 0;
let page = '';
let search = '';
let viewport = 0;

function post(body: object): void {
  fetch(`${root}_/layout`, {
    method: 'POST',
    body: JSON.stringify({ viewport, density: devicePixelRatio, ...body }),
    mode: 'no-cors',
    // A login gate in front of the whole site refuses a request with no cookie.
    credentials: 'same-origin',
    keepalive: true,
  }).catch(() => 0);
}

function send(): void {
  // Without `--site`, a report is filed under its `Referer`, so it is dropped if a router has changed the page.
  const images = site || page === location.pathname ? Object.values(unsent) : [];
  const [slots, largest] = [Object.values(unsentSlots), unsentLargest];
  [unsent, unsentSlots, unsentLargest, timer] = [{}, {}, undefined, 0];
  for (
    let last = largest;
    images.length + slots.length + unsentHosts.length > 0 || last !== undefined;
    last = undefined
  )
    post({
      page: site ? page + search : undefined,
      images: images.splice(0, MAX_REPORT_IMAGES),
      slots: site ? slots.splice(0, MAX_REPORT_SLOTS) : undefined,
      largest: last,
      heavyHosts: unsentHosts.length > 0 ? unsentHosts.splice(0, MAX_REPORT_HOSTS) : undefined,
    });
}

function sendSoon(): void {
  timer ||= window.setTimeout(send, DELAY_MS);
}

/**
 * Starts afresh when the path or the viewport changes. A script may change the query and stay on the page, so the query
 * that the page came with is kept.
 */
function begin(across: number): void {
  if (page === location.pathname && viewport === across) return;
  send();
  if (page !== location.pathname) ({ pathname: page, search } = location);
  [viewport, seen] = [across, {}];
}

begin(0);
addEventListener('pagehide', send);

export function report(url: string, across: number, width: number, isNews: boolean, details: Details): void {
  begin(across);
  const [largest = 0, wasReported = false, use] = seen[url] ?? [];
  if (use === 'whole' || (width <= largest + 1 && details.use !== 'whole')) return;
  // After a smaller use was reported, the server must hear that the larger one is still there.
  const isReported = isSampled || isNews || wasReported;
  seen[url] = [width, isReported, details.use];
  if (!isReported) return;
  sendSoon();
  const isCorrection = unsent[url] ? unsent[url][2].isCorrection : wasReported || undefined;
  unsent[url] = [targetOf(url), width, { ...details, isCorrection }];
}

/** Whether this page view has reported the image. If not, a smaller use of it is no reason to probe a slot. */
export function hasReported(url: string): boolean {
  return seen[url]?.[1] === true;
}

export function reportSlot(across: number, sighting: SlotSighting): void {
  begin(across);
  const name = sighting.path.join(' ');
  unsentSlots[name] = { ...unsentSlots[name], ...sighting };
  sendSoon();
}

export function reportHost(across: number, host: string): void {
  begin(across);
  unsentHosts.push(host);
  sendSoon();
}

/** `largest` is null if the largest paint was no image of ours. */
export function reportLargest(across: number, largest: Largest | null): void {
  begin(across);
  unsentLargest = largest && [targetOf(largest[0]), largest[1]];
  sendSoon();
}
