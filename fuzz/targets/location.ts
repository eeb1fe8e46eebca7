// Once a file is cleared, readers that are not the server's own find no location in it.
import { equal } from 'node:assert/strict';

import readExif from 'exif-reader';
import { DomUtils, parseDocument } from 'htmlparser2';
import sharp from 'sharp';

import { withoutLocation } from '#src/imaging/metadata/location.js';
import { sniff } from '#src/imaging/metadata/sniff.js';

import { IMAGE_WORDS, locatedImages, withPngChecksums } from '../seeds/images.js';
import { MAX_JUDGED_BYTES, type Target, unlessRefused } from '../target.js';

/** The seeds' places. Anything else that a reader makes of a damaged block is noise. */
const SEED_DEGREES = 48;
const SEED_PLACES = /^(48,51\.5N|2,17\.6E|Paris)$/;

function isInExif(exif: Buffer): boolean {
  try {
    return readExif(exif).GPSInfo?.GPSLatitude?.[0] === SEED_DEGREES;
  } catch {
    return false;
  }
}

function isInXmp(xmp: Buffer): boolean {
  const { children } = parseDocument(xmp.toString(), { xmlMode: true });
  return DomUtils.findAll(() => true, children)
    .flatMap((element) => [...Object.entries(element.attribs), [element.name, DomUtils.textContent(element)]])
    .some(
      ([name = '', value = '']) =>
        /^[a-z]+:(GPSLatitude|GPSLongitude|City)$/.test(name) && SEED_PLACES.test(value),
    );
}

/** Reads Photoshop's first resource, as far as its datasets follow each other. */
function isInIptc(iptc: Buffer): boolean {
  if (iptc.indexOf('8BIM\x04\x04\0\0') !== 14) return false;
  for (let at = 26; iptc[at] === 0x1c && at + 5 <= iptc.length; at += 5 + iptc.readUInt16BE(at + 3)) {
    const value = iptc.toString('latin1', at + 5, at + 5 + iptc.readUInt16BE(at + 3));
    if (iptc.readUInt16BE(at + 1) === 0x025a && SEED_PLACES.test(value)) return true;
  }
  return false;
}

async function blockWithLocation(bytes: Buffer): Promise<string | undefined> {
  const { exif, xmp, iptc } =
    (await sharp(bytes)
      .metadata()
      .catch(() => undefined)) ?? {};
  if (exif && isInExif(exif)) return 'EXIF';
  if (xmp && isInXmp(xmp)) return 'XMP';
  return iptc && isInIptc(iptc) ? 'IPTC' : undefined;
}

async function run(bytes: Buffer): Promise<void> {
  const type = sniff(bytes);
  const cleared = type && (await unlessRefused(() => withoutLocation(bytes, type)));
  if (!cleared) return;
  equal(cleared.length, bytes.length, 'the length has changed');
  const block = bytes.length <= MAX_JUDGED_BYTES ? await blockWithLocation(cleared) : undefined;
  if (block) throw new Error(`a location is left in the ${block} of a ${type} file`);
}

const seeds = await locatedImages();
const seen = new Set(await Promise.all(seeds.map(blockWithLocation)));
equal(
  ['EXIF', 'XMP', 'IPTC'].every((block) => seen.has(block)),
  true,
  'the readers miss a location in the seeds',
);

export const target: Target = { seeds, words: IMAGE_WORDS, repair: withPngChecksums, run };
