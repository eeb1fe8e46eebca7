// Hits over thousands of images, beside nginx: npm run bench -- library [folder of photos]
// BENCH_ROUNDS changes the number of rounds, and BENCH_VARIANTS the sizes, as in 6000,60000.
import { requireTools } from './lib/processes.js';
import { choosePhotos, machine, median, printTable, rangeOf } from './lib/report.js';
import { type LibraryCase, measureLibrary } from './library/hits.js';
import { makeLibrary } from './library/library.js';

const ROUNDS = Math.max(1, Number(process.env.BENCH_ROUNDS) || 5);
const SIZES = (process.env.BENCH_VARIANTS ?? '6000,60000').split(',').map(Number);

const CASES: readonly LibraryCase[] = [
  { source: 'folder', memory: 'all' },
  { source: 'folder', memory: 0.4 },
  { source: 'folder', memory: 'default' },
  { source: 'origin', memory: 'all' },
];

requireTools('nginx', 'wrk', 'taskset');
const photos = await choosePhotos();
console.log(`${ROUNDS} alternating rounds, ${machine()}`);
for (const [index, size] of SIZES.entries()) {
  const library = await makeLibrary(photos, size);
  // The smallest library is all in memory by default.
  const cases = CASES.filter(({ memory }) => memory !== 'default' || index > 0);
  const rows = (await measureLibrary(library, cases, ROUNDS)).map(({ name, ours, nginx, peakMB }) => {
    const ratios = ours.map((rate, round) => rate / (nginx[round] ?? NaN));
    return [
      name,
      median(ours).toFixed(0),
      median(nginx).toFixed(0),
      median(ratios).toFixed(2),
      rangeOf(ratios),
      peakMB.toFixed(0),
    ];
  });
  printTable(
    [
      `${size} variants of ${(library.bytes / size / 1000).toFixed(1)} KB`,
      'Hits/s',
      'nginx',
      'Ratio',
      'Range',
      'Peak MB',
    ],
    rows,
  );
}
