import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import sharp from 'sharp';

export const RED = [255, 0, 0];
const GREEN = [0, 255, 0];
export const BLUE = [0, 0, 255];
const YELLOW = [255, 255, 0];
export const WHITE = [255, 255, 255];

/** An image whose every pixel is given by a function. */
export function painted(width: number, height: number, colourAt: (x: number, y: number) => number[]) {
  const channels = colourAt(0, 0).length as 3 | 4;
  const data = Buffer.alloc(width * height * channels);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) data.set(colourAt(x, y), (y * width + x) * channels);
  }
  return sharp(data, { raw: { width, height, channels } });
}

/** Shading at several scales with some grain, which is what encoders meet in a photograph. */
export function photo(width = 1920, height = 1280, seed = 1) {
  let state = seed * 7919;
  const random = () => (state = (state * 48_271) % 0x7fffffff) / 0x7fffffff;
  const [across, down] = [Math.ceil(width / 4), Math.ceil(height / 4)];
  return painted(across, down, (x, y) => {
    const grain = random() * 24;
    return [0, 2, 4].map(
      (phase) =>
        116 + grain + 60 * Math.sin(x / 31 + phase + seed) + 40 * Math.cos((x + 2 * y) / (7 + phase)),
    );
  }).resize(width, height, { fit: 'fill' });
}

export function jpeg(width = 1920, height = 1280, seed = 1) {
  return photo(width, height, seed).jpeg({ quality: 95 }).toBuffer();
}

/** Red and green above, blue and yellow below, so that any turn or crop shows. */
export function quadrants(width = 400, height = 200) {
  return painted(width, height, (x, y) =>
    y < height / 2 ? (x < width / 2 ? RED : GREEN) : x < width / 2 ? BLUE : YELLOW,
  );
}

export function writeFiles(folder: string, files: Record<string, Buffer | string>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export async function sizeOf(bytes: Buffer) {
  const { width, height } = await sharp(bytes).metadata();
  return `${width}x${height}`;
}

/** Reads RGBA at a place given as shares of the width and height. */
export async function colours(bytes: Buffer, page = 0) {
  const { data, info } = await sharp(bytes, { page })
    .ensureAlpha()
    .raw()
    .toBuffer({ resolveWithObject: true });
  return (x: number, y: number) => {
    const at = (Math.floor(y * (info.height - 1)) * info.width + Math.floor(x * (info.width - 1))) * 4;
    return [...data.subarray(at, at + 4)];
  };
}

export function isNear(found: number[], wanted: number[], tolerance = 12) {
  return wanted.every((channel, index) => Math.abs(channel - (found[index] ?? NaN)) <= tolerance);
}

/** The colours of the four corners, clockwise from the top left, as letters: "RGYB" for `quadrants`. */
export async function corners(bytes: Buffer, page = 0) {
  const at = await colours(bytes, page);
  const letters = Object.entries({ R: RED, G: GREEN, B: BLUE, Y: YELLOW, W: WHITE });
  const name = (colour: number[]) =>
    colour[3] === 0 ? '-' : (letters.find(([, known]) => isNear(colour, known, 40))?.[0] ?? '?');
  return [at(0.08, 0.08), at(0.92, 0.08), at(0.92, 0.92), at(0.08, 0.92)].map(name).join('');
}
