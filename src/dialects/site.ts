import { kindOfSource } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import { flagsOf } from '../drawn-size.js';
import { Problem } from '../errors.js';
import type { Options } from '../plan/request.js';
import { canonicalSource, isRemote, matchSource } from '../plan/source-paths.js';
import type { Parser } from './rightsize.js';
import { cleanPath, decodeOnce, splitTarget, splitWider } from './source-path.js';

const MAX_QUERY_LENGTH = 2048;

/** Decoding these would lose what the origin is to be asked for. */
const AMBIGUOUS = /^\/\/|%2f|%3f|%5c|;/i;

/** A site's own image URLs. They have no parameters: the query is the origin's, and part of the source's name. */
export function siteParser({ sources, layout }: Settings): Parser {
  return (whole, site) => {
    const [target, wider] = splitWider(whole);
    const { isDense, isReplacement } = flagsOf(whole);
    const options: Options = layout.learn
      ? { ...wider, isDense: isDense || undefined, keepsPixels: true }
      : wider;
    const [written, query] = splitTarget(target);
    const path = decodeOnce(written.slice(1));
    if (AMBIGUOUS.test(written) || isRemote(path) || query.length > MAX_QUERY_LENGTH)
      throw new Problem('bad_path');
    const file = canonicalSource(sources, cleanPath(path), site);
    const hasQuery = query !== '' && kindOfSource(matchSource(sources, file)?.mount.from ?? '') === 'http';
    return { source: hasQuery ? `${file}?${query}` : file, options, isSiteImage: true, isReplacement };
  };
}
