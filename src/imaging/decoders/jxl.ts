import { readFileSync } from 'node:fs';

import { tickRateOf } from './jxl-ticks.js';
import type { Decoded, DecodeRequest } from './messages.js';

/** The package is optional, so the build cannot count on its types. */
interface JxlOxide {
  initSync(options: { module: Buffer }): void;
  JxlImage: new () => {
    forceSrgb: boolean;
    renderingRegion: { left: number; top: number; width: number; height: number };
    readonly width?: number;
    readonly height?: number;
    readonly numLoops?: number;
    readonly numLoadedKeyframes: number;
    feedBytes(bytes: Uint8Array): number;
    tryInit(): boolean;
    render(frame: number): {
      readonly durationNumerator: number;
      readonly durationDenominator: number;
      encodeToPng(): Uint8Array;
    };
  };
}

const PACKAGE = 'jxl-oxide-wasm';

export async function decode({ bytes, part, maxPixels }: DecodeRequest): Promise<Decoded> {
  const oxide = (await import(PACKAGE)) as JxlOxide;
  oxide.initSync({ module: readFileSync(new URL(import.meta.resolve(`${PACKAGE}/module.wasm`))) });
  const image = new oxide.JxlImage();
  image.forceSrgb = true;
  image.feedBytes(bytes);
  if (!image.tryInit()) throw new Error('The header is incomplete');
  const { width = 0, height = 0, numLoops: loop = 0, numLoadedKeyframes: frameCount } = image;
  if (width * height > maxPixels) return { width, height, frameCount, loop, frames: [] };

  if (part === 'header') image.renderingRegion = { left: 0, top: 0, width: 1, height: 1 };
  const rate = frameCount > 1 ? tickRateOf(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)) : 1;
  const frames = Array.from({ length: part === 'all' ? frameCount : 1 }, (_, index) => {
    const frame = image.render(index);
    // The package multiplies a frame's ticks by their rate where it should divide, which is why its version is pinned.
    const seconds = (frame.durationNumerator * frame.durationDenominator) / rate ** 2;
    return { delay: Math.round(1000 * seconds), data: frame.encodeToPng() };
  });
  return { width, height, frameCount, loop, frames };
}
