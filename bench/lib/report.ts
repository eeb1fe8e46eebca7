import { existsSync, readdirSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { availableParallelism, cpus } from 'node:os';
import { join, resolve } from 'node:path';

import { SAMPLES } from '../../dist/lib/imaging/demo/samples.js';

import { scratchFolder } from './processes.js';

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

/** By nearest rank. */
export function percentile(values: readonly number[], rank: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil((values.length * rank) / 100) - 1] ?? NaN;
}

export function rangeOf(values: readonly number[], digits = 2): string {
  return `${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)}`;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

type Rows = readonly (readonly string[])[];

export function tableOf(head: readonly string[], rows: Rows): string {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => row[column]?.length ?? 0)));
  const line = (row: readonly string[]): string =>
    `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`;
  return [line(head), line(widths.map((width) => '-'.repeat(width))), ...rows.map(line), ''].join('\n');
}

export function printTable(head: readonly string[], rows: Rows): void {
  console.log(`\n${tableOf(head, rows)}`);
}

export function machine(): string {
  return `${availableParallelism()} cores of ${cpus()[0]?.model ?? 'an unknown processor'}, Node ${process.versions.node}`;
}

export interface Photos {
  readonly folder: string;
  readonly photos: readonly string[];
}

/** The folder named on the command line, else `photos` in CORPUS_DIR, else drawn samples. `null` names no folder. */
export async function choosePhotos(argument: string | null = process.argv[2] ?? null): Promise<Photos> {
  const { CORPUS_DIR: corpus } = process.env;
  const named = argument ?? (corpus ? join(corpus, 'photos') : undefined);
  const folder =
    named === undefined ? await drawSamples(scratchFolder()) : resolve(process.env.INIT_CWD ?? '.', named);
  const photos = existsSync(folder)
    ? readdirSync(folder).filter((name) => /\.(jpe?g|png|webp)$/i.test(name))
    : [];
  if (photos.length === 0) throw new Error(`There are no photos in ${folder}`);
  return { folder, photos: photos.sort() };
}

async function drawSamples(folder: string): Promise<string> {
  console.log(
    'No folder was named, so this runs on three drawn samples. For real figures, name a folder of photos.',
  );
  for (const [name, draw] of SAMPLES)
    if (name.endsWith('.jpg')) await writeFile(join(folder, name), await draw());
  return folder;
}
