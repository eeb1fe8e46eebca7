// What shows behind an image's transparency and around it.
import { type Format, FORMATS } from '../formats.js';
import type { Options } from './request.js';
import type { SourceInfo } from './source-info.js';

export const BLACK = '#000000ff';
export const WHITE = '#ffffffff';

export function backgroundFor(
  { background: asked, matte = WHITE }: Options,
  showsThrough: boolean,
  format: Format,
): string | undefined {
  if (!showsThrough) return undefined;
  const visible = asked?.endsWith('00') ? undefined : asked;
  if (FORMATS[format].holdsAlpha) return visible;
  return visible ? `${visible.slice(0, 7)}ff` : matte;
}

/** Around an opaque image the two are the same, and so share their variants. */
export function withPadAsBackground(options: Options, { alpha }: SourceInfo): Options {
  return options.pad?.startsWith('#') && !alpha
    ? { ...options, background: options.pad, pad: undefined }
    : options;
}
