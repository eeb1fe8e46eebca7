import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';

import type { Forwarded } from '../http/forwarded.js';

/**
 * The longest that one request holds the others back. A page's largest image may need its draft made, and is ready sooner
 * with the cores to itself. Thumbnails that were sent meanwhile would also be ahead of it on a slow link.
 */
const MOST_MS = { largest: 500, other: 50 };

/** Browsers state an urgency from 0 to 7 (RFC 9218), and some state none. */
function isUrgent({
  headers: { 'sec-fetch-dest': destination = '', priority = '' },
}: IncomingMessage): boolean {
  return (
    destination === 'style' || (/^(script|image)$/.test(destination) && /u=[0-2]/.test(String(priority)))
  );
}

/**
 * Keeps a visitor's images behind the urgent requests that came with them. A proxy in front mostly sends answers in the
 * order that it gets them, and a cached image is ready before the style sheet that the first paint needs.
 */
export class UrgentRequests {
  /** For each visitor, a promise that settles when all their urgent requests so far are answered or out of time. */
  private readonly open = new Map<string, Promise<unknown>>();

  constructor(private readonly forwarded: Forwarded) {}

  /** Call this for every request. For an image that must wait, it gives a promise that settles when it may go on. */
  admit(
    request: IncomingMessage,
    response: ServerResponse,
    isImage: boolean,
    isLargest = false,
  ): Promise<unknown> | undefined {
    const ahead = isImage && this.open.size > 0 ? this.open.get(this.keyOf(request)) : undefined;
    // Look again after the wait: the page's largest image may have been requested just after this image.
    if (!isLargest && !isUrgent(request)) return ahead?.then(() => this.open.get(this.keyOf(request)));
    const key = this.keyOf(request);
    const answered = new Promise((resolve) => response.once('close', resolve));
    const all = Promise.all([
      this.open.get(key),
      Promise.race([answered, delay(MOST_MS[isLargest ? 'largest' : 'other'], undefined, { ref: false })]),
    ]);
    this.open.set(key, all);
    void all.then(() => this.open.get(key) === all && this.open.delete(key));
    return ahead;
  }

  private keyOf(request: IncomingMessage): string {
    return `${this.forwarded.addressOf(request)} ${request.headers['user-agent'] ?? ''}`;
  }
}
