// What is known of each image that the server sent: from its Server-Timing header, or else by asking.
import { MAX_QUESTION_IMAGES } from '../../drawn-size.js';
import { site } from './context.js';
import type { Description } from './decision.js';
import { targetOf } from './manifest.js';
import { askSize } from './natural-size.js';
import { root } from './script-url.js';

export interface ImageRecord {
  description?: Description;
  /** The pixels across that arrived, and the image's width over its height. */
  pixels?: number;
  ratio?: number;
  /** Whether the image came from the browser's cache. Absent if the browser has no record of the download. */
  isCached?: boolean;
  isAsked?: boolean;
  /** An `<img>` of the document has shown it at this very URL. */
  wasInDocument?: boolean;
  /** Loads the image a second time from the browser's memory, to count its pixels. */
  counter?: HTMLImageElement;
  /** The widest replacement that has been asked for, and the widest that has arrived. */
  replacement?: { wanted: number; image?: HTMLImageElement };
}

/** A single-page app goes on loading images. This many that it no longer shows are remembered, as they may come back. */
const MAX_UNUSED = 500;

/** By URL, the oldest first. */
const records = new Map<string, ImageRecord>();

export function recordOf(url: string): ImageRecord {
  const record = records.get(url) ?? {};
  records.set(url, record);
  return record;
}

export function forgetUnused(inUse: ReadonlySet<string>): void {
  const unused = [...records.keys()].filter((url) => !inUse.has(url));
  for (const url of unused.slice(0, -MAX_UNUSED)) records.delete(url);
}

/** Reads `<pixels> <full width> <full height>`, and then the learned sizes. */
export function describe(record: ImageRecord, text: string): void {
  const parts = text.split(' ');
  const [pixels = 0, full = 0, height = 0] = parts.map(Number);
  if (pixels) record.pixels = pixels;
  record.description = { full, learned: parts.slice(3) };
  record.ratio = full / height;
  record.isCached = false;
}

/** Each image is asked about once. A failure leaves the images as they are. */
export function ask(wanted: readonly string[], onAnswer: () => void): void {
  const urls: string[] = [];
  for (const url of wanted) {
    if (recordOf(url).isAsked) continue;
    recordOf(url).isAsked = true;
    if (site && !url.startsWith(root))
      askSize(url, (width, height) => {
        describe(recordOf(url), `0 ${width} ${height}`);
        onAnswer();
      });
    else urls.push(url);
  }
  while (urls.length > 0) {
    const batch = urls.splice(0, MAX_QUESTION_IMAGES);
    fetch(`${root}_/sizes?${batch.map((url) => `image=${encodeURIComponent(targetOf(url))}`).join('&')}`)
      .then(async (response) => {
        const descriptions = (await response.json()) as (string | null)[];
        batch.forEach((url, index) => {
          describe(recordOf(url), descriptions[index] ?? '');
        });
        onAnswer();
      })
      .catch(() => 0);
  }
}
