import type { Region, Size } from '../../plan/request.js';

interface Block {
  readonly kind: 'extension' | 'image' | 'trailer' | 'stray';
  readonly start: number;
  /** Past the file's end if the block is cut short. */
  readonly end: number;
}

interface Frame extends Region {
  readonly hasTransparency: boolean;
  /** Its area is cleared before the next frame is drawn. */
  readonly isCleared: boolean;
}

/** What sharp has made of a GIF. */
interface Decoded extends Size {
  readonly frames: number;
  readonly alpha: boolean;
}

const CONTROL_LABEL = 0xf9;
const DISPOSAL = { toBackground: 2, toPrevious: 3 };

function paletteLength(flags = 0): number {
  return flags & 0x80 ? 3 << ((flags & 7) + 1) : 0;
}

export function* gifBlocks(bytes: Buffer): Generator<Block> {
  for (let at = 13 + paletteLength(bytes[10]); at < bytes.length;) {
    const start = at;
    const first = bytes[at];
    if (first === 0x21 || first === 0x2c) {
      at += first === 0x21 ? 2 : 11 + paletteLength(bytes[at + 9]);
      for (let length = bytes[at++]; length; length = bytes[at++]) at += length;
      yield { kind: first === 0x21 ? 'extension' : 'image', start, end: at };
    } else {
      // Some encoders leave stray bytes between blocks.
      do at++;
      while (
        first !== 0x3b &&
        at < bytes.length &&
        !(bytes[at] === 0x21 || bytes[at] === 0x2c || bytes[at] === 0x3b)
      );
      yield { kind: first === 0x3b ? 'trailer' : 'stray', start, end: at };
    }
  }
}

/** The whole frames that a browser shows. It stops at a stray byte. */
function* framesOf(bytes: Buffer): Generator<Frame> {
  let flags = 0;
  let isFirst = true;
  for (const { kind, start, end } of gifBlocks(bytes)) {
    if (kind === 'trailer' || kind === 'stray' || (end > bytes.length && !isFirst)) return;
    if (kind === 'extension' && bytes[start + 1] === CONTROL_LABEL) flags = bytes[start + 3] ?? 0;
    if (kind !== 'image' || start + 9 > bytes.length) continue;
    const disposal = (flags >> 2) & 7;
    yield {
      left: bytes.readUInt16LE(start + 1),
      top: bytes.readUInt16LE(start + 3),
      width: bytes.readUInt16LE(start + 5),
      height: bytes.readUInt16LE(start + 7),
      hasTransparency: (flags & 1) === 1,
      isCleared: disposal === DISPOSAL.toBackground || (isFirst && disposal === DISPOSAL.toPrevious),
    };
    flags = 0;
    isFirst = false;
  }
}

/** The size that browsers give a GIF: its canvas, which only the first frame can make larger. */
export function gifSize(bytes: Buffer): Size {
  const [{ left, top, width, height } = { left: 0, top: 0, width: 0, height: 0 }] = framesOf(bytes);
  return {
    width: Math.max(bytes.readUInt16LE(6), left + width),
    height: Math.max(bytes.readUInt16LE(8), top + height),
  };
}

function covers(frame: Region, area: Region): boolean {
  return (
    frame.left <= area.left &&
    frame.top <= area.top &&
    frame.left + frame.width >= area.left + area.width &&
    frame.top + frame.height >= area.top + area.height
  );
}

/** How a browser shows this GIF otherwise than sharp has read it, if it does. */
export function gifMisreading(bytes: Buffer, decoded: Decoded): string | false {
  const size = gifSize(bytes);
  // The decoder ignores a canvas that is over 2,048 px or the size of an old screen, such as 800 x 600.
  if (size.width !== decoded.width || size.height !== decoded.height)
    return 'its canvas is larger than its first frame';
  let count = 0;
  let previous: Frame | undefined;
  for (const frame of framesOf(bytes)) {
    // Where no frame is, a browser shows the page. The decoder paints a colour there, unless the GIF has a transparent one.
    const isPainted = previous
      ? previous.isCleared && !previous.hasTransparency && (frame.hasTransparency || !covers(frame, previous))
      : !decoded.alpha && !covers(frame, { left: 0, top: 0, ...size });
    if (isPainted) return 'its frames leave part of its canvas empty';
    previous = frame;
    count++;
  }
  return count > decoded.frames && 'not all of its frames can be read';
}
