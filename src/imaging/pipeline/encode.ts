import type { Format } from '../../formats.js';
import { type Encoding, FULL_CHROMA_QUALITY, typicalQuality } from '../../plan/encoding.js';
import { areaOf, isSameSize } from '../../plan/geometry.js';
import type { Size } from '../../plan/request.js';
import type { SourceInfo } from '../../plan/source-info.js';
import { taggedAsP3 } from '../colour/gamut.js';
import { during } from '../failure.js';
import type { Sharp } from '../library.js';
import { withCredits } from '../metadata/credits.js';
import { timedForGif } from './gif-timing.js';
import { imageOf, type Pixels } from './pixels.js';
import { scaleTo } from './transform.js';

/** The first two are for a visitor who is waiting, and `medium` for their second try. The last two are for finals alone. */
export type Effort = 'fastest' | 'quick' | 'medium' | 'thorough' | 'utmost';

/** One way to encode. */
export interface Recipe {
  readonly format: Format;
  /** Absent for a lossless encode. */
  readonly quality?: number;
  /** The size of a PNG's or GIF's palette. Absent for as many colours as the format has. */
  readonly colours?: number;
  readonly effort: Effort;
  /** For a lossless WebP: keeps the colour of transparent pixels. */
  readonly isExact?: true;
  /** For AVIF. Ten leave less rounding in smooth areas. */
  readonly bits?: 8 | 10;
  /** Keeps colour at full resolution, or as near as the format allows, so that text gets no fringes. */
  readonly crisp: boolean;
}

export interface EncodeOptions extends Pick<SourceInfo, 'copyright' | 'credits'> {
  /** Scales the pixels on the way, which saves a copy. */
  readonly size?: Size;
}

const AVIF_EFFORT = { fastest: 0, quick: 1, medium: 3, thorough: 4, utmost: 6 };
const WEBP_EFFORT = { fastest: 0, quick: 2, medium: 2, thorough: 5, utmost: 6 };

const LOSSLESS_WEBP = {
  fastest: { quality: 0, effort: 0 },
  quick: { quality: 25, effort: 1 },
  medium: { quality: 60, effort: 3 },
  thorough: { quality: 90, effort: 5 },
  utmost: { quality: 90, effort: 6 },
};

/** The quick form is only ever read back, so it is not compressed. */
const PALETTE_PNG = {
  fastest: { effort: 1, compressionLevel: 0 },
  quick: { effort: 1, compressionLevel: 0 },
  medium: { effort: 2, compressionLevel: 9 },
  thorough: { effort: 7, compressionLevel: 9 },
  utmost: { effort: 10, compressionLevel: 9 },
};

/** The longest delay, and the most loops, that sharp writes. */
const MAX_16_BIT = 65_535;

/** An AVIF encode cannot be stopped, and at quality 100 it takes over half a second for each megapixel. */
const LARGE_AVIF = { pixels: 6_000_000, hugePixels: 16_000_000, hugeQuality: 90 };

export function firstEffort(format: Format, size: Size): Effort {
  return format === 'avif' && areaOf(size) > LARGE_AVIF.pixels ? 'fastest' : 'quick';
}

/** The recipe for the first answer, which is made without measuring anything. */
export function firstRecipe({ format, quality, target, graphic, isExact }: Encoding, size: Size): Recipe {
  const recipe = { format, effort: firstEffort(format, size), crisp: graphic };
  if (isExact) return { ...recipe, isExact };
  if (quality !== undefined) {
    const most = format === 'avif' && areaOf(size) > LARGE_AVIF.hugePixels ? LARGE_AVIF.hugeQuality : 100;
    return { ...recipe, quality: Math.min(most, quality), crisp: graphic || quality >= FULL_CHROMA_QUALITY };
  }
  const isLossless = target === undefined || (graphic && format === 'webp');
  const typical = isLossless ? undefined : typicalQuality(format, target, graphic);
  return typical === undefined ? recipe : { ...recipe, quality: typical };
}

function applyRecipe(
  image: Sharp,
  { format, quality, colours, effort, crisp, isExact, bits = 8 }: Recipe,
  { timing }: Pixels,
): Sharp {
  const isQuick = effort === 'fastest' || effort === 'quick';
  const chromaSubsampling = crisp ? '4:4:4' : '4:2:0';
  const animation = timing && {
    delay: timing.delay.map((ms) => Math.min(ms, MAX_16_BIT)),
    loop: Math.min(timing.loop, MAX_16_BIT),
  };
  switch (format) {
    case 'webp':
      return quality === undefined
        ? image.webp({ lossless: true, exact: isExact === true, ...LOSSLESS_WEBP[effort], ...animation })
        : image.webp({ quality, effort: WEBP_EFFORT[effort], smartSubsample: crisp, ...animation });
    case 'avif':
      return image.avif({ quality, effort: AVIF_EFFORT[effort], bitdepth: bits, chromaSubsampling });
    case 'jpeg':
      return image.jpeg({
        quality,
        mozjpeg: !isQuick,
        chromaSubsampling,
      });
    case 'png':
      return colours === undefined
        ? image.png({ compressionLevel: isQuick ? 6 : 9, adaptiveFiltering: !crisp })
        : image.png({
            palette: true,
            // A palette's size is rounded up to a whole number of bits, and the lowest quality leaves one of four out.
            ...(colours === 3 ? { colours: 4, quality: 1 } : { colours }),
            ...PALETTE_PNG[effort],
            dither: crisp ? 0 : 1,
          });
    case 'gif':
      // Pixels that come with a palette's size have been quantised already.
      return image.gif({
        effort: 4,
        keepDuplicateFrames: true,
        ...(colours && { colours, dither: 0 }),
        ...animation,
      });
  }
}

/** For pixels that were scaled once already, cubic is quicker than Lanczos, and as good for its bytes. */
export function scaledAgain(pixels: Pixels, size: Size): Sharp {
  const image = imageOf(pixels);
  const hasAlpha = pixels.channels === 4;
  return isSameSize(size, pixels) ? image : scaleTo(size, hasAlpha, hasAlpha ? undefined : 'cubic')(image);
}

export function encode(
  given: Pixels,
  recipe: Recipe,
  { copyright, credits, size }: EncodeOptions = {},
): Promise<Buffer> {
  return during('processing', () => {
    const pixels = recipe.format === 'gif' ? timedForGif(given) : given;
    const scaled = scaledAgain(pixels, size ?? pixels);
    const tagged = pixels.gamut ? taggedAsP3(scaled) : scaled;
    return applyRecipe(withCredits(tagged, copyright, credits), recipe, pixels).toBuffer();
  });
}
