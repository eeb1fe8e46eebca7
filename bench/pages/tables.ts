import { printTable, sum } from '../lib/report.js';
import { DEVICES } from '../../dist/lib/audit/devices.js';
import type { Fault, Verdict } from './judge.js';
import type { Result } from './measure.js';

const MODES = [
  ['cookieAlone', 'Cookie alone'],
  ['firstVisit', 'Learned, first visit'],
  ['withCookie', 'Learned, with cookie'],
] as const;

const HEAD = [
  'Images (never drawn)',
  'Ideal KB',
  'As it was',
  ...MODES.map(([, title]) => title),
  'Short',
  'Twice',
  'Moved',
  'Reports',
  'Other /_/',
];

function ratioOf(bytes: number, ideal: number): string {
  return ideal > 0 ? (bytes / ideal).toFixed(2) : 'no ideal';
}

function cellsOf(results: readonly Result[]): string[] {
  const total = (count: (result: Result) => number): number => sum(results.map(count));
  const ideal = total(({ idealBytes }) => idealBytes);
  const weight = (bytes: number): string => `${(bytes / 1000).toFixed(0)} (${ratioOf(bytes, ideal)})`;
  const pair = (count: (verdict: Verdict) => number): string =>
    `${total(({ firstVisit }) => count(firstVisit))} / ${total(({ withCookie }) => count(withCookie))}`;
  const faults = (kind: Fault): string =>
    pair(({ findings }) => findings.filter(({ fault }) => fault === kind).length);
  return [
    `${total(({ images }) => images)} (${total(({ neverDrawn }) => neverDrawn)})`,
    (ideal / 1000).toFixed(0),
    weight(total(({ plainBytes }) => plainBytes)),
    ...MODES.map(([mode]) => weight(total((result) => result[mode].bytes))),
    faults('short'),
    faults('twice'),
    faults('moved'),
    pair(({ reports }) => reports),
    pair(({ others }) => others),
  ];
}

export function printSite(name: string, results: readonly Result[]): void {
  console.log(`\n## ${name}`);
  printTable(
    ['Page', 'Device', ...HEAD],
    results.map((result) => [result.page, result.device.name, ...cellsOf([result])]),
  );
  // A failed image weighs nothing, which would pass for a saving.
  for (const result of results)
    for (const [mode, title] of MODES)
      for (const error of result[mode].errors)
        console.log(`- ${result.page}, ${result.device.name}, ${title}: ${error}`);
}

export function printFindings(results: readonly Result[]): void {
  for (const result of results)
    for (const [mode, title] of MODES)
      for (const { fault, image, detail } of result[mode].findings)
        // The cookie alone is expected to send too much.
        if (mode !== 'cookieAlone' || fault !== 'heavy')
          console.log(`- ${result.page}, ${result.device.name}, ${title}: ${fault} ${image}: ${detail}`);
}

export function printTotals(results: readonly Result[]): void {
  const byDevice = DEVICES.map(
    (device) => [device.name, results.filter((one) => one.device === device)] as const,
  );
  console.log('\n## All pages\n\nA pair of counts is for the first visit, then the visit with the cookie.');
  printTable(
    ['Device', ...HEAD],
    byDevice.map(([name, own]) => [name, ...cellsOf(own)]),
  );
  const worst = (own: readonly Result[], mode: (typeof MODES)[number][0]): string => {
    const [one] = own
      .filter(({ idealBytes }) => idealBytes > 0)
      .sort((a, b) => b[mode].bytes / b.idealBytes - a[mode].bytes / a.idealBytes);
    return one ? `${ratioOf(one[mode].bytes, one.idealBytes)}, ${one.site}/${one.page}` : '';
  };
  printTable(
    ['Worst page', ...MODES.map(([, title]) => title)],
    byDevice.map(([name, own]) => [name, ...MODES.map(([mode]) => worst(own, mode))]),
  );
}
