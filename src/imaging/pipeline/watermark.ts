import { scaleSize } from '../../plan/geometry.js';
import type { Watermark } from '../../plan/request.js';
import { during } from '../failure.js';
import { open, type SourceImage } from './open.js';
import { imageOf, type Pass, type Pixels, pixelsOf } from './pixels.js';
import { scaleTo } from './transform.js';

/** The gap between a watermark and the edge, as a share of the image's shorter side. */
const MARGIN = 0.02;

export async function watermarkPass(
  watermark: SourceImage,
  { position, scale, opacity }: Watermark,
  onto: Pixels,
): Promise<Pass> {
  const { info } = watermark;
  const size = scaleSize(info, Math.min((onto.width * scale) / info.width, onto.height / info.height));
  const { data, width, height } = await during('decoding', async () => {
    const { image } = await open(watermark);
    const scaled = await pixelsOf(scaleTo(size, true)(image).ensureAlpha());
    return onto.gamut ? pixelsOf(imageOf(scaled).withIccProfile('p3')) : scaled;
  });
  for (let at = 3; at < data.length; at += 4) data[at] = Math.round((data[at] ?? 0) * opacity);

  const place = (room: number, share: number): number => {
    const margin = Math.min(room / 2, Math.min(onto.width, onto.height) * MARGIN);
    return Math.round(margin + (room - 2 * margin) * share);
  };
  const left = place(onto.width - width, position.x);
  const top = place(onto.height - height, position.y);
  return (frame) => frame.composite([{ input: data, raw: { width, height, channels: 4 }, left, top }]);
}
