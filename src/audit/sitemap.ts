import { decodeXML } from 'entities/decode';

import { messageOf } from '../errors.js';
import { fetchFrom } from './fetching.js';
import { isSameSite, type Target } from './target.js';

const MAX_SITEMAPS = 8;
const LOCATION = /<loc>\s*(?:<!\[CDATA\[([^\]]*)\]\]>|([^<]*))\s*<\/loc>/g;

/** The pages that a site's sitemaps list. `note` gets a sentence for each sitemap that is broken. */
export async function pagesInSitemap(
  { start, folder, plain }: Target,
  note: (sentence: string) => void,
): Promise<URL[]> {
  /** A folder's sitemap names the host that it will be published at. */
  const onSite = (href: string): URL[] => {
    const url = URL.parse(href.trim(), start.href);
    return url && (folder !== undefined || isSameSite(url, start))
      ? [new URL(start.origin + url.pathname + url.search)]
      : [];
  };
  const robots = await fetchFrom(plain, new URL('/robots.txt', start)).catch(() => undefined);
  const named = [...(robots?.text ?? '').matchAll(/^sitemap:(.*)/gim)].flatMap(([, href = '']) =>
    onSite(href),
  );
  const sitemaps = named.length > 0 ? [...named] : onSite('/sitemap.xml');
  let pages: URL[] = [];
  for (const [index, sitemap] of sitemaps.entries()) {
    if (index >= MAX_SITEMAPS) break;
    const isBroken = (why: string): void => {
      note(`The sitemap ${sitemap.pathname} is broken: ${why}`);
    };
    try {
      const { status, text } = await fetchFrom(plain, sitemap);
      const listed = [...text.matchAll(LOCATION)].map(([, raw, escaped = '']) => raw ?? decodeXML(escaped));
      const own = listed.flatMap(onSite);
      const isAbsent = status === 404 && index === 0 && named.length === 0;
      if (isAbsent) continue;
      if (status !== 200) isBroken(`it answers ${status}.`);
      else if (listed.length === 0) isBroken('it lists no pages, or is not XML.');
      else if (own.length === 0) isBroken("it lists only another host's pages.");
      else if (!/<\/(urlset|sitemapindex)>/.test(text)) isBroken('it is cut short.');
      if (text.includes('<sitemapindex')) sitemaps.push(...own.slice(0, MAX_SITEMAPS));
      else pages = pages.concat(own);
    } catch (error) {
      isBroken(messageOf(error));
    }
  }
  return pages;
}
