// What is known of each image that the server sent: from its Server-Timing header, or else by asking.
import { isLarger, isSmaller, MAX_QUESTION_IMAGES, viewportClass } from '../../drawn-size.js';
import { root, targetOf } from './context.js';

export interface ImageRecord {
  /** The width that arrived. */
  pixels?: number;
  /** Width over height. */
  ratio?: number;
  /** The most pixels across that the source can give. It is 0 for an image that the screen does not size. */
  full?: number;
  /** What the server had learned, each as `<viewport>:<width>`. A `+` means that it knows of smaller uses too. */
  learned?: string[];
  /** From the browser's record of the download, if it has one. */
  isCached?: boolean;
  isAsked?: boolean;
  /** Loads the image a second time from the browser's memory, to count its pixels. */
  counter?: HTMLImageElement;
  /** The widest replacement that has been asked for, and the widest that has arrived. */
  wanted?: number;
  wider?: HTMLImageElement;
}

/** An image that is drawn at less than this share of its learned width is worth a report. */
const WASTEFUL = 0.87;

const records: Record<string, ImageRecord> = {};

export function recordOf(url: string): ImageRecord {
  return (records[url] ??= {});
}

/** Reads `<pixels> <full width> <full height>`, and then the learned sizes. */
export function describe(record: ImageRecord, description: string): void {
  const parts = description.split(' ');
  const [pixels = 0, full = 0, height = 0] = parts.map(Number);
  if (pixels) record.pixels = pixels;
  record.full = full;
  record.ratio = full / height;
  record.learned = parts.slice(3);
  record.isCached = false;
}

export function isAsLearned({ learned }: ImageRecord, viewport: number, width: number): boolean | undefined {
  return learned?.some((text) => {
    const [itsViewport = 0, itsWidth = 0] = text.split(':').map(parseFloat);
    const [measured, known] = [
      { viewport, width },
      { viewport: itsViewport, width: itsWidth },
    ];
    return (
      viewportClass(viewport) === viewportClass(itsViewport) &&
      !isLarger(measured, known) &&
      (text.endsWith('+') || !isSmaller(measured, known, WASTEFUL))
    );
  });
}

/** A failure leaves the images as they are. */
export function ask(urls: string[], onAnswer: () => void): void {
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
