import { hashOf } from '../drawn-size.js';
import { memoize } from '../memoize.js';

/** Stands for a page that is not known. */
export const ANY_PAGE = 0;

/** The page at a URL, as a hash, so that no page's address is kept. Its port and its query do not count. */
export const pageOf = memoize((url: string): number => {
  const [, host, path = ''] = /^https?:\/\/([^/?#]*?)(?::\d+)?(\/[^?#]*|$)/.exec(url) ?? [];
  // A background's Referer is its style sheet, which any page may use.
  if (host === undefined || path.endsWith('.css')) return ANY_PAGE;
  const segments = path
    .replace(/\/index\.\w+$/, '')
    .split('/')
    .filter(Boolean);
  return hashOf(`${host}/${segments.join('/')}`);
}, 10_000);

/** The host with its port, as the URL has them. */
export function hostOf(pageUrl: string): string {
  return pageUrl.split('/', 3)[2] ?? '';
}

/** The host of a page, as a hash. Its port does not count. */
export function hostKeyOf(pageUrl: string): number {
  return hashOf(hostOf(pageUrl).toLowerCase().replace(/:\d+$/, ''));
}

/** Campaign links add these, with a value for each visitor, and get the same page. */
const TRACKING = /^(utm_\w+|\w*clid|[gw]braid|gad_\w+|srsltid|igshid|mc_[ce]id|_ga|_gl|_hs(enc|mi))=/;

/** A page's query, as a hash. */
export function queryOf(query: string): number {
  const kept = query.split('&').filter((pair) => !TRACKING.test(pair));
  return hashOf(kept.join('&'));
}
