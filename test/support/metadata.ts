import readExif from 'exif-reader';

/** Looks for coordinates anywhere in a file, with a reader that is not the server's own. */
export function holdsLocation(bytes: Buffer) {
  const text = bytes.toString('latin1');
  if (/GPS(Latitude|Longitude)/.test(text)) return true;
  return [...text.matchAll(/II\*\0|MM\0\*/g)].some(({ index }) => {
    try {
      return Object.keys(readExif(bytes.subarray(index)).GPSInfo ?? {}).length > 0;
    } catch {
      return false;
    }
  });
}
