import { getEncoding } from 'encoding-sniffer';

import type { SourceType } from '../../formats.js';
import type { Gamut } from '../../plan/encoding.js';
import { areaOf } from '../../plan/geometry.js';
import type { SourceInfo } from '../../plan/source-info.js';
import { misreadProblem } from '../../plan/pass-through.js';
import { convertPlainCmyk, convertTagged } from '../colour/convert.js';
import { isSrgbProfile, pngWithProfile } from '../colour/profile.js';
import { colourTagsOf } from '../colour/tags.js';
import { asBuffer, decodeInWorker } from '../decoders/optional.js';
import { type Metadata, type Sharp, sharp, type SharpOptions } from '../library.js';
import { xmlBytes, xmlText } from '../metadata/sniff.js';
import { withDrawableImages } from './embedded-images.js';
import { withoutExtraChannels } from './extra-channels.js';
import { imageOf, joinFrames, type Pixels, pixelsOf, type Timing } from './pixels.js';
import { salvagePng } from './salvage-png.js';

/** A source file, with what its probe found. */
export interface SourceImage {
  readonly bytes: Buffer;
  readonly info: SourceInfo;
}

interface Reading {
  /** All frames, and not only the first. */
  readonly animated?: boolean;
  readonly gamut?: Gamut;
  /** Leaves out the turn that an EXIF orientation asks for. */
  readonly asStored?: boolean;
}

export interface Opened {
  readonly image: Sharp;
  readonly timing?: Timing;
}

const USUAL_DELAY_MS = 100;

/** The XML parser refuses a longer attribute, such as an embedded photograph, unless it is told not to. */
const XML_TEXT_LIMIT = 10_000_000;

/** The pixel limit is checked at the probe, where the refusal can say what it is. */
export function readerOf(bytes: Buffer, type: SourceType, options: SharpOptions = {}): Sharp {
  const isUtf16 = type === 'svg' && getEncoding(bytes).startsWith('UTF-16');
  const input = isUtf16 ? xmlBytes(xmlText(bytes)) : bytes;
  // Browsers show what they can of these, when one is cut short or bent by a vendor's software.
  const failOn = type === 'jpeg' || type === 'gif' || type === 'png' ? 'none' : 'error';
  const unlimited = type === 'svg' && input.length > XML_TEXT_LIMIT;
  return sharp(input, { failOn, limitInputPixels: false, unlimited, ...options });
}

/** A reader that gives colours and at most one alpha channel. */
export async function openColours(bytes: Buffer, type: SourceType, options: SharpOptions): Promise<Sharp> {
  const image = readerOf(type === 'svg' ? await withDrawableImages(bytes) : bytes, type, options);
  if (type !== 'tiff') return image;
  const { channels, space } = await image.metadata();
  const colours = space === 'cmyk' ? 4 : space === 'b-w' || space === 'grey16' ? 1 : 3;
  return channels > colours + 1 ? imageOf(await withoutExtraChannels(image, bytes)) : image;
}

function timingOf({ pages = 1, delay = [], loop = 0 }: Metadata): Timing {
  return { delay: Array.from({ length: pages }, (_, frame) => delay[frame] ?? USUAL_DELAY_MS), loop };
}

async function openInGamut(
  bytes: Buffer,
  type: SourceType,
  options: SharpOptions,
  gamut: Gamut | undefined,
): Promise<Sharp> {
  const tags = colourTagsOf(bytes, type);
  if (tags)
    return imageOf(await convertTagged(readerOf(bytes, type, { ...options, ignoreIcc: true }), tags, gamut));
  const { icc, space } = await readerOf(bytes, type).metadata();
  if (space === 'cmyk' && !icc && type === 'jpeg')
    return imageOf(await convertPlainCmyk(readerOf(bytes, type, options)));
  // sharp ignores the profile of 16-bit grey, but not that of 8-bit.
  if (space === 'grey16' && icc) {
    const grey = readerOf(bytes, type, { ...options, ignoreIcc: true }).toColourspace('b-w');
    return readerOf(await pngWithProfile(grey, icc), 'png');
  }
  // A profile's conversion to P3 comes at the end of the pipeline, where there are fewer pixels.
  if (gamut) return (await openColours(bytes, type, { ...options, ignoreIcc: true })).withIccProfile('p3');
  return openColours(bytes, type, { ...options, ignoreIcc: icc !== undefined && isSrgbProfile(icc) });
}

async function openHeic({ bytes, info }: SourceImage, gamut: Gamut | undefined): Promise<Sharp> {
  const { width, height, frames } = await decodeInWorker({
    type: 'heic',
    bytes,
    part: 'first',
    maxPixels: areaOf(info),
  });
  const pixels: Pixels = { data: asBuffer(frames[0]?.data ?? new Uint8Array()), width, height, channels: 4 };
  const tags = colourTagsOf(bytes, 'heic');
  if (tags) return imageOf(await convertTagged(imageOf(pixels), tags, gamut));
  const { icc } = await readerOf(bytes, 'heic').metadata();
  return icc && !isSrgbProfile(icc)
    ? openInGamut(await pngWithProfile(imageOf(pixels), icc), 'png', {}, gamut)
    : imageOf(pixels);
}

async function openJxl({ bytes, info }: SourceImage, { animated, gamut }: Reading): Promise<Opened> {
  const { frames, loop } = await decodeInWorker({
    type: 'jxl',
    bytes,
    part: animated ? 'all' : 'first',
    maxPixels: areaOf(info),
  });
  const decoded: Pixels[] = [];
  for (const { data } of frames)
    decoded.push(await pixelsOf(await openInGamut(asBuffer(data), 'png', {}, gamut)));
  const timing = animated ? { delay: frames.map(({ delay }) => delay), loop } : undefined;
  return { image: imageOf(joinFrames(decoded, timing)), timing };
}

/** What is missing is transparent, as in a browser. */
async function openDamagedPng({ bytes, info }: SourceImage, gamut: Gamut | undefined): Promise<Sharp> {
  const salvage = await salvagePng(bytes, info);
  if (!salvage) throw new Error('No row of the PNG can be read');
  const { png, coveredRows: height } = salvage;
  const rows = (await openInGamut(png, 'png', {}, gamut)).resize({ width: info.width, height, fit: 'fill' });
  const bottom = info.height - height;
  return imageOf(await pixelsOf(bottom > 0 ? rows.extend({ bottom, background: '#00000000' }) : rows));
}

/** Opens a source so that it comes out upright. Only one that `hasWideSpace` can be opened in another gamut than sRGB. */
export async function open(source: SourceImage, reading: Reading = {}): Promise<Opened> {
  const { bytes, info } = source;
  const { animated, gamut, asStored } = reading;
  // A plan sends such a source as it is, but one may also be named as a watermark.
  if (info.misread) throw misreadProblem(info);
  if (info.type === 'jxl') return openJxl(source, reading);
  const image = await (info.type === 'heic'
    ? openHeic(source, gamut)
    : info.isDamaged
      ? openDamagedPng(source, gamut)
      : openInGamut(bytes, info.type, { animated, autoOrient: info.frames === 1 && !asStored }, gamut));
  return {
    image: info.alpha ? image : image.removeAlpha(),
    timing: animated ? timingOf(await image.metadata()) : undefined,
  };
}
