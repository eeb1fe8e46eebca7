// An audit's findings as text, and as JSON. It is pure.
import { fileSize } from '../file-size.js';
import { DEVICES } from './devices.js';
import {
  change,
  counted,
  differencesOf,
  type Figures,
  type Findings,
  heavyByReason,
  pathOf,
  seconds,
  totalOf,
} from './findings.js';

const MAX_PATH = 36;
const MAX_LISTED = 3;

/** A site's own text must not move the cursor or change the terminal's colours. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]+/gu, ' ');
}

function table(rows: readonly (readonly string[])[]): string[] {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) =>
    row
      .map((cell, at) => (at === 0 ? cell.padEnd(widthOf(at)) : cell.padStart(widthOf(at))))
      .join('  ')
      .trimEnd(),
  );
}

function row(name: string, before: Figures, after: Figures): string[] {
  const bytes = [
    fileSize(before.imageBytes),
    fileSize(after.imageBytes),
    change(before.imageBytes, after.imageBytes),
  ];
  const times = (before.largestPaintMs ?? after.largestPaintMs) ? [seconds(before), seconds(after)] : [];
  return [name.length > MAX_PATH ? `…${name.slice(1 - MAX_PATH)}` : name, ...bytes, ...times];
}

export function asText({ results, notes }: Findings): string {
  const phones = results.filter(({ screen }) => screen === 'phone');
  const totals = DEVICES.map(({ name }) => {
    const own = results.filter(({ screen }) => screen === name);
    return row(`All, on a ${name}`, totalOf(own, 'before'), totalOf(own, 'after'));
  });
  const differences = differencesOf(results);
  const heavy = heavyByReason(results).flatMap(({ why, images, bytes }) => [
    `  ${counted(images.length, 'image')}, ${fileSize(bytes)}. ${why}`,
    ...images.slice(0, MAX_LISTED).map(({ url }) => `    ${url.split('?')[0] ?? ''}`),
  ]);
  const lines = [
    ...table([
      ['On a slow phone', 'Images', 'After', 'Change', 'Largest paint', 'After'],
      ...phones.map((result) => row(pathOf(result), result.before, result.after)),
      [],
      ...totals,
    ]),
    '',
    differences.length === 0
      ? 'No differences: no box moved, no image is missing or blurred, and no error is new.'
      : `${counted(differences.length, 'difference')}:`,
    ...differences.map(({ page, screens, text }) => `  ${page} (${screens}): ${text}`),
    ...(heavy.length > 0 ? ['', 'Heavy images that were left alone:', ...heavy] : []),
    ...(notes.length > 0 ? ['', 'Notes:', ...notes.map((note) => `  ${note}`)] : []),
  ];
  return lines.map(printable).join('\n');
}

export function asJson({ results }: Findings): string {
  const pages = results.map(({ url, screen, before, after, differences }) => ({
    url,
    screen,
    before,
    after,
    differences,
  }));
  return JSON.stringify({ pages }, undefined, 2);
}
