import { createRequire } from 'node:module';
import { unescape } from 'node:querystring';

import type picomatch from 'picomatch';

import { mergeSlashes } from '../plan/source-paths.js';

/** A closing slash stands for all that is below it. Brackets are common in names, and are taken as they are. */
function asGlob(pattern: string): string {
  return mergeSlashes(pattern.replace(/\/$/, '/**')).replace(/[()[\]|]/g, '\\$&');
}

/** Compiles `exclude` into a test of a URL or a request's target. The library is loaded only if there is a pattern. */
export function compileExclusion(patterns: readonly string[]): ((url: string) => boolean) | undefined {
  if (patterns.length === 0) return undefined;
  const compile = createRequire(import.meta.url)('picomatch') as typeof picomatch;
  // The library matches no empty path, so the root is given a name.
  const matches = compile(
    patterns.map((pattern) => `root/${asGlob(unescape(pattern))}`),
    { dot: true, windows: false },
  );
  return (url) => {
    const path = /^(?:https?:\/\/[^/?#]*)?(\/[^?#]*)/i.exec(url)?.[1];
    return path !== undefined && matches(mergeSlashes(`root${unescape(path)}`));
  };
}
