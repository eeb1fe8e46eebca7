// Encodes a first answer within a weight. Nothing here is scored, so each way to make it lighter has a floor.
import type { Format } from '../../formats.js';
import { likelyWeight } from '../../plan/byte-limit.js';
import type { Encoding } from '../../plan/encoding.js';
import type { SourceInfo } from '../../plan/source-info.js';
import { encode, type EncodeOptions, firstEffort, firstRecipe, type Recipe, scaledAgain } from './encode.js';
import { quantise } from './palette.js';
import { pixelCount, type Pixels, pixelsOf } from './pixels.js';

export interface Encoded {
  readonly body: Buffer;
  readonly format: Format;
}

/** Lossy files shrink by about this share for each step of quality. Aiming a little under saves a third try. */
const SHARE_PER_STEP = 0.016;
const AIM = 0.95;
const LOSSY_TRIES = 3;
const LEAST_QUALITY = { photo: 30, graphic: 48, demanded: 10 };
const FIRST_QUALITY = { avif: 60, other: 85 };

const PALETTE_SIZES = [256, 16, 4, 3];

/**
 * In levels of 255. Errors count by their fourth power, so that a flat background cannot hide a few wrong colours.
 * The coarse bound is for an image that is still far over its weight when all else has been tried.
 */
const MAX_PALETTE_ERROR = { usual: 6, coarse: 20 };
const FAR_OVER = 1.4;
const TINY_BYTES = 1400;

/** Only about this many pixels are compared, since this runs on the thread that answers. */
const COMPARED_PIXELS = 200_000;

function errorBetween(a: Pixels, b: Pixels): number {
  const count = pixelCount(a);
  const step = Math.ceil(count / COMPARED_PIXELS) | 1;
  let [sum, compared] = [0, 0];
  for (let pixel = 0; pixel < count; pixel += step, compared += 3) {
    const [here, there] = [pixel * a.channels, pixel * b.channels];
    const alpha = a.channels === 4 ? (a.data[here + 3] ?? 0) : 255;
    const otherAlpha = b.channels === 4 ? (b.data[there + 3] ?? 0) : 255;
    for (let channel = 0; channel < 3; channel++)
      sum +=
        (((a.data[here + channel] ?? 0) * alpha - (b.data[there + channel] ?? 0) * otherAlpha) / 255) ** 4;
    sum += (alpha - otherAlpha) ** 4;
  }
  return (sum / compared) ** 0.25;
}

/** The quality at which a file that weighs `excess` times its limit should come within it. */
function lowered(quality: number, excess: number, floor: number): number {
  return Math.min(quality, Math.max(floor, Math.floor(quality - Math.log(excess / AIM) / SHARE_PER_STEP)));
}

/** Encodes one image in ever lighter ways until one is within the limit, and keeps the lightest. */
class Attempts {
  best?: Encoded;
  private readonly untriedPalettes = [...PALETTE_SIZES];

  constructor(
    private readonly pixels: Pixels,
    private readonly limit: number,
    private readonly options: EncodeOptions,
    private readonly floorFor: (recipe: Recipe) => number,
  ) {}

  get excess(): number {
    return (this.best?.body.length ?? Infinity) / this.limit;
  }

  keep(body: Buffer, format: Format): number {
    if (body.length < (this.best?.body.length ?? Infinity)) this.best = { body, format };
    return body.length;
  }

  async encode(recipe: Recipe): Promise<number> {
    return this.keep(await encode(this.pixels, recipe, this.options), recipe.format);
  }

  /** Scaling gives a drawing's few colours many shades between them. A palette takes those back and keeps edges sharp. */
  async fewerColours({ format, crisp, effort }: Recipe, maxError: number, maxExcess = 1): Promise<void> {
    for (const colours of [...this.untriedPalettes]) {
      if (this.excess <= maxExcess) return;
      const reduced = await quantise(this.pixels, { format, colours, effort, crisp }, this.options);
      if (errorBetween(this.pixels, reduced.pixels) > maxError) return;
      this.untriedPalettes.shift();
      this.keep(await reduced.encode(), format);
    }
  }

  /** `lastBytes` is what this quality gave, if it has been tried. */
  async lowerQuality(recipe: Recipe, first: number, lastBytes?: number): Promise<void> {
    let [quality, bytes] = [first, lastBytes];
    for (let tries = 0; tries < LOSSY_TRIES && this.excess > 1; tries++) {
      const next =
        bytes === undefined ? quality : lowered(quality, bytes / this.limit, this.floorFor(recipe));
      if (bytes !== undefined && next === quality) return;
      quality = next;
      bytes = await this.encode({ ...recipe, quality });
    }
  }
}

/** What is known of the source, and the most that the answer should weigh. */
interface Bound {
  readonly info: SourceInfo;
  readonly limit: number;
}

/** The first encoding within the limit, or else the lightest that still looks right. */
export async function encodeWithin(
  pixels: Pixels,
  encoding: Encoding,
  { info, limit }: Bound,
  options: EncodeOptions,
): Promise<Encoded> {
  const usual = firstRecipe(encoding, options.size ?? pixels);
  const { format } = usual;
  const floorFor = ({ crisp }: Recipe): number =>
    LEAST_QUALITY[encoding.maxBytes ? 'demanded' : crisp ? 'graphic' : 'photo'];
  const likelyExcess = likelyWeight(info, options.size ?? pixels, usual.quality) / limit;
  const quality =
    usual.quality &&
    (likelyExcess > 1 ? lowered(usual.quality, likelyExcess, floorFor(usual)) : usual.quality);
  const startsWithPalette = quality === undefined && likelyExcess > 1;
  const first = startsWithPalette ? undefined : await encode(pixels, { ...usual, quality }, options);
  if (first && first.length <= limit) return { body: first, format };

  // Pixels that were kept from a wider answer are scaled once for all the tries.
  const scaled = options.size ? await pixelsOf(scaledAgain(pixels, options.size), pixels) : pixels;
  const attempts = new Attempts(scaled, limit, { ...options, size: undefined }, floorFor);
  const again: Recipe = format === 'avif' ? usual : { ...usual, effort: 'medium' };
  if (first) attempts.keep(first, format);
  if (quality === undefined) await attempts.fewerColours(again, MAX_PALETTE_ERROR.usual);
  else await attempts.lowerQuality(again, quality, first?.length);
  if (!attempts.best) await attempts.encode(usual);

  // Lossy WebP fringes text, so it is only for a client that has nothing better.
  if (format !== 'avif' && encoding.candidates.includes('avif'))
    await attempts.lowerQuality(
      { format: 'avif', effort: firstEffort('avif', scaled), crisp: true },
      FIRST_QUALITY.avif,
    );
  else if (quality === undefined && format === 'webp')
    await attempts.lowerQuality(usual, FIRST_QUALITY.other);
  const isTiny = limit < TINY_BYTES;
  if ((isTiny ? quality === undefined : info.isIndexed) && format !== 'jpeg' && format !== 'avif')
    await attempts.fewerColours({ ...again, crisp: true }, MAX_PALETTE_ERROR.coarse, isTiny ? 1 : FAR_OVER);
  if (!attempts.best) throw new Error('Nothing was encoded');
  return attempts.best;
}
