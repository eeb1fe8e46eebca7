// What the script does about one use of an image. It is pure: check.ts measures, and carries the decision out.
import { isLarger, isSmaller, neededPixels, viewportClass, WHOLE } from '../../drawn-size.js';

/** What the server has said of an image. */
export interface Description {
  /** The most pixels across that the source can give. It is 0 for an image that the screen does not size. */
  readonly full: number;
  /** What the server had learned, each as `<viewport>:<width>`. A `+` means that it knows of smaller uses too. */
  readonly learned: readonly string[];
}

/** What holds for all the images of one pass. */
export interface View {
  readonly viewport: number;
  readonly density: number;
  readonly learns: boolean;
  readonly maxWidth: number;
  /** As in `ScriptSettings`. */
  readonly steps?: readonly number[];
  /** Whether this browser shows `Server-Timing`, so that a download with no description has none to give. */
  readonly seesHeaders: boolean;
}

export interface Sighting {
  readonly description?: Description;
  /** From the browser's record of the download, if it has one. */
  readonly isCached?: boolean;
  /** The pixels across that it has, and the CSS pixels that it is drawn at. */
  readonly pixels: number;
  readonly width: number;
  /** How far the visitor has pinched it open. */
  readonly pinch: number;
  /** The box is not the one that the source itself would have, since a scaled image has a smaller natural size. */
  readonly isMisplaced?: boolean;
}

export interface Decision {
  /** The server must be asked about it before anything is reported. */
  readonly asks: boolean;
  readonly reports: boolean;
  /** The server does not know of this size. */
  readonly isNews: boolean;
  /** The pixels to replace it with, if it is short of them. */
  readonly wants?: number;
}

/** An image with this share of the pixels that it needs is not worth a second download. */
const ENOUGH = 0.98;

/** An image that is drawn at less than this share of its learned width is worth a report. */
const WASTEFUL = 0.87;

export function isAsLearned(description: Description | undefined, viewport: number, width: number): boolean {
  return (description?.learned ?? []).some((text) => {
    const [itsViewport = 0, itsWidth = 0] = text.split(':').map(parseFloat);
    const measured = { viewport, width };
    const known = { viewport: itsViewport, width: itsWidth };
    return (
      viewportClass(viewport) === viewportClass(itsViewport) &&
      !isLarger(measured, known) &&
      (text.endsWith('+') || !isSmaller(measured, known, WASTEFUL))
    );
  });
}

export function decide(sighting: Sighting, view: View): Decision {
  const { description, isCached, pixels, width, pinch, isMisplaced } = sighting;
  const { viewport, density, learns, maxWidth, steps, seesHeaders } = view;
  const needed = Math.ceil(
    Math.min(neededPixels({ viewport, width }, density) * pinch, description?.full ?? WHOLE, maxWidth),
  );
  const isShort = pixels < needed * (isMisplaced ? 1 : ENOUGH);
  const isNews = learns && !isAsLearned(description, viewport, width);
  if (description?.full) {
    // A copy from the browser's cache tells what the server knew long ago, perhaps of another page.
    const asks = isNews && isCached === true;
    return { asks, reports: learns && !asks, isNews, wants: isShort ? needed : undefined };
  }
  const mayBeLearned = learns && !(seesHeaders && isCached !== undefined);
  const mayBeScaled = steps?.includes(pixels) ?? true;
  return { asks: mayBeLearned || (isShort && mayBeScaled), reports: false, isNews };
}
