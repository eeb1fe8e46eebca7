import { hasText } from './containers.js';
import type { StepLimit } from './step-limit.js';
import { type Directory, Tiff, unlessMalformed } from './tiff.js';

const GPS_POINTER = 0x8825;
const EXIF_POINTER = 0x8769;
const MAKER_NOTE = 0x927c;

function eraseFrom(tiff: Tiff, directory: Directory): void {
  const pointers = directory.fields.filter(({ tag }) => tag === GPS_POINTER);
  if (pointers.length === 0) return;
  // A camera that knows where it is may name the place in its maker's own notes too.
  const details = directory.fields.find(({ tag }) => tag === EXIF_POINTER);
  const notes = details && unlessMalformed(() => tiff.find(MAKER_NOTE, tiff.numberIn(details)));
  const blocks = pointers.map((pointer) => unlessMalformed(() => tiff.directory(tiff.numberIn(pointer))));
  tiff.removeFields(directory, pointers);
  for (const block of blocks) if (block && block.at !== directory.at) tiff.eraseDirectory(block);
  // Apple's hold no place, and say how bright an HDR image is.
  if (notes && !hasText(tiff.bytesIn(notes), 'Apple iOS')) tiff.eraseValue(notes);
}

/** Erases the GPS block of the TIFF structure that `bytes` starts with. Anything else is left as it is. */
export function eraseExifLocation(bytes: Buffer, limit: StepLimit): void {
  unlessMalformed(() => {
    const tiff = new Tiff(bytes, limit);
    const seen = new Set<number>();
    for (let at = tiff.firstDirectoryAt; at !== 0 && !seen.has(at);) {
      seen.add(at);
      const directory = tiff.directory(at);
      eraseFrom(tiff, directory);
      at = directory.next;
    }
  });
}
