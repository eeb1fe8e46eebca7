// How soon pages paint on a slow phone, as they were and through --site: npm run bench -- paints [site folders...]
// BENCH_FINALS=1 waits for refining first. BENCH_VERBOSE=1 lists each visit's first downloads.
import { startRightsize, untilRefined } from './lib/contenders.js';
import { requireTools, ROOT, scratchFolder } from './lib/processes.js';
import { machine, median, printTable, sum } from './lib/report.js';
import { launchChromium } from './pages/browser.js';
import { DEVICES, SLOW_PHONE } from '../dist/lib/audit/devices.js';
import { chooseSites } from './pages/sites.js';
import { makeCertificate, SOCKETS, startTlsFront } from './paints/front.js';
import type { Paints } from '../dist/lib/audit/in-page.js';
import { paintsOf } from './paints/visit.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
const HAS_FINALS = process.env.BENCH_FINALS === '1';
const ENV = {
  RIGHTSIZE_REFINE_ENABLED: String(HAS_FINALS),
  RIGHTSIZE_TRUSTED_PROXIES: 'loopback',
  RIGHTSIZE_ADMIN_TOKEN: 'a-token-for-the-benchmark',
};

requireTools('nginx', 'openssl');
const [phone, laptop] = DEVICES;
if (!phone || !laptop) throw new Error('There are no devices');
const browser = await launchChromium(makeCertificate());
console.log(`Chromium ${browser.version()}, ${machine()}, with ${HAS_FINALS ? 'finals' : 'drafts'}`);
const rows: string[][] = [];
const ratios: Paints[] = [];
for (const {
  name,
  folder,
  pages: [page = ''],
} of await chooseSites(process.argv.slice(2))) {
  const server = await startRightsize(folder, ENV, scratchFolder(), ROOT, ['--site']);
  const front = await startTlsFront(folder, server.origin);
  // Two visitors teach it, and two more have the sizes made.
  for (const device of [laptop, phone, phone, phone]) await paintsOf(browser, SOCKETS.through, page, device);
  if (HAS_FINALS) await untilRefined(server, ENV.RIGHTSIZE_ADMIN_TOKEN);
  const visits: Record<keyof typeof SOCKETS, Paints[]> = { plain: [], through: [] };
  for (let round = 0; round < ROUNDS; round++)
    for (const way of ['plain', 'through'] as const)
      visits[way].push(await paintsOf(browser, SOCKETS[way], page, phone, SLOW_PHONE));
  await Promise.all([front.stop(), server.stop()]);
  const both = (measure: keyof Paints): number[] =>
    [visits.plain, visits.through].map((all) => median(all.map((one) => one[measure])));
  const ratioOf = (measure: keyof Paints): number => both(measure).reduce((before, after) => after / before);
  const times = (measure: keyof Paints): string[] => [
    ...both(measure).map((ms) => ms.toFixed(0)),
    ratioOf(measure).toFixed(2),
  ];
  ratios.push({ largest: ratioOf('largest'), first: ratioOf('first'), shift: 0 });
  rows.push([
    name,
    ...times('largest'),
    ...times('first'),
    ...both('shift').map((shift) => shift.toFixed(3)),
  ]);
}
await browser.close();
const mean = (measure: keyof Paints): string =>
  Math.exp(sum(ratios.map((one) => Math.log(one[measure]))) / ratios.length).toFixed(2);
printTable(
  [
    'Site',
    'Largest paint, ms',
    'Through',
    'Ratio',
    'First paint, ms',
    'Through',
    'Ratio',
    'Shift',
    'Through',
  ],
  [...rows, ['Geometric mean', '', '', mean('largest'), '', '', mean('first'), '', '']],
);
