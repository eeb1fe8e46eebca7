import type { Sharp } from '../library.js';
import { Tiff, unlessMalformed } from '../metadata/tiff.js';
import type { Pixels } from './pixels.js';

const EXTRA_SAMPLES = 338;

/** Whether a TIFF says that the first channel after its colours is alpha, and not a mask or a spot colour. */
function hasAlphaFirst(bytes: Buffer): boolean {
  const tiff = new Tiff(bytes);
  const kinds = tiff.find(EXTRA_SAMPLES);
  return kinds !== undefined && (unlessMalformed(() => tiff.numberIn(kinds)) ?? 0) !== 0;
}

/** Decodes a TIFF that has several channels past its colours. libvips would take the last one for alpha. */
export async function withoutExtraChannels(image: Sharp, tiff: Buffer): Promise<Pixels> {
  const { data, info } = await image.raw({ depth: 'uchar' }).toBuffer({ resolveWithObject: true });
  const channels = hasAlphaFirst(tiff) ? 4 : 3;
  let to = 0;
  for (let from = 0; from < data.length; from += info.channels)
    for (let channel = 0; channel < channels; channel++) data[to++] = data[from + channel] ?? 0;
  return { data: data.subarray(0, to), width: info.width, height: info.height, channels };
}
