// Tells the server of drawn sizes that it does not know. A report holds sizes and image URLs, and nothing else.
import { MAX_REPORT_IMAGES } from '../../drawn-size.js';
import { root, targetOf } from './context.js';

/** This share of page views reports everything, which keeps what is learned current. */
export const isSampled = Math.random() < 0.02;

const DELAY_MS = 1000;

/** For this page in this viewport: each image's largest use so far, and whether that was reported. */
let seen: Record<string, readonly [width: number, isReported: boolean]> = {};
let unsent: Record<string, number> = {};
let view = '';
let viewport = 0;

function send(): void {
  // The server files a report under its Referer, which after a change of route is another page.
  const images = view.endsWith(` ${location.pathname}`) ? Object.entries(unsent) : [];
  unsent = {};
  while (images.length > 0) {
    const body = JSON.stringify({
      viewport,
      density: devicePixelRatio,
      images: images.splice(0, MAX_REPORT_IMAGES),
    });
    fetch(`${root}_/layout`, {
      method: 'POST',
      body,
      mode: 'no-cors',
      // A login gate in front of the whole site refuses a request with no cookie.
      credentials: 'same-origin',
      keepalive: true,
    }).catch(() => 0);
  }
}

addEventListener('pagehide', send);

export function report(url: string, across: number, width: number, isNews: boolean): void {
  const now = `${across} ${location.pathname}`;
  if (view !== now) {
    send();
    [view, viewport, seen] = [now, across, {}];
  }
  const [largest = 0, wasReported] = seen[url] ?? [];
  if (width <= largest + 1) return;
  // After a smaller use was reported, the server must hear that the larger one is still there.
  const isReported = isSampled || isNews || wasReported === true;
  seen[url] = [width, isReported];
  if (!isReported) return;
  if (Object.keys(unsent).length === 0) setTimeout(send, DELAY_MS);
  unsent[targetOf(url)] = width;
}
