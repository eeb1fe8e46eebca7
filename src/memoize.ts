import { LRUCache } from 'lru-cache';

/** Remembers a pure function's recent results. Clients choose the keys, so their total length is capped too. */
export function memoize<Result extends object | boolean | number | string>(
  compute: (key: string) => Result,
  max = 1000,
): (key: string) => Result {
  const results = new LRUCache<string, Result>({
    max,
    maxSize: max * 256,
    sizeCalculation: (_, key) => key.length + 1,
    memoMethod: (key) => compute(key),
  });
  // Most visitors send what the last one did, and comparing is quicker than hashing.
  let last: { key: string; result: Result } | undefined;
  return (key) => {
    if (last?.key !== key) last = { key, result: results.memo(key) };
    return last.result;
  };
}
