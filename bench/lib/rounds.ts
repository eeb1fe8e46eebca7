import { median, rangeOf } from './report.js';

/** The servers in a different order each round, so that none always runs after the same other. */
export function inTurn<T>(servers: readonly T[], round: number): T[] {
  return round % 2 === 0 ? [...servers] : servers.toReversed();
}

/** Measures two rates in alternating rounds, after one that warms up. It gives both medians, their ratio and its range. */
export async function compareRates<T>(
  pair: readonly [base: T, other: T],
  rounds: number,
  measure: (side: T, isWarmUp: boolean) => Promise<number>,
): Promise<[base: string, other: string, ratio: string, range: string]> {
  const [base, other] = [
    { side: pair[0], rates: [] as number[] },
    { side: pair[1], rates: [] as number[] },
  ];
  for (let round = -1; round < rounds; round++)
    for (const { side, rates } of inTurn([base, other], round)) {
      const rate = await measure(side, round < 0);
      if (round >= 0) rates.push(rate);
    }
  const ratios = other.rates.map((rate, round) => rate / (base.rates[round] ?? NaN));
  return [
    median(base.rates).toFixed(0),
    median(other.rates).toFixed(0),
    median(ratios).toFixed(2),
    rangeOf(ratios),
  ];
}
