import { rgbaToThumbHash } from 'thumbhash';

import type { DescriptionPlan } from '../../plan/description.js';
import { scaleSize } from '../../plan/geometry.js';
import { isNeverDecoded } from '../../plan/pass-through.js';
import { during } from '../failure.js';
import { encode } from './encode.js';
import { open, readerOf, type SourceImage } from './open.js';
import { type Pixels, pixelsOf } from './pixels.js';
import { scaleTo } from './transform.js';

/** Null for the types that cannot be decoded. */
interface Impression {
  readonly dominantColor: string | null;
  readonly thumbhash: string | null;
  readonly placeholder: string | null;
}

/** The most that ThumbHash takes. */
const SAMPLE_SIDE = 100;
const PLACEHOLDER_SIDE = 16;

/** The mean of the fullest cell in a coarse histogram. A pixel counts as far as it is opaque. */
function dominantColour({ data }: Pixels): string {
  const cells = new Map<number, { weight: number; sums: number[] }>();
  for (let at = 0; at < data.length; at += 4) {
    const colour = [...data.subarray(at, at + 3)];
    const alpha = data.readUInt8(at + 3);
    const key = colour.reduce((cell, channel) => cell * 8 + (channel >> 5), 0);
    const { weight = 0, sums = [] } = cells.get(key) ?? {};
    cells.set(key, {
      weight: weight + alpha,
      sums: colour.map((channel, index) => (sums[index] ?? 0) + channel * alpha),
    });
  }
  const { weight, sums } = [...cells.values()].reduce((a, b) => (b.weight > a.weight ? b : a));
  return `#${Buffer.from(sums.map((sum) => Math.round(sum / (weight || 1)))).toString('hex')}`;
}

/** A drawing of nothing but symbols has no size to be drawn at. */
async function isSpriteSheet({ bytes, info }: SourceImage): Promise<boolean> {
  return (
    info.type === 'svg' &&
    (await readerOf(bytes, 'svg')
      .metadata()
      .catch(() => undefined)) === undefined
  );
}

async function impressionOf(source: SourceImage): Promise<Impression> {
  const { info } = source;
  if (isNeverDecoded(info) || (await isSpriteSheet(source)))
    return { dominantColor: null, thumbhash: null, placeholder: null };
  const longest = Math.max(info.width, info.height);
  const { image } = await open(source);
  const sample = await pixelsOf(
    scaleTo(scaleSize(info, SAMPLE_SIDE / longest), info.alpha)(image).ensureAlpha(),
  );
  const size = scaleSize(info, PLACEHOLDER_SIDE / longest);
  const tiny = await encode(
    sample,
    { format: 'webp', quality: 50, effort: 'thorough', crisp: false },
    { size },
  );
  return {
    dominantColor: dominantColour(sample),
    thumbhash: Buffer.from(rgbaToThumbHash(sample.width, sample.height, sample.data)).toString('base64'),
    placeholder: `data:image/webp;base64,${tiny.toString('base64')}`,
  };
}

/** The answer to `f=json`. */
export async function describe(source: SourceImage, { srcset, faces }: DescriptionPlan): Promise<Buffer> {
  const { width, height, type: format, bytes, alpha, frames } = source.info;
  const impression = await during('decoding', () => impressionOf(source));
  return Buffer.from(
    JSON.stringify({ width, height, format, bytes, alpha, frames, ...impression, srcset, faces }),
  );
}
