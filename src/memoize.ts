import { LRUCache } from 'lru-cache';

/** Remembers a pure function's recent results. Clients choose the keys, so their total length is capped too. */
export function memoize<Result extends object | boolean>(
  compute: (key: string) => Result,
  max = 1000,
): (key: string) => Result {
  const results = new LRUCache<string, Result>({
    max,
    maxSize: max * 256,
    sizeCalculation: (_, key) => key.length + 1,
  });
  return (key) => {
    const known = results.get(key);
    if (known !== undefined) return known;
    const result = compute(key);
    results.set(key, result);
    return result;
  };
}
