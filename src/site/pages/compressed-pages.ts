import { LRUCache } from 'lru-cache';

import { copyForKeeping } from '../../cache/memory.js';
import { digestOf } from '../../digest.js';
import type { Codec } from './compression.js';
import { type Injection, ScriptInjector } from './script-injector.js';

/**
 * Caches rewritten pages, since compressing again is most of their cost and many never change. The key has a digest of
 * the origin's bytes, so a visitor gets only the result for the very page that they were sent.
 */
const results = new LRUCache<string, Buffer>({
  maxSize: 8 * 1024 ** 2,
  sizeCalculation: ({ length }, key) => length + key.length + 200,
});

/**
 * Adds the script to a compressed page that has fully arrived. Gives `whole` itself for a page that is left alone, and
 * `undefined` for a page that must be streamed.
 */
export function rewriteCompressed(
  whole: Buffer,
  encoding: string,
  codec: Codec,
  injection: Injection,
): Buffer | undefined {
  const key = `${digestOf(whole)} ${encoding} ${injection.key()}`;
  let result = results.get(key);
  if (result) return result.length > 0 ? result : whole;
  let page;
  try {
    page = codec.decode(whole);
  } catch {
    return undefined;
  }
  const injector = new ScriptInjector(injection);
  const rewritten = Buffer.concat(injector.rewrite(page));
  result = copyForKeeping(injector.addedBytes > 0 ? codec.encode(rewritten) : Buffer.alloc(0));
  results.set(key, result);
  return result.length > 0 ? result : whole;
}
