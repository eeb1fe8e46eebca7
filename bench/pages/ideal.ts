import { get } from '../lib/load.js';
import { screenOf, type Visit } from './browser.js';
import type { Device } from '../../dist/lib/audit/devices.js';
import { imageOf, type Need } from '../../dist/lib/audit/needs.js';

export interface Ideal {
  /** Of the largest use. Undefined for an image that is downloaded but never drawn. */
  readonly pixels: number | undefined;
  readonly bytes: number;
}

/** For each image that the plain site downloads. */
export async function fetchIdeals(
  upstream: string,
  plain: Visit,
  needs: readonly Need[],
  device: Device,
): Promise<Map<string, Ideal>> {
  const ideals = new Map<string, Ideal>();
  for (const image of new Set(plain.downloads.map(({ url }) => imageOf(url)))) {
    const widths = needs.filter((need) => need.image === image).map(({ pixels }) => pixels);
    const pixels = widths.length > 0 ? Math.max(...widths) : undefined;
    const url = new URL(upstream + image);
    if (pixels) url.searchParams.set('w', String(pixels));
    // As docs/refining.md has it, a dense screen's lower target is for a source that has pixels to spare.
    const source = plain.downloads.find((download) => download.url === image);
    if (pixels && device.density >= 2 && pixels < (source?.width ?? 0)) url.searchParams.set('q', 'dense');
    // What is never drawn has no ideal, so it counts at what the cookie alone gives.
    const byCookie = { cookie: `screen=${screenOf(device)}`, 'sec-fetch-dest': 'document' };
    const { body } = await get(url.href, pixels ? {} : byCookie);
    ideals.set(image, { pixels, bytes: body.length });
  }
  return ideals;
}
