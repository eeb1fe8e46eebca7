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
