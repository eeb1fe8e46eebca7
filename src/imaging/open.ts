import type { SourceType } from '../formats.js';
import type { SourceInfo } from '../plan/source-info.js';
import { type Metadata, type Sharp, sharp, type SharpOptions } from './library.js';
import type { Timing } from './pixels.js';
import { xmlText } from './sniff.js';

/** A source file, with what its probe found. */
export interface Picture {
  readonly bytes: Buffer;
  readonly info: SourceInfo;
}

export interface Opened {
  readonly image: Sharp;
  readonly timing?: Timing;
}

const USUAL_DELAY_MS = 100;

/** The pixel limit is checked at the probe, where the refusal can say what it is. */
export function readerOf(bytes: Buffer, type: SourceType, options: SharpOptions = {}): Sharp {
  const isUtf16 = type === 'svg' && (bytes[0] === 0xff || bytes[0] === 0xfe);
  const input = isUtf16 ? Buffer.from(xmlText(bytes).replace(/^<\?xml[^>]*>/, '')) : bytes;
  // Browsers show what they can of a JPEG or GIF that is cut short or bent by a vendor's software.
  const failOn = type === 'jpeg' || type === 'gif' ? 'none' : 'error';
  return sharp(input, { failOn, limitInputPixels: false, ...options });
}

function timingOf({ pages = 1, delay = [], loop = 0 }: Metadata): Timing {
  return { delay: Array.from({ length: pages }, (_, frame) => delay[frame] ?? USUAL_DELAY_MS), loop };
}

/** Opens a source so that it comes out upright and in sRGB. */
export async function open({ bytes, info }: Picture, animated: boolean): Promise<Opened> {
  const image = readerOf(bytes, info.type, { animated, autoOrient: info.frames === 1 });
  return { image, timing: animated ? timingOf(await image.metadata()) : undefined };
}
