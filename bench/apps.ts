// The shop as sites are built today: npm run bench -- apps [next] [sveltekit] [turbo] [other-host] [srcset] [picture]
// A phone opens pages that nobody has opened. The yardstick is the same page, server-rendered with plain tags, once learned.
import { parseArgs } from 'node:util';

import {
  startEdited,
  startNext,
  startSvelteKit,
  withCoarseLists,
  withPictures,
  withTurbo,
} from './apps/builds.js';
import { type Entrance, type TimedVisit, withEntrance } from './first-visits/entrance.js';
import { cpuOnceIdle, DRAFTS_ONLY, startOrigin } from './first-visits/measure.js';
import { siteOf } from './first-visits/sites.js';
import { startRightsize } from './lib/contenders.js';
import { requireTools, ROOT, scratchFolder, type Server } from './lib/processes.js';
import { machine, median, printTable, sum } from './lib/report.js';
import { launchChromium, type Visit } from './pages/browser.js';
import { PHONE } from '../dist/lib/audit/devices.js';
import { startFront } from './pages/front.js';
import { bytesOf } from '../dist/lib/audit/needs.js';
import { makeCertificate } from './paints/front.js';

const KINDS = ['next', 'sveltekit', 'turbo', 'other-host', 'srcset', 'picture'];
const GOALS = { opened: 1.3, reached: 1.5 };
const [TEACHERS, PAGES] = [2, 3];

const { positionals } = parseArgs({ allowPositionals: true });
const kinds = positionals.length > 0 ? positionals : KINDS;
const unknown = kinds.find((kind) => !KINDS.includes(kind));
if (unknown !== undefined) throw new Error(`Expected ${KINDS.join(', ')}, found "${unknown}"`);

requireTools('nginx', 'openssl');
const browser = await launchChromium(makeCertificate());
console.log(`Chromium ${browser.version()}, ${machine()}. Drafts only.`);
const site = await siteOf('shop', TEACHERS + PAGES);
const [taught, measured] = [site.pages.slice(0, TEACHERS), site.pages.slice(TEACHERS)];

async function inTurn<T>(work: (page: string) => Promise<T>): Promise<T[]> {
  const results = [];
  for (const page of measured) results.push(await work(page));
  return results;
}

/** A new server in front of `origin`, which phones have taught on other pages under `folder`. */
async function throughRightsize<T>(
  origin: Server,
  work: (entrance: Entrance) => Promise<T>,
  { folder = '', env = {} } = {},
): Promise<T> {
  const server = await startRightsize(origin.origin, { ...DRAFTS_ONLY, ...env }, scratchFolder(), ROOT, [
    '--site',
  ]);
  try {
    return await withEntrance(browser, server.origin, async (entrance) => {
      for (const page of taught) await entrance.visit(folder + page, PHONE);
      await cpuOnceIdle(server);
      return work(entrance);
    });
  } finally {
    await server.stop();
  }
}

const plain = await startOrigin(site.folder);
const yardstick = await throughRightsize(plain, (entrance) =>
  inTurn(async (page) => {
    await entrance.visit(page, PHONE);
    return entrance.visit(page, PHONE);
  }),
);

const kilobytes = (visits: readonly Visit[]): string => (sum(visits.map(bytesOf)) / 1024 / PAGES).toFixed(0);
const rows: string[][] = [];

function add(name: string, visits: readonly Visit[], goal: number): void {
  const ratio = sum(visits.map(bytesOf)) / sum(yardstick.map(bytesOf));
  const twice = sum(
    visits.map(({ downloads }) => {
      const names = downloads.map(
        ({ url }) => /\d+-\d+/.exec(decodeURIComponent(url).split('uploads').at(-1) ?? '')?.[0],
      );
      return names.length - new Set(names).size;
    }),
  );
  const errors = visits.flatMap((visit) => visit.errors);
  const isMet = ratio <= goal && twice === 0 && errors.length === 0;
  if (!isMet) process.exitCode = 1;
  if (!isMet)
    console.log(
      name,
      errors,
      visits.map(({ downloads }) => downloads.map(({ url, bytes }) => `${url} ${bytes}`)),
    );
  rows.push([
    name,
    kilobytes(visits),
    ratio.toFixed(2),
    String(goal),
    String(twice),
    String(errors.length),
    isMet ? 'met' : 'MISSED',
  ]);
}

const opened =
  (folder = '') =>
  (entrance: Entrance) =>
    inTurn((page) => entrance.visit(folder + page, PHONE));
const reached =
  (folder = '') =>
  (entrance: Entrance) =>
    inTurn((page) => entrance.visitByLink(folder + (taught[0] ?? ''), page, PHONE));

/** Each page's first visitor, and then one who finds every size made. */
async function timed(entrance: Entrance, folder: string): Promise<TimedVisit[][]> {
  const visit = (page: string): Promise<TimedVisit> => entrance.timedVisit(folder + page, PHONE);
  return [await inTurn(visit), await inTurn(visit)];
}

async function measureNext(): Promise<void> {
  const app = await startNext(site);
  const ours = await throughRightsize(app, (entrance) => timed(entrance, 'static/'), { folder: 'static/' });
  const theirs = await withEntrance(browser, app.origin, (entrance) => timed(entrance, 'optimized/'));
  add('Next.js, prerendered', ours[0] ?? [], GOALS.opened);
  add(
    'Next.js, rendered for each request',
    await throughRightsize(app, opened('dynamic/'), { folder: 'dynamic/' }),
    GOALS.opened,
  );
  add(
    'Next.js, by a link',
    await throughRightsize(app, reached('static/'), { folder: 'static/' }),
    GOALS.reached,
  );
  await app.stop();
  const figures = (visits: readonly TimedVisit[] = []): string[] => [
    kilobytes(visits),
    median(visits.map(({ largest }) => largest)).toFixed(0),
  ];
  printTable(
    [
      'Next.js on a slow phone',
      '<img> and Rightsize: KB',
      'Largest paint, ms',
      'next/image: KB',
      'Largest paint, ms',
    ],
    ['First visitor', 'Later visitor'].map((who, at) => [who, ...figures(ours[at]), ...figures(theirs[at])]),
  );
}

async function measureOtherHost(): Promise<void> {
  // What a browser takes from the other host itself counts too. Rightsize's own requests to it do not.
  const other = await startFront(
    site.folder,
    undefined,
    ({ headers }) => headers['sec-fetch-dest'] === 'image',
  );
  const origin = await startEdited(site, (page) =>
    page.replaceAll('"/uploads/', `"${other.origin}/uploads/`),
  );
  const env = { RIGHTSIZE_REMOTE_ALLOW: new URL(other.origin).host };
  const visits = await throughRightsize(
    origin,
    (entrance) =>
      inTurn(async (page) => {
        await other.traffic();
        const visit = await entrance.visit(page, PHONE);
        return { ...visit, downloads: [...visit.downloads, ...(await other.traffic()).downloads] };
      }),
    { env },
  );
  other.stop();
  add('Images on another host', visits, GOALS.opened);
}

try {
  if (kinds.includes('next')) await measureNext();
  if (kinds.includes('sveltekit')) {
    const app = await startSvelteKit(site);
    add('SvelteKit', await throughRightsize(app, opened()), GOALS.opened);
    add('SvelteKit, by a link', await throughRightsize(app, reached()), GOALS.reached);
    await app.stop();
  }
  if (kinds.includes('turbo'))
    add(
      'Turbo, by a link',
      await throughRightsize(await startEdited(site, withTurbo(site)), reached()),
      GOALS.reached,
    );
  if (kinds.includes('other-host')) await measureOtherHost();
  if (kinds.includes('srcset'))
    add(
      'A coarse srcset',
      await throughRightsize(await startEdited(site, await withCoarseLists(site)), opened()),
      GOALS.reached,
    );
  if (kinds.includes('picture'))
    add('<picture>', await throughRightsize(await startEdited(site, withPictures), opened()), GOALS.reached);
  printTable(
    [
      'A page that nobody has opened',
      'KB',
      `Against the yardstick's ${kilobytes(yardstick)}`,
      'Goal',
      'Twice',
      'Errors',
      '',
    ],
    rows,
  );
} finally {
  await browser.close();
}
// The origins that were started along the way end with the process.
process.exit();
