import type { EventEmitter } from 'node:events';

import type { SiteAnswer } from './upstream.js';

const ENDLESS =
  /^(text\/event-stream|multipart\/x-mixed-replace|application\/(x-ndjson|ndjson|stream\+json)|(audio|video)\/)/i;

/** Whether an answer is meant to go on until one end leaves. */
export function isEndless({ headers }: SiteAnswer): boolean {
  return !headers.has('content-length') && ENDLESS.test(headers.get('content-type') ?? '');
}

/** Whether an answer may end anywhere. Any other could be a file, of which a part must not look like the whole. */
export function isEventStream({ headers }: SiteAnswer): boolean {
  return /^text\/event-stream/i.test(headers.get('content-type') ?? '');
}

/** Answers with no end, such as event streams, and WebSockets. A stop ends them, since they would never finish and their clients connect again. */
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
