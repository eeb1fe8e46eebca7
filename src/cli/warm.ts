import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

import { fileSize } from '../file-size.js';
import { integer, list, oneOf } from '../config/values.js';
import { SettingsError } from '../errors.js';
import { NEGOTIATED_FORMATS } from '../formats.js';
import type { Warmed } from '../http/admin/warm.js';
import { type AdminFlags, callAdmin } from './admin-client.js';
import type { VisitFlags } from './audit.js';
import { readFlag } from './flags.js';

export interface WarmFlags extends AdminFlags, VisitFlags {
  readonly visit?: string;
  readonly widths?: string;
  readonly query?: string;
  readonly formats?: string;
  readonly wait?: boolean;
}

interface Totals {
  images: number;
  finals: number;
  sourceBytes: number;
  bytes: number;
}

const BAR_WIDTH = 30;

async function pathsFrom(given: readonly string[]): Promise<string[]> {
  const readsInput = given.includes('-') || (given.length === 0 && !process.stdin.isTTY);
  const lines = readsInput ? (await text(process.stdin)).split(/\r?\n/) : [];
  // `find` starts its paths with ./
  const paths = [...given.filter((path) => path !== '-'), ...lines]
    .map((path) => path.trim().replace(/^\.\//, ''))
    .filter(Boolean);
  if (paths.length === 0)
    throw new SettingsError('Expected source paths, a quoted glob, or a list on standard input, found none');
  return paths;
}

function showProgress(done: number, total: number): void {
  if (!process.stderr.isTTY) return;
  const filled = Math.round((BAR_WIDTH * done) / total);
  process.stderr.write(
    `\r${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ${done}/${total}${done === total ? '\n' : ''}`,
  );
}

function printTable(byWidth: ReadonlyMap<string, Totals>): void {
  const rows = [...byWidth].map(([width, { images, finals, sourceBytes, bytes }]) => {
    const saved = `${(100 * (1 - bytes / sourceBytes)).toFixed(1)}%`;
    return [width, String(images), String(finals), fileSize(sourceBytes), fileSize(bytes), saved];
  });
  for (const row of [['Width', 'Variants', 'Finals', 'Sources', 'Sent', 'Saved'], ...rows]) {
    console.log(row.map((cell) => cell.padStart(11)).join(''));
  }
}

/** A row for each width that was asked for, one for images that are narrower, and one for all. */
function tabulate(results: readonly Warmed[]): Map<string, Totals> {
  const made = results.flatMap((result) =>
    'variants' in result ? result.variants.map((variant) => ({ ...variant, ...result })) : [],
  );
  const rows = new Map<string, Totals>();
  const add = (name: string, { stage, sourceBytes, bytes }: (typeof made)[number]): void => {
    const row = rows.get(name) ?? { images: 0, finals: 0, sourceBytes: 0, bytes: 0 };
    const finals = row.finals + (stage === 'final' ? 1 : 0);
    rows.set(name, {
      images: row.images + 1,
      finals,
      sourceBytes: row.sourceBytes + sourceBytes,
      bytes: row.bytes + bytes,
    });
  };
  const rank = ({ width, isFullSize }: (typeof made)[number]): number =>
    isFullSize ? Number.MAX_SAFE_INTEGER : width;
  for (const variant of made.sort((a, b) => rank(a) - rank(b)))
    add(variant.isFullSize ? 'full' : String(variant.width), variant);
  for (const variant of made) add('All', variant);
  return rows;
}

export async function warm(given: readonly string[], flags: WarmFlags): Promise<void> {
  if (flags.visit !== undefined) {
    if (given.length > 0)
      throw new SettingsError(`--visit: expected no source paths beside it, found "${given.join(' ')}"`);
    await (await import('./audit.js')).warmByVisiting(flags.visit, flags);
    return;
  }
  const widths = readFlag('widths', flags.widths, list(integer(1, 65_500), 1));
  const formats = readFlag('formats', flags.formats, list(oneOf(NEGOTIATED_FORMATS)));
  const asked = { paths: await pathsFrom(given), widths, formats, query: flags.query, wait: flags.wait };
  const input = await callAdmin(flags, 'POST', '/admin/warm', asked);

  const results: Warmed[] = [];
  let total = Infinity;
  try {
    for await (const line of createInterface({ input })) {
      const message = JSON.parse(line) as Warmed | { total: number };
      if ('total' in message) total = message.total;
      else results.push(message);
      showProgress(results.length, total);
    }
  } catch {
    // What was done before the connection broke is still reported.
  }
  printTable(tabulate(results));
  const faults = results.flatMap((result) =>
    'error' in result ? [`${JSON.stringify(result.path)}: ${result.error}`] : [],
  );
  if (results.length < total) faults.push(`The server stopped after ${results.length} of ${total} sources`);
  if (faults.length > 0) throw new SettingsError(faults.join('\n'));
}
