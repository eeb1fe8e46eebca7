// What the visits came to, against the goals.
import { median, printTable, rangeOf, sum } from '../lib/report.js';
import type { Visit } from '../pages/browser.js';
import { PHONE } from '../../dist/lib/audit/devices.js';
import { type Fault, type Finding, judge } from '../pages/judge.js';
import { bytesOf, imageOf, needsOf, shownBy } from '../../dist/lib/audit/needs.js';
import type { Measured, Round } from './measure.js';

const GOALS = { bytes: 1.3, largestPaint: 1.3, shift: 0.02, afterDesktops: 3, shopCpuSeconds: 0.5 };

/** A thumbnail has a small box, and needs only a part of its source's width. */
const THUMBNAIL = { mostBoxWidth: 200, mostShare: 0.5 };

const kilobytes = (visit: Visit): string => (bytesOf(visit) / 1024).toFixed(0);

function findingsOf({ plain, first }: Round, ...faults: Fault[]): Finding[] {
  return judge(first, needsOf(plain, PHONE), new Map()).findings.filter(({ fault }) =>
    faults.includes(fault),
  );
}

/** How many went as their source's own bytes, how many with all its pixels in any format, and how many there are. */
function thumbnailsOf({ plain, first }: Round): number[] {
  const thumbnails = needsOf(plain, PHONE).flatMap(({ use, image, pixels }) => {
    const source = shownBy(use, plain);
    if (!source || use.width > THUMBNAIL.mostBoxWidth || pixels > source.width * THUMBNAIL.mostShare)
      return [];
    const whole = first.downloads.filter(
      ({ url, width }) => imageOf(url) === image && width === source.width,
    );
    return { isWhole: whole.length > 0, isSource: whole.some(({ bytes }) => bytes === source.bytes) };
  });
  return [
    thumbnails.filter(({ isSource }) => isSource),
    thumbnails.filter(({ isWhole }) => isWhole),
    thumbnails,
  ].map(({ length }) => length);
}

export function printRounds({ rounds, afterDesktops }: Measured): void {
  printTable(
    [
      'Page',
      'KB: plain, first, later',
      'Largest paint, ms',
      'Shift',
      'CPU s',
      'Thumbnails: as source, full size, all',
      'Short, twice',
    ],
    rounds.map((round) => {
      const visits = [round.plain, round.first, round.later];
      return [
        round.page,
        visits.map(kilobytes).join(', '),
        visits.map(({ largest }) => largest.toFixed(0)).join(', '),
        visits.map(({ shift }) => shift.toFixed(3)).join(', '),
        round.cpuSeconds.toFixed(2),
        thumbnailsOf(round).join(', '),
        [findingsOf(round, 'short').length, findingsOf(round, 'twice').length].join(', '),
      ];
    }),
  );
  console.log(`On the first of these, a phone after only desktops is sent ${kilobytes(afterDesktops)} KB.`);
  for (const round of rounds)
    for (const { fault, image, detail } of findingsOf(round, 'moved', 'short', 'twice'))
      console.log(`${round.page}, ${fault}: ${image}, ${detail}`);
}

/** Says whether all were met. Times and bytes go by the median page, but no page may have a box that differs or a shift. */
export function printGoals(site: string, { rounds, afterDesktops }: Measured): boolean {
  const rows: string[][] = [];
  const missed: string[] = [];
  const add = (name: string, figure: string, goal = '', isMet = true): void => {
    rows.push([name, figure, goal, goal && (isMet ? 'met' : 'MISSED')]);
    if (!isMet) missed.push(name);
  };
  const addMedian = (name: string, values: number[], most?: number): void => {
    const figure = median(values).toFixed(2) + (values.length > 1 ? ` (${rangeOf(values)})` : '');
    if (most === undefined) add(name, figure);
    else add(name, figure, `at most ${most}`, median(values) <= most);
  };
  const each = (figure: (round: Round) => number): number[] => rounds.map(figure);

  addMedian(
    'Bytes, against a later visitor',
    each(({ first, later }) => bytesOf(first) / bytesOf(later)),
    GOALS.bytes,
  );
  addMedian(
    'Bytes, against the plain site',
    each(({ first, plain }) => bytesOf(first) / bytesOf(plain)),
  );
  addMedian(
    'Largest paint, against a later visitor',
    each(({ first, later }) => first.largest / later.largest),
    GOALS.largestPaint,
  );
  addMedian(
    'Largest paint, against the plain site',
    each(({ first, plain }) => first.largest / plain.largest),
  );
  const moved = sum(each((round) => findingsOf(round, 'moved').length));
  add("Boxes that differ from the plain site's", String(moved), 'none', moved === 0);
  const shift = Math.max(...each(({ first, plain }) => first.shift - plain.shift));
  add('Added layout shift, at the most', shift.toFixed(3), `under ${GOALS.shift}`, shift < GOALS.shift);
  addMedian(
    "The server's CPU seconds",
    each(({ cpuSeconds }) => cpuSeconds),
    site === 'shop' ? GOALS.shopCpuSeconds : undefined,
  );
  const against = (who: 'first' | 'later'): number[] =>
    rounds.slice(0, 1).map((round) => bytesOf(afterDesktops) / bytesOf(round[who]));
  // The goal goes by the later visitor, since a server that sizes nothing for a first one would meet it by that.
  addMedian(
    'Bytes after desktops, against a later visitor after phones',
    against('later'),
    GOALS.afterDesktops,
  );
  addMedian('Bytes after desktops, against a first visitor after phones', against('first'));
  // An image that fails weighs nothing, and must not pass for a saving.
  const errors = [afterDesktops, ...rounds.flatMap(({ first, later }) => [first, later])]
    .flatMap((visit) => visit.errors)
    .filter((error) => !rounds.some(({ plain }) => plain.errors.includes(error)));
  add('Failed requests', [errors.length, ...errors.slice(0, 1)].join(': '), 'none', errors.length === 0);
  printTable([`A first visitor to ${site}`, 'Figure', 'Goal', ''], rows);
  return missed.length === 0;
}
