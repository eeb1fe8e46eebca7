import { isSameSize } from '../../plan/geometry.js';
import type { Size } from '../../plan/request.js';
import { during } from '../failure.js';
import type { Sharp } from '../library.js';
import { hasCredits, xmpOf } from '../metadata/credits.js';
import { withMoreXmp } from '../metadata/jpeg.js';
import { readerOf, type SourceImage } from './open.js';

/** sharp's types lack this method. */
type WithGainMaps = Sharp & { keepGainMap(): Sharp };

/** Scales a photograph and its gain map together. It gives nothing where sharp cannot. */
export function scaledWithGainMap(
  { bytes, info }: SourceImage,
  size: Size,
  quality: number,
): Promise<Buffer | undefined> {
  return during('decoding', async () => {
    const { copyright, credits } = info;
    if (!(await readerOf(bytes, 'jpeg').metadata()).gainMap) return undefined;
    const body = await (readerOf(bytes, 'jpeg', { autoOrient: true }) as WithGainMaps)
      .keepGainMap()
      .resize({ ...size, fit: 'fill' })
      .jpeg({ quality })
      .toBuffer()
      // Asked to write any metadata here, sharp copies all of the source's, its location too.
      .then((scaled) =>
        copyright !== undefined || hasCredits(credits)
          ? withMoreXmp(scaled, xmpOf(copyright, credits))
          : scaled,
      )
      .catch(() => undefined);
    // The feature is experimental, so its result is checked.
    const result = body && (await readerOf(body, 'jpeg').metadata());
    return result?.gainMap && isSameSize(result.autoOrient, size) ? body : undefined;
  });
}
