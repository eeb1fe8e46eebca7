import { LRUCache } from 'lru-cache';

import { copyForKeeping } from '../../cache/memory.js';
import { digestOf } from '../../digest.js';
import type { Codec } from './compression.js';
import { type Injection, ScriptInjector } from './script-injector.js';

/**
 * Compressing again is most of what a page costs, and many pages are the same each time. A result is found by the
 * origin's very bytes, so it goes only to a visitor who was sent those.
 */
const results = new LRUCache<string, Buffer>({
  maxSize: 8 * 1024 ** 2,
  sizeCalculation: ({ length }, key) => length + key.length + 200,
});

/**
 * Adds the script to a compressed page that has arrived whole. It gives `whole` itself for a page that is left alone,
 * and nothing for one that must be streamed.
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
