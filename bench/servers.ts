// Rightsize beside other servers: npm run bench -- servers [folder of photos]. BENCH_ROUNDS changes the number of rounds.
// With BENCH_BASELINE, the path of another built checkout, it is compared with that build instead.
import { constants, copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { extname, join, resolve } from 'node:path';

import { baselineIn, rightsize } from './lib/contenders.js';
import { expressImages, ipx, ipxAvif, next, nextAvif, versionOf } from './lib/peers.js';
import { requireTools, ROOT, scratchFolder } from './lib/processes.js';
import { choosePhotos, machine, median, type Photos, rangeOf, tableOf } from './lib/report.js';
import { inTurn } from './lib/rounds.js';
import { measureLibrary } from './library/hits.js';
import { makeLibrary } from './library/library.js';
import { compareWith } from './side-by-side/baseline.js';
import { drawChart } from './side-by-side/chart.js';
import { HITS, measureHits } from './side-by-side/hits.js';
import { measureMisses, MISSES } from './side-by-side/misses.js';
import { figure, Results, US } from './side-by-side/results.js';
import { measureScores, type Scored } from './side-by-side/scores.js';

const ROUNDS = Math.max(1, Number(process.env.BENCH_ROUNDS) || 5);
const OUTPUT = join(ROOT, 'bench/results');
const LIBRARY_VARIANTS = 6000;
const PEERS = [ipx, next, expressImages];

/** Copies under plain names, since not every peer finds a file whose name needs escaping. */
function plainlyNamed({ folder, photos }: Photos): Photos {
  const copies = scratchFolder();
  const names = photos.map((photo, index) => {
    const name = `photo-${index}${extname(photo).toLowerCase()}`;
    copyFileSync(join(folder, photo), join(copies, name), constants.COPYFILE_FICLONE);
    return name;
  });
  return { folder: copies, photos: names };
}

function measuresTable(results: Results): string {
  const servers = [US, ...PEERS.map(({ name }) => name), 'nginx'];
  const rows = results.measures.map((measure) => {
    const medians = results.medians(measure);
    const { name, ratio, isAhead } = results.rival(measure);
    return [
      measure.title,
      ...servers.map((server) => (medians.has(server) ? figure(medians.get(server) ?? NaN, measure) : '')),
      `${isAhead ? '**behind**' : 'ahead'}: ${ratio.toFixed(2)} of ${name}`,
    ];
  });
  return tableOf(['Measure', ...servers, 'Against the best'], rows);
}

function ratiosTable(results: Results): string {
  const compared = [
    ['First width, against ipx', results.ratios(MISSES.first, ipx.name)],
    ['Narrower widths, against ipx', results.ratios(MISSES.narrower, ipx.name)],
    ['Widths shuffled, against ipx', results.ratios(MISSES.shuffled, ipx.name)],
    ['Start, against ipx', results.ratios(MISSES.start, ipx.name)],
    ['Library in memory, against nginx', results.ratios(HITS.library, 'nginx')],
    ['Library with 0.4 in memory, against nginx', results.ratios(HITS.libraryOnDisk, 'nginx')],
    ['One URL, against nginx', results.ratios(HITS.byWidth, 'nginx')],
    ['One URL, against Next.js', results.ratios(HITS.byWidth, next.name)],
    ['One URL by cookie, against our own by ?w=', results.ratios(HITS.byCookie, US, HITS.byWidth)],
  ] as const;
  return tableOf(
    ['Ratio', 'Median', 'Range'],
    compared.map(([name, ratios]) => [name, median(ratios).toFixed(2), rangeOf(ratios)]),
  );
}

function scoresTable(first: readonly Scored[], narrower: readonly Scored[]): string {
  const cells = (scored?: Scored): string[] =>
    scored ? [scored.meanKB, scored.median, scored.least].map((value) => value.toFixed(1)) : ['', '', ''];
  return tableOf(
    ['Answer', 'First width: mean KB', 'Median score', 'Least', 'Narrower: mean KB', 'Median score', 'Least'],
    first.map((row) => [row.name, ...cells(row), ...cells(narrower.find(({ name }) => name === row.name))]),
  );
}

requireTools('nginx', 'wrk', 'taskset');
const set = plainlyNamed(await choosePhotos());
const caption = `${set.photos.length} photos, the median of ${ROUNDS} alternating rounds, ${machine()}`;
const { BENCH_BASELINE: checkout, INIT_CWD: from = '.' } = process.env;
if (checkout) {
  console.log(`${caption}\n\n${await compareWith(baselineIn(resolve(from, checkout)), set, ROUNDS)}`);
  process.exit();
}
const results = new Results();

console.error(`${caption}\nBytes and scores`);
const { first, narrower } = await measureScores(
  [
    { name: 'Rightsize draft', contender: rightsize, kind: 'quick' },
    { name: 'Rightsize final', contender: rightsize, kind: 'final' },
    ...PEERS.map((contender) => ({ name: contender.name, contender, kind: 'quick' as const })),
    { name: 'ipx, AVIF', contender: ipxAvif, kind: 'slow' },
    { name: 'Next.js, AVIF', contender: nextAvif, kind: 'slow' },
  ],
  set,
);
for (let round = 0; round < ROUNDS; round++) {
  console.error(`Misses, round ${round + 1}`);
  for (const contender of inTurn([rightsize, ...PEERS], round))
    await measureMisses(contender, set, round, results);
}
console.error('Hits');
const cases = [
  { source: 'folder', memory: 'all' },
  { source: 'folder', memory: 0.4 },
] as const;
const library = await measureLibrary(await makeLibrary(set, LIBRARY_VARIANTS), cases, ROUNDS);
for (const [measure, rates] of [
  [HITS.library, library[0]],
  [HITS.libraryOnDisk, library.at(-1)],
] as const) {
  for (const rate of rates?.ours ?? []) results.add(measure, US, rate);
  for (const rate of rates?.nginx ?? []) results.add(measure, 'nginx', rate);
}
const sizes = await measureHits(PEERS, set, ROUNDS, results);

const versions = ['ipx', 'next', 'express-responsive-images'].map((name) => `${name} ${versionOf(name)}`);
const bodies = [...sizes].map(([name, bytes]) => `${name} ${(bytes / 1000).toFixed(1)}`);
const report = [
  `${caption}. ${versions.join(', ')}. KB in a hit: ${bodies.join(', ')}.\n`,
  measuresTable(results),
  ratiosTable(results),
  scoresTable(first, narrower),
].join('\n');
mkdirSync(OUTPUT, { recursive: true });
writeFileSync(join(OUTPUT, 'servers.md'), report);
writeFileSync(join(OUTPUT, 'servers.svg'), drawChart(results, first, caption));
console.log(`\n${report}\nThe tables and a chart are in ${OUTPUT}`);
