import type { EventEmitter } from 'node:events';

import type { SiteAnswer } from './upstream.js';

const ENDLESS =
  /^(text\/event-stream|multipart\/x-mixed-replace|application\/(x-ndjson|ndjson|stream\+json)|(audio|video)\/)/i;

/** Whether an answer is meant to go on until one end leaves. */
export function isEndless({ headers }: SiteAnswer): boolean {
  return !headers.has('content-length') && ENDLESS.test(headers.get('content-type') ?? '');
}

/**
 * An event stream may be ended cleanly at any point. Any other answer could be a file, and a partial file must not look
 * complete.
 */
export function isEventStream({ headers }: SiteAnswer): boolean {
  return /^text\/event-stream/i.test(headers.get('content-type') ?? '');
}

/**
 * Tracks WebSockets and endless answers, such as event streams, so that shutdown can end them. They would never finish
 * by themselves, and their clients reconnect.
 */
export class OpenStreams {
  private readonly open = new Set<() => void>();
  private isEnding = false;

  add(stream: EventEmitter, end: () => void): void {
    if (this.isEnding) end();
    else this.open.add(end);
    stream.once('close', () => this.open.delete(end));
  }

  endAll(): void {
    this.isEnding = true;
    for (const end of this.open) end();
  }
}
