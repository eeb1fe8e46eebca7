import { nearestStep, viewportClass, WHOLE } from '../drawn-size.js';
import type { LearnedImage } from './learned-image.js';
import type { LearnedSize } from './learned-size.js';
import { type OfferedWidth, offeredWidths, pixelsAt, usualDensities } from './offered-widths.js';
import type { ReportedScreen } from './usual-screens.js';

export interface LikelyWidth extends OfferedWidth {
  /** True if a site's page asks for this width with `_w`. False if the image is scaled at its own URL. */
  readonly isOffered: boolean;
}

function densitiesFor(size: LearnedSize, screens: readonly ReportedScreen[]): number[] {
  const seen = screens.filter(({ viewport }) => viewportClass(viewport) === size.viewportClass);
  return seen.length > 0 ? seen.map(({ density }) => density) : usualDensities(size);
}

/** The widths that the screens which have reported an image will ask for. */
export function likelyWidths(
  image: LearnedImage,
  screens: readonly ReportedScreen[],
  maxWidth: number,
): LikelyWidth[] {
  const isInPlace = image.id === undefined || image.use === 'background';
  const offered = offeredWidths(image, maxWidth);
  if (image.use === 'whole')
    return image.id === undefined ? [{ width: maxWidth, isDense: false, isOffered: false }] : [];
  return image.sizes.flatMap((size) =>
    densitiesFor(size, screens).flatMap((density): LikelyWidth[] => {
      if (isInPlace) {
        const width = Math.min(nearestStep(size, density, size.isFixed), maxWidth);
        return image.id !== undefined && size.width === WHOLE
          ? []
          : [{ width, isDense: density >= 2, isOffered: false }];
      }
      const chosen = offered.find(({ width }) => width >= pixelsAt(size, density)) ?? offered.at(-1);
      return chosen && chosen.width <= maxWidth ? [{ ...chosen, isOffered: true }] : [];
    }),
  );
}
