import { kindOfSource } from '../../config/load.js';
import type { Settings } from '../../config/schema.js';
import type { Parser } from '../../dialects/rightsize.js';
import { cleanPath, decodeOnce, splitTarget, splitWider } from '../../dialects/source-path.js';
import { flagsOf, snapUpFine } from '../../drawn-size.js';
import { Problem } from '../../errors.js';
import { maxScreenWidth } from '../../plan/negotiation.js';
import type { ImageRequest, Options } from '../../plan/request.js';
import { canonicalSource, isRemote, matchSource } from '../../plan/source-paths.js';
import { shareOf } from '../../slots.js';

const MAX_QUERY_LENGTH = 2048;

/** Decoding a path with any of these would lose the exact URL that the origin must be asked for. */
const AMBIGUOUS = /^\/\/|%2f|%3f|%5c|;/i;

/** The pixels that a source needs to cover, or to fit inside, a box of this width and shape. */
function inBox(boxWidth: number, shape: string, maxWidth: number): Options['forSource'] {
  return ({ width, height }) => ({
    width: Math.min(maxWidth, snapUpFine(boxWidth * shareOf(shape, width / height))),
  });
}

/** What the `_w` at the end of a target asks for. */
export function optionsOfOwnUrl(
  whole: string,
  settings: Settings,
): Pick<ImageRequest, 'options' | 'isReplacement'> {
  const [, wider] = splitWider(whole);
  const { isDense, isReplacement, shape } = flagsOf(whole);
  const forSource = shape && wider.wider ? inBox(wider.wider, shape, maxScreenWidth(settings)) : undefined;
  const options: Options = settings.layout.learn
    ? { ...wider, hasFallback: true, isDense: isDense || undefined, keepsPixels: true, forSource }
    : { ...wider, hasFallback: true };
  return { options, isReplacement };
}

/** A site's own image URLs. They have no parameters: the query is the origin's, and part of the source's name. */
export function ownUrlParser(settings: Settings): Parser {
  const { sources } = settings;
  return (whole, site) => {
    const [target] = splitWider(whole);
    const [written, query] = splitTarget(target);
    const path = decodeOnce(written.slice(1));
    if (AMBIGUOUS.test(written) || isRemote(path) || query.length > MAX_QUERY_LENGTH)
      throw new Problem('bad_path');
    const file = canonicalSource(sources, cleanPath(path), site);
    const hasQuery = query !== '' && kindOfSource(matchSource(sources, file)?.mount.from ?? '') === 'http';
    return { source: hasQuery ? `${file}?${query}` : file, ...optionsOfOwnUrl(whole, settings) };
  };
}
