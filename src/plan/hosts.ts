// Several sites in one process. A site is the sources that have one list of `hosts`, and goes by the first name in it.
import type { SourceSettings } from '../config/schema.js';

/** The site that serves a `Host` header: the one that lists the name, or else the one with the closest wildcard. */
export function siteOf(sources: readonly SourceSettings[], host: string): string | undefined {
  const name = host.toLowerCase().replace(/\.?(:\d*)?$/, '');
  const wildcards = [...name.matchAll(/\./g)].map(({ index }) => `*${name.slice(index)}`);
  return [name, ...wildcards]
    .map((pattern) => sources.find(({ hosts }) => hosts?.includes(pattern))?.hosts?.[0])
    .find(Boolean);
}

/** A site's source paths start with `//<site>/`, as no path from a URL can. That keeps them apart in every cache. */
export function withSite(site: string | undefined, path: string): string {
  return site === undefined ? path : `//${site}/${path}`;
}

export function splitSite(source: string): [site: string | undefined, path: string] {
  if (!source.startsWith('//')) return [undefined, source];
  const end = source.indexOf('/', 2);
  return [source.slice(2, end), source.slice(end + 1)];
}
