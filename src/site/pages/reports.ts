// Reads what a report says of a site's own images. It gives numbers and hashes, and never a URL that a page could get.
import type { IncomingMessage } from 'node:http';

import { splitTarget } from '../../dialects/source-path.js';
import { hashOf } from '../../drawn-size.js';
import { requestOf } from '../../http/pages/layout-routes.js';
import { queryOf } from '../../learning/page.js';
import {
  imageKeyOf,
  type ReportBody,
  type ReportedImage,
  type ReportedPaint,
} from '../../learning/report.js';
import type { ImageRequest } from '../../plan/request.js';
import type { KnownImages } from '../images/known-images.js';
import type { SiteParts } from '../parts.js';

export function readReport(
  { page, images, places, largest }: ReportBody,
  asker: IncomingMessage,
  parts: SiteParts,
  known: KnownImages,
): { images: ReportedImage[]; paint?: ReportedPaint } {
  const host = parts.forwarded.hostOf(asker);
  /** Nothing is learned of a URL that may never come again. */
  const own = (url: string): ImageRequest[] => {
    const request = requestOf(url, asker, parts);
    return request?.options.hasFallback && !known.peek(request.source, host)?.mayBeOneOff ? [request] : [];
  };
  const measured = images.flatMap(([url, width, details]) =>
    own(url).map((request) => ({ ...imageKeyOf(request), ...details, width, id: hashOf(url) })),
  );
  if (page === undefined || (places.length === 0 && largest === undefined)) return { images: measured };

  const named = (url: string, placing: object): ReportedPaint['images'] =>
    own(url)
      .filter(({ options }) => options.wider === undefined)
      .map(({ source }) => ({ source, id: hashOf(url), ...placing }));
  const paint = {
    query: queryOf(splitTarget(page)[1]),
    hasLargest: largest !== undefined,
    images: [
      ...places.flatMap(([url, isInFirstScreen]) => named(url, { isInFirstScreen })),
      ...(largest ? named(largest[0], { isLargest: true, isLate: largest[1] }) : []),
    ],
  };
  return { images: measured, paint };
}
