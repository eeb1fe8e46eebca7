// Tells the server of drawn sizes that it does not know. A report holds sizes and image URLs, and nothing else.
import { MAX_REPORT_IMAGES, type UseKind } from '../../drawn-size.js';
import { root, site } from './context.js';
import { targetOf } from './manifest.js';

export interface Details {
  readonly use: UseKind;
  readonly isFixed?: boolean;
}

/** An image, and whether it is in the first screen or, for the largest paint, was found late. */
type Place = readonly [url: string, boolean];

/** This share of page views reports everything, which keeps what is learned current. */
export const isSampled = Math.random() < 0.02;

const DELAY_MS = 1000;

/** For this page in this viewport: each image's largest use so far, and whether that was reported. */
let seen: Record<string, readonly [width: number, isReported: boolean, use: UseKind]> = {};
let unsent: Record<string, readonly [url: string, width: number, Details & { isCorrection?: boolean }]> = {};
let paint: { search: string; places: Place[]; largest?: Place | null } | undefined;
let timer = 0;
let page = '';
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
  // Unless it names its page, a report is filed under its Referer, which after a change of route is another.
  const images = site || page === location.pathname ? Object.values(unsent) : [];
  const { search = '', places = [], largest } = paint ?? {};
  [unsent, paint, timer] = [{}, undefined, 0];
  for (let last = largest; images.length + places.length > 0 || last !== undefined; last = undefined)
    post({
      page: site ? page + search : undefined,
      images: images.splice(0, MAX_REPORT_IMAGES),
      places: places.splice(0, MAX_REPORT_IMAGES),
      largest: last,
    });
}

function begin(across: number): void {
  if (page === location.pathname && viewport === across) return;
  send();
  [page, viewport, seen] = [location.pathname, across, {}];
}

addEventListener('pagehide', send);

export function report(url: string, across: number, width: number, isNews: boolean, details: Details): void {
  begin(across);
  const [largest = 0, wasReported = false, use] = seen[url] ?? [];
  if (use === 'whole' || (width <= largest + 1 && details.use !== 'whole')) return;
  // After a smaller use was reported, the server must hear that the larger one is still there.
  const isReported = isSampled || isNews || wasReported;
  seen[url] = [width, isReported, details.use];
  if (!isReported) return;
  timer ||= window.setTimeout(send, DELAY_MS);
  const isCorrection = unsent[url] ? unsent[url][2].isCorrection : wasReported || undefined;
  unsent[url] = [targetOf(url), width, { ...details, isCorrection }];
}

export function reportPaint(
  across: number,
  search: string,
  places: readonly Place[],
  largest?: Place | null,
): void {
  const short = ([url, flag]: Place): Place => [targetOf(url), flag];
  begin(across);
  paint = { search, places: places.map(short), largest: largest && short(largest) };
  if (places.length > 0 || largest !== undefined) timer ||= window.setTimeout(send, DELAY_MS);
}
