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
   * What the server had learned, each as `<viewport>:<width>`. A `?` after one asks for a report, and `*` means that
   * all the source's pixels are needed. A site's page adds `!<class>` and `~<class>`: see `placesOf`.
   */
  readonly learned: readonly string[];
  /** This came with a site's page and not with the image, so it is current even if the image was cached. */
  readonly isFromPage?: boolean;
  /** The source's width is unknown, and `full` is just the width that arrived. The source may be wider. */
  readonly isGuess?: boolean;
}

/** What holds for all the images of one pass. */
export interface View {
  readonly viewport: number;
  readonly density: number;
  readonly learns: boolean;
  readonly maxWidth: number;
  /** The widths that the cookie or the guess can give, if those are few. An image of another width was not scaled. */
  readonly steps?: readonly number[];
  /** Whether this browser exposes `Server-Timing`. If so, a download with no description really had none. */
  readonly seesHeaders: boolean;
}

export interface Sighting {
  readonly description?: Description;
  /** Whether the image came from the browser's cache. Absent if the browser has no record of the download. */
  readonly isCached?: boolean;
  /** The file's width in pixels. `width` is the width that it is drawn at, in CSS pixels. */
  readonly pixels: number;
  readonly width: number;
  /** The visitor's pinch zoom, as a factor. */
  readonly pinch: number;
  /** The box is not the one that the source itself would have, since a scaled image has a smaller natural size. */
  readonly isMisplaced?: boolean;
}

export interface Decision {
  /** The server must be asked about the image before anything is reported. */
  readonly asks: boolean;
  readonly reports: boolean;
  /** The server does not know of this size. */
  readonly isNews: boolean;
  /** If the image has too few pixels: the width of the replacement to fetch. */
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
  // `maxWidth` does not limit a site's image that needs all its pixels.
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
