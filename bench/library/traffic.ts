import { fetchAll, requestFor, requestsFile } from '../lib/load.js';
import { seeded, shuffled } from '../lib/random.js';

const ZIPF_EXPONENT = 0.8;
const REQUESTS = 400_000;

/** Each is a file for wrk, with the same draws. */
export interface Traffic {
  readonly url: string;
  readonly whole: string;
  /** A share of the requests carry the right ETag. */
  readonly withNotModified: string;
}

export const NOT_MODIFIED_SHARE = 0.3;

/** Indexes below `count`, drawn by a Zipf law over a shuffled order. */
export function zipfDraws(count: number): number[] {
  const random = seeded(11);
  const byRank = shuffled([...Array(count).keys()], random);
  let total = 0;
  const upTo = byRank.map((_, rank) => (total += (rank + 1) ** -ZIPF_EXPONENT));
  return Array.from({ length: REQUESTS }, () => {
    const drawn = random() * total;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      [low, high] = (upTo[middle] ?? 0) < drawn ? [middle + 1, high] : [low, middle];
    }
    return byRank[low] ?? 0;
  });
}

/** Asks for every target once, which warms the server and gives the ETags. */
export async function trafficFor(origin: string, targets: readonly string[]): Promise<Traffic> {
  const etags: string[] = [];
  for (let from = 0; from < targets.length; from += 2000) {
    const { replies } = await fetchAll(
      targets.slice(from, from + 2000).map((target) => origin + target),
      16,
    );
    if (replies.some(({ headers }) => String(headers['cache-status']).includes('miss')))
      throw new Error('A variant of the library was not in the cache');
    etags.push(...replies.map(({ headers }) => String(headers.etag)));
  }
  const draws = zipfDraws(targets.length);
  const fileWith = (share: number): string => {
    const random = seeded(5);
    return requestsFile(
      draws.map((index) =>
        requestFor(targets[index] ?? '', random() < share ? { 'If-None-Match': etags[index] ?? '' } : {}),
      ),
    );
  };
  return {
    url: origin + (targets[0] ?? ''),
    whole: fileWith(0),
    withNotModified: fileWith(NOT_MODIFIED_SHARE),
  };
}
