import { type Baseline, rightsize } from '../lib/contenders.js';
import { median, type Photos, rangeOf, tableOf } from '../lib/report.js';
import { inTurn } from '../lib/rounds.js';
import { measureHits } from './hits.js';
import { measureMisses } from './misses.js';
import { figure, Results, US } from './results.js';

/** This build's misses and hits beside another build's, as a table. */
export async function compareWith(baseline: Baseline, set: Photos, rounds: number): Promise<string> {
  const results = new Results();
  for (let round = 0; round < rounds; round++)
    for (const contender of inTurn([rightsize, baseline], round))
      await measureMisses(contender, set, round, results);
  await measureHits([], set, rounds, results, baseline);
  const rows = results.measures.map((measure) => {
    const ratios = results.ratios(measure, baseline.name);
    const medians = [US, baseline.name].map((name) =>
      figure(results.medians(measure).get(name) ?? NaN, measure),
    );
    return [measure.title, ...medians, median(ratios).toFixed(2), rangeOf(ratios)];
  });
  return tableOf(['Measure', US, baseline.name, 'Ratio', 'Range'], rows);
}
