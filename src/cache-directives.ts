import { memoize } from './memoize.js';

export type Directives = ReadonlyMap<string, string>;

/** Reads a `Cache-Control`. A directive with no value gives ''. Of one that is given twice, the first counts. */
export const parseDirectives = memoize((header): Directives => {
  const directives = new Map<string, string>();
  for (const [, name = '', value = ''] of header.matchAll(/([^\s,=]+)(?:\s*=\s*("[^"]*"|[^\s,]*))?/g))
    if (!directives.has(name.toLowerCase()) || value === '') directives.set(name.toLowerCase(), value);
  return directives;
});
