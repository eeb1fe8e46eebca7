import { scaleSize } from '../../plan/geometry.js';
import type { Steps } from '../../plan/plan.js';
import type { Adjustments, Kernel, Pad, Region, Size, Window } from '../../plan/request.js';
import { colourInP3 } from '../colour/gamut.js';
import { framesOf, imageOf, type Pass, type Pixels } from './pixels.js';

const TRANSPARENT = '#00000000';
const MAX_DIRECT_BLUR = 12;

/** Lanczos is the sharpest, but it overshoots at an edge, which on transparency shows as a halo. */
export function scaleTo(
  { width, height }: Size,
  hasAlpha: boolean,
  kernel: Kernel = hasAlpha ? 'mitchell' : 'lanczos3',
): Pass {
  return (image) => image.resize({ width, height, fit: 'fill', kernel });
}

export function cutTo({ left, top, width, height }: Region): Pass {
  return (image) => image.extract({ left, top, width, height });
}

/** Mirroring comes before turning, as in sharp. */
export function turnPasses(
  { flip, flop, rotate }: Pick<Steps, 'flip' | 'flop' | 'rotate'>,
  background = TRANSPARENT,
): Pass[] {
  const passes: Pass[] = [];
  if (flip ?? flop) passes.push((image) => image.flip(flip === true).flop(flop === true));
  if (rotate) passes.push((image) => image.rotate(rotate, { background }));
  return passes;
}

/** A blur's cost grows with its width, and a wide one leaves no detail that a smaller copy would lose. */
function blurPasses(sigma: number, size: Size): Pass[] {
  if (sigma <= MAX_DIRECT_BLUR) return [(image) => image.blur(sigma)];
  const shrink = scaleTo(scaleSize(size, MAX_DIRECT_BLUR / sigma), true);
  return [(image) => shrink(image).blur(MAX_DIRECT_BLUR), scaleTo(size, true)];
}

/** The shares of red, green and blue in the grey that CSS's `saturate()` mixes a colour with. */
const GREY = [0.213, 0.715, 0.072] as const;

const LUMA: [number, number, number] = [0.299, 0.587, 0.114];

/** The arithmetic of CSS's filters. Each is a pass of its own, since each clips. */
function adjustmentPasses({ brightness, contrast, saturation, levels = [], modulate }: Adjustments): Pass[] {
  const passes: Pass[] = [];
  // libvips truncates, and the half makes that rounding.
  if (brightness !== undefined) passes.push((image) => image.linear(brightness, 0.5));
  if (contrast !== undefined) passes.push((image) => image.linear(contrast, 127.5 * (1 - contrast) + 0.5));
  if (saturation !== undefined) {
    const row = (own: number): [number, number, number] => {
      const share = (channel: 0 | 1 | 2): number =>
        GREY[channel] * (1 - saturation) + (channel === own ? saturation : 0);
      return [share(0), share(1), share(2)];
    };
    passes.push((image) => image.recomb([row(0), row(1), row(2)]));
  }
  for (const { gain, offsets } of levels)
    passes.push((image) =>
      image.linear(
        [gain, gain, gain],
        offsets.map((offset) => offset + 0.5),
      ),
    );
  if (modulate) passes.push((image) => image.modulate(modulate));
  return passes;
}

export function effectPasses(steps: Steps, size: Size): Pass[] {
  const { grayscale, isLuma, blur, sharpen } = steps;
  const passes = adjustmentPasses(steps);
  if (isLuma) passes.push((image) => image.recomb([LUMA, LUMA, LUMA]));
  // Unlike sharp's own `grayscale`, this keeps the alpha channel in raw output.
  if (grayscale) passes.push((image) => image.pipelineColourspace('b-w').toColourspace('srgb'));
  if (blur) passes.push(...blurPasses(blur, size));
  if (sharpen) passes.push((image) => image.sharpen({ sigma: sharpen }));
  return passes;
}

/** `colour` is `#rrggbbaa` in sRGB. */
function inGamutOf({ gamut }: Pixels, colour: string): string {
  return gamut ? colourInP3(colour) : colour;
}

/** The colour that padding has, in the gamut of the pixels. */
export async function colourOfPad(pad: Pad | undefined, pixels: Pixels): Promise<string> {
  if (pad !== 'mean') return pad?.startsWith('#') ? inGamutOf(pixels, pad) : TRANSPARENT;
  const { channels } = await imageOf(pixels).stats();
  return `#${Buffer.from(channels.slice(0, 3).map(({ mean }) => Math.round(mean))).toString('hex')}ff`;
}

export async function padTo(canvas: Region, source: Pixels, pad: Pad | undefined): Promise<Pass> {
  const extendWith = pad === 'copy' || pad === 'mirror' || pad === 'repeat' ? pad : 'background';
  const background = await colourOfPad(pad, source);
  const { left, top } = canvas;
  const right = canvas.width - source.width - left;
  const bottom = canvas.height - source.height - top;
  return (image) => image.extend({ left, top, right, bottom, background, extendWith });
}

export function putOn(colour: string, pixels: Pixels): Pass {
  const { width, height } = pixels;
  const background = inGamutOf(pixels, colour);
  if (background.endsWith('ff')) return (image) => image.flatten({ background });
  const input = { create: { width, height, channels: 4 as const, background } };
  return (image) => image.composite([{ input, blend: 'dest-over' }]);
}

/** An animation is searched in its first frame only, so that the window does not jump about. */
export async function placeWindow(pixels: Pixels, window: Window): Promise<Region> {
  if (!('search' in window)) return window;
  const { width, height, search } = window;
  const [first = pixels] = framesOf(pixels);
  const { info } = await imageOf(first)
    .resize({ width, height, fit: 'cover', position: search })
    .raw()
    .toBuffer({ resolveWithObject: true });
  const within = (offset: number | undefined, room: number): number => Math.min(room, Math.abs(offset ?? 0));
  const left = within(info.cropOffsetLeft, pixels.width - width);
  return { left, top: within(info.cropOffsetTop, pixels.height - height), width, height };
}

/** The smallest region that holds all that differs from the border, in any frame. */
export async function findContent(
  pixels: Pixels,
  { threshold, colour }: NonNullable<Steps['trim']>,
  lineArt: boolean,
): Promise<Region> {
  const found: Region[] = [];
  // sharp cannot trim an image under 3 px on a side.
  for (const frame of Math.min(pixels.width, pixels.height) < 3 ? [] : framesOf(pixels)) {
    const { info } = await imageOf(frame)
      .trim({ threshold, lineArt, background: colour })
      .raw()
      .toBuffer({ resolveWithObject: true });
    const { width, height, trimOffsetLeft = 0, trimOffsetTop = 0 } = info;
    const region = { left: Math.abs(trimOffsetLeft), top: Math.abs(trimOffsetTop), width, height };
    if (!isBlank(frame)) found.push(region);
  }
  if (found.length === 0) return { left: 0, top: 0, width: pixels.width, height: pixels.height };
  const left = Math.min(...found.map((region) => region.left));
  const top = Math.min(...found.map((region) => region.top));
  const right = Math.max(...found.map((region) => region.left + region.width));
  const bottom = Math.max(...found.map((region) => region.top + region.height));
  return { left, top, width: right - left, height: bottom - top };
}

/** sharp leaves a frame of one colour whole, which would stop the other frames from being trimmed. */
function isBlank({ data, channels }: Pixels): boolean {
  return data.subarray(channels).equals(data.subarray(0, -channels));
}
