// Reads what a report says of a site's own images. It gives numbers and hashes, and never a URL that a page could get.
import type { IncomingMessage } from 'node:http';

import { splitTarget } from '../../dialects/source-path.js';
import { hashOf } from '../../drawn-size.js';
import { requestOf } from '../../http/pages/layout-routes.js';
import { queryOf } from '../../learning/page.js';
import type { Reported } from '../../learning/layout-learner.js';
import { imageKeyOf, type ReportBody } from '../../learning/report.js';
import type { ImageRequest } from '../../plan/request.js';
import { isRemote } from '../../plan/source-paths.js';
import type { KnownImages } from '../images/known-images.js';
import type { OtherHosts } from '../images/other-hosts.js';
import type { SiteParts } from '../parts.js';
import { pageName } from './knowledge.js';

export function readReport(
  { page, images, largest, slots }: ReportBody,
  asker: IncomingMessage,
  parts: SiteParts,
  known: KnownImages,
  otherHosts: OtherHosts,
): Reported {
  const host = parts.forwarded.hostOf(asker);
  /** Resolves a URL to its image. Gives none for a URL that may never come again, since learning it is useless. */
  const own = (url: string): ImageRequest[] => {
    const remote = isRemote(url) ? URL.parse(url) : null;
    // A query on another host is mostly a signature, which is a secret and is new each time.
    if (remote)
      return otherHosts.isListed(remote) && !url.includes('?') ? [{ source: remote.href, options: {} }] : [];
    const request = requestOf(url, asker, parts);
    return request?.options.hasFallback && !known.peek(request.source, host)?.mayBeOneOff ? [request] : [];
  };
  const measured = images.flatMap(([url, width, details]) =>
    own(url).map((request) => ({ ...imageKeyOf(request), ...details, width, id: hashOf(url) })),
  );
  if (page === undefined) return { images: measured };
  const [url = '', isLate] = largest ?? [];
  const paint = {
    query: queryOf(splitTarget(page)[1]),
    hasLargest: true,
    images: (largest ? own(url) : [])
      .filter(({ options }) => options.wider === undefined)
      .map(({ source }) => ({ source, id: hashOf(url), isLargest: true as const, isLate })),
  };
  const pageUrl = pageName(parts.forwarded.originOf(asker) + page);
  // An excluded page gets no script, so a report about one must be false.
  const isExcluded = parts.rules.excludes?.(page) === true;
  return {
    pageUrl,
    images: measured,
    paint: largest === undefined ? undefined : paint,
    slots: isExcluded ? [] : slots,
  };
}
