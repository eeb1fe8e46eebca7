import type { Limits } from '../../config/schema.js';
import { Problem } from '../../errors.js';
import type { SourceType } from '../../formats.js';
import { maxPixels, maxShrunkPixels } from '../../plan/pixel-limits.js';
import type { Size } from '../../plan/request.js';
import type { Credits, SourceInfo } from '../../plan/source-info.js';
import { leavesSrgb, matrixBetween } from '../colour/matrix.js';
import { isWideProfile } from '../colour/profile.js';
import { colourTagsOf, SRGB } from '../colour/tags.js';
import { asBuffer, decodeInWorker } from '../decoders/optional.js';
import { during, problemOf } from '../failure.js';
import type { Metadata } from '../library.js';
import { blocksOfJxl, creditsIn } from '../metadata/credits.js';
import { extraOf } from '../metadata/extra.js';
import { gifMisreading, gifSize } from '../metadata/gif.js';
import {
  claimedSize,
  hidesItsOnlyFrame,
  pngFrames,
  type Shape,
  shapeOfUndecoded,
} from '../metadata/headers.js';
import { isSingleScanJpeg, jpegQuality } from '../metadata/jpeg.js';
import { sniff, xmlText } from '../metadata/sniff.js';
import { svgMisreading } from '../metadata/svg-support.js';
import { looksCutShort } from '../metadata/truncation.js';
import { readerOf, type SourceImage } from './open.js';

/** The size that browsers give to an image that has none. */
const SIZELESS_DRAWING: Shape = { width: 300, height: 150, alpha: true, frames: 1 };

function refuseTooManyPixels(size: Size | undefined, limit: number): void {
  if (!size || size.width * size.height <= limit) return;
  const detail = `The source is ${size.width} x ${size.height} px, over the limit of ${limit} pixels.`;
  throw new Problem('too_many_pixels', detail);
}

function hasWideSpace(bytes: Buffer, type: SourceType, { icc }: Metadata): true | undefined {
  const tags = colourTagsOf(bytes, type);
  const isWide = tags ? leavesSrgb(matrixBetween(tags.primaries, SRGB)) : icc && isWideProfile(icc);
  return isWide === true || undefined;
}

async function jxlShape(bytes: Buffer, maxPixels: number): Promise<Shape & Pick<SourceInfo, 'hasWideSpace'>> {
  const {
    width,
    height,
    frameCount,
    frames: [corner],
  } = await decodeInWorker({ type: 'jxl', bytes, part: 'header', maxPixels });
  const shape = { width, height, alpha: false, frames: Math.max(1, frameCount) };
  if (!corner) return shape;
  const png = asBuffer(corner.data);
  const metadata = await readerOf(png, 'png').metadata();
  return { ...shape, alpha: metadata.hasAlpha, hasWideSpace: hasWideSpace(png, 'png', metadata) };
}

async function readHeader(bytes: Buffer, type: SourceType, limits: Limits): Promise<SourceInfo> {
  const known = {
    type,
    bytes: bytes.length,
    graphic: type === 'svg',
    extra: extraOf(bytes, type),
    credits: {},
  };
  if (type === 'jxl')
    return { ...known, ...(await jxlShape(bytes, maxPixels(limits))), ...creditsIn(blocksOfJxl(bytes)) };
  const shape = shapeOfUndecoded(bytes, type);
  if (shape) return { ...known, ...shape };

  const metadata = await readerOf(bytes, type)
    .metadata()
    .catch((error: unknown) => {
      if (type !== 'svg' || looksCutShort(bytes) || problemOf(error, 'header').code === 'internal')
        throw error;
    });
  // A sprite sheet has no size, and cannot be drawn here, but a browser has a use for it.
  if (!metadata) return { ...known, ...SIZELESS_DRAWING };
  // The pages of a TIFF or HEIC are separate images, not frames.
  const frames =
    type === 'gif' || type === 'webp' ? (metadata.pages ?? 1) : type === 'png' ? pngFrames(bytes) : 1;
  const { width, height } = frames > 1 ? metadata : metadata.autoOrient;
  const turned =
    type === 'webp' && frames === 1 && (metadata.orientation ?? 1) > 1
      ? ({ isShownTurned: true } as const)
      : {};
  return {
    ...known,
    ...turned,
    width,
    height,
    frames,
    alpha: metadata.hasAlpha,
    ...creditsIn(metadata),
    isStreamed: (type === 'jpeg' && isSingleScanJpeg(bytes)) || undefined,
    hasWideSpace: hasWideSpace(bytes, type, metadata),
    isIndexed: metadata.isPalette || undefined,
    quality: type === 'jpeg' ? jpegQuality(bytes) : undefined,
  };
}

/** Notes where our decoder and browsers disagree. The size is then the one that browsers give the file. */
export function withReadingCheck(bytes: Buffer, info: SourceInfo): SourceInfo {
  if (info.type === 'gif') {
    const misread = gifMisreading(bytes, info);
    return { ...info, ...(misread && { ...gifSize(bytes), alpha: true }), misread };
  }
  if (info.type === 'svg') return { ...info, misread: svgMisreading(xmlText(bytes)) };
  return info.type === 'png' && hidesItsOnlyFrame(bytes)
    ? { ...info, misread: 'it begins with a picture that browsers skip' }
    : info;
}

/** Learns what a file is from its header, and refuses it before any pixel is decoded if it is past a limit. */
export async function probe(bytes: Buffer, limits: Limits): Promise<SourceInfo> {
  const type = sniff(bytes);
  if (!type) throw new Problem('not_an_image', bytes.length === 0 ? 'The source is empty.' : undefined);
  const limit = type === 'jpeg' && isSingleScanJpeg(bytes) ? maxShrunkPixels(limits) : maxPixels(limits);
  refuseTooManyPixels(claimedSize(bytes, type), limit);
  const info = await during('header', async () =>
    withReadingCheck(bytes, await readHeader(bytes, type, limits)),
  );
  // A drawing has no pixels until it is given a size.
  if (type !== 'svg') refuseTooManyPixels(info, limit);
  if (!(info.width >= 1 && info.height >= 1)) throw new Problem('undecodable');
  return info;
}

/** For a source whose facts an earlier release stored. */
export async function readCredits({ bytes, info }: SourceImage): Promise<Credits> {
  if (info.type === 'jxl') return creditsIn(blocksOfJxl(bytes)).credits;
  return readerOf(bytes, info.type)
    .metadata()
    .then(
      (metadata) => creditsIn(metadata).credits,
      () => ({}),
    );
}

/** Whether `probe` starts a decoder, and so belongs in the encoders' queue. */
export function isCostlyToProbe(bytes: Buffer): boolean {
  return sniff(bytes) === 'jxl';
}
