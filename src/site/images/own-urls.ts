import { kindOfSource } from '../../config/load.js';
import type { Settings } from '../../config/schema.js';
import type { Parser } from '../../dialects/rightsize.js';
import { cleanPath, decodeOnce, splitTarget, splitWider } from '../../dialects/source-path.js';
import { flagsOf } from '../../drawn-size.js';
import { Problem } from '../../errors.js';
import type { Options } from '../../plan/request.js';
import { canonicalSource, isRemote, matchSource } from '../../plan/source-paths.js';

const MAX_QUERY_LENGTH = 2048;

/** Decoding these would lose what the origin is to be asked for. */
const AMBIGUOUS = /^\/\/|%2f|%3f|%5c|;/i;

/** A site's own image URLs. They have no parameters: the query is the origin's, and part of the source's name. */
export function ownUrlParser({ sources, layout }: Settings): Parser {
  return (whole, site) => {
    const [target, wider] = splitWider(whole);
    const { isDense, isReplacement } = flagsOf(whole);
    const options: Options = layout.learn
      ? { ...wider, hasFallback: true, isDense: isDense || undefined, keepsPixels: true }
      : { ...wider, hasFallback: true };
    const [written, query] = splitTarget(target);
    const path = decodeOnce(written.slice(1));
    if (AMBIGUOUS.test(written) || isRemote(path) || query.length > MAX_QUERY_LENGTH)
      throw new Problem('bad_path');
    const file = canonicalSource(sources, cleanPath(path), site);
    const hasQuery = query !== '' && kindOfSource(matchSource(sources, file)?.mount.from ?? '') === 'http';
    return { source: hasQuery ? `${file}?${query}` : file, options, isReplacement };
  };
}
