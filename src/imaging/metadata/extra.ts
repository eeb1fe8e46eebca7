import type { SourceType } from '../../formats.js';
import type { Extra } from '../../plan/source-info.js';
import { pngHeaderChunks } from './containers.js';
import { jpegExif, jpegSize } from './jpeg.js';
import { Tiff, unlessMalformed } from './tiff.js';

const TAGS = { xResolution: 0x011a, exifDirectory: 0x8769, pixelXDimension: 0xa002 };

/** How Ultra HDR, ISO 21496-1 and Apple each name a gain map. */
const GAIN_MAPS = ['ns.adobe.com/hdr-gain-map', 'urn:iso:std:iso:ts:21496', 'aux:hdrgainmap'];

/** The HTML standard lays a JPEG out at the width that its EXIF states, if that agrees with its resolution. */
function hasDensity(bytes: Buffer): boolean {
  const [exif, size] = [jpegExif(bytes), jpegSize(bytes)];
  if (!exif || !size) return false;
  const isCorrected = unlessMalformed(() => {
    const tiff = new Tiff(exif);
    const [resolution, directory] = [tiff.find(TAGS.xResolution), tiff.find(TAGS.exifDirectory)];
    const stated = directory && tiff.find(TAGS.pixelXDimension, tiff.numberIn(directory));
    if (!resolution || !stated) return false;
    const width = tiff.numberIn(stated);
    return width !== size.width && Math.abs((size.width * 72) / tiff.ratioIn(resolution) - width) <= 1;
  });
  return isCorrected === true;
}

/** WebGL can read a PNG's numbers with no colour management, so they may not be converted or rounded. */
function hasOwnColours(bytes: Buffer): boolean {
  const chunks = pngHeaderChunks(bytes);
  const isTagged = chunks.has('iCCP') || chunks.has('cICP');
  const hasCurve = !chunks.has('sRGB') && (chunks.has('gAMA') || chunks.has('cHRM'));
  return isTagged || hasCurve || chunks.get('IHDR')?.[8] === 16;
}

export function extraOf(bytes: Buffer, type: SourceType): Extra {
  if (type === 'png') return hasOwnColours(bytes) ? 'exact colours' : 'none';
  if (type === 'jpeg' && hasDensity(bytes)) return 'density';
  const mayHaveMap = type === 'jpeg' || type === 'heic';
  return mayHaveMap && GAIN_MAPS.some((name) => bytes.includes(name)) ? 'gain map' : 'none';
}
