// What the script does about one use of an image. It is pure: check.ts measures, and carries the decision out.
import {
  ENOUGH,
  isLarger,
  isSmaller,
  neededPixels,
  snapUpCoarse,
  viewportClass,
  WHOLE,
} from '../../drawn-size.js';

/** What the server has said of an image. */
export interface Description {
  /** The most pixels across that the source can give. It is 0 for an image that the screen does not size. */
  readonly full: number;
  /**
   * What the server had learned, each as `<viewport>:<width>`. A `?` asks for a report, and `*` is the whole source.
   * A site's page adds the marks of `placesOf`, which start with `!` or `~`.
   */
  readonly learned: readonly string[];
  /** It is from a site's page, and so is current whatever the age of the image. */
  readonly isFromPage?: boolean;
  /** `full` is only the pixels that arrived, and the image may have been scaled as some other page's background. */
  readonly isGuess?: boolean;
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
const TOLERATED = { learning: 0.9, otherwise: 0.98 };

/** An image that is drawn at less than this share of its learned width is worth a report. */
const WASTEFUL = 0.87;

export function isAsLearned(description: Description | undefined, viewport: number, width: number): boolean {
  return (description?.learned ?? []).some((text) => {
    const [itsViewport = 0, itsWidth = 0] = text.split(':').map(parseFloat);
    const measured = { viewport, width };
    const known = { viewport: itsViewport, width: itsWidth };
    return (
      text === '*' ||
      (viewportClass(viewport) === viewportClass(itsViewport) &&
        !text.endsWith('?') &&
        !isLarger(measured, known) &&
        !isSmaller(measured, known, WASTEFUL))
    );
  });
}

export function decide(sighting: Sighting, view: View): Decision {
  const { description, isCached, pixels, width, pinch, isMisplaced } = sighting;
  const { viewport, density, learns, maxWidth, steps, seesHeaders } = view;
  const wanted = neededPixels({ viewport, width }, density) * pinch;
  // A site's image that needs all its pixels can have them, however many.
  const most = Math.min(
    description?.full ?? WHOLE,
    description?.isFromPage && width === WHOLE ? WHOLE : maxWidth,
  );
  const needed = Math.ceil(Math.min(wanted, most));
  const isExact = isMisplaced === true || width === WHOLE;
  const isShort = pixels < needed * (isExact ? 1 : TOLERATED[learns ? 'learning' : 'otherwise']);
  const isNews = learns && !isAsLearned(description, viewport, width);
  if (description?.full) {
    // A copy from the browser's cache tells what the server knew long ago, perhaps of another page.
    const isOutdated = isNews && isCached === true && !description.isFromPage;
    const asks = isOutdated || (description.isGuess === true && pixels < wanted * ENOUGH);
    const wants = learns ? Math.min(most, snapUpCoarse(isExact ? wanted : wanted * ENOUGH)) : needed;
    return { asks, reports: learns && !isOutdated, isNews, wants: isShort ? wants : undefined };
  }
  const mayBeLearned = learns && !(seesHeaders && isCached !== undefined);
  const mayBeScaled = steps?.includes(pixels) ?? true;
  return { asks: mayBeLearned || (isShort && mayBeScaled), reports: false, isNews };
}
