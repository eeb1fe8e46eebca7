// What is learned, on disk: lines of JSON, in which a later line replaces an earlier one. See docs/stored-formats.md.
import { createReadStream } from 'node:fs';
import { appendFile, mkdir, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';

import * as z from 'zod';

import { codeOf } from '../errors.js';
import { type Log, occasionalWarning } from '../log.js';
import { type LearnedSize, learnedSize, MAX_SIZES } from './learned-size.js';
import { densitySchema, drawnWidthSchema, viewportSchema } from './report.js';
import type { SizeTable } from './size-table.js';

const VERSION = 1;
const WRITE_DELAY_MS = 1000;
const LINES_AT_ONCE = 500;

/** The file is written anew once its lines outnumber the table's sources by this much. */
const GROWTH = { factor: 2, lines: 10_000 };

const int = z.int();
const sourceLine = z.tuple([
  z.string(),
  z.array(z.tuple([int, int, int, int, viewportSchema, drawnWidthSchema, int, int, int, int])).max(MAX_SIZES),
]);

const summaryLine = z.object({
  version: z.literal(VERSION),
  /** The last entry of the cluster's stream that the table has had. */
  position: z
    .string()
    .regex(/^\d+-\d+$/)
    .optional(),
  screens: z
    .array(
      z.object({
        isPhone: z.boolean(),
        viewport: viewportSchema,
        density: densitySchema,
        weight: z.number(),
      }),
    )
    .readonly(),
});

export type Summary = Omit<z.output<typeof summaryLine>, 'version'>;

function lineOf(source: string, sizes: readonly LearnedSize[] = []): string {
  const rows = sizes.map((size) => [
    size.shape,
    size.site,
    size.section,
    size.page,
    size.viewport,
    size.width,
    size.confirmedAt,
    size.smallerCount,
    size.smallerWidth,
    Number(size.isMixed),
  ]);
  return `${JSON.stringify([source, rows])}\n`;
}

function sizeOf(row: z.output<typeof sourceLine>[1][number]): LearnedSize {
  const [shape, site, section, page, viewport, width, confirmedAt, smallerCount, smallerWidth, mixed] = row;
  return learnedSize({
    shape,
    site,
    section,
    page,
    viewport,
    width,
    confirmedAt,
    smallerCount,
    smallerWidth,
    isMixed: mixed === 1,
  });
}

function parsed(line: string): unknown {
  // Most damage shows at the ends of a line, and an exception for each would slow the start.
  if (!/^(\[".*\]|\{".*\})$/s.test(line.trim())) return undefined;
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** Keeps the table across restarts. Changes are appended within a second, and a fault costs only what was learned. */
export class LayoutFile {
  private readonly path: string;
  private readonly changed = new Set<string>();
  private readonly warn: (error: unknown) => undefined;
  private lines = 0;
  private mustRewrite = false;
  private timer?: NodeJS.Timeout;
  private writing = Promise.resolve();

  constructor(
    cacheFolder: string,
    private readonly table: SizeTable,
    private readonly summary: () => Summary,
    log: Log,
  ) {
    this.path = join(cacheFolder, 'layout', `v${VERSION}.jsonl`);
    this.warn = occasionalWarning(log, 'Learned sizes cannot be kept on disk; a restart will forget them');
  }

  /** Fills the table. A damaged line, such as one that a crash cut short, is passed over. */
  async load(): Promise<Summary | undefined> {
    let summary: Summary | undefined;
    try {
      for await (const line of createInterface({ input: createReadStream(this.path), crlfDelay: Infinity })) {
        const json = parsed(line);
        this.lines++;
        if (Array.isArray(json)) {
          const [source, rows = []] = sourceLine.safeParse(json).data ?? [];
          if (source === undefined) continue;
          if (rows.length > 0) this.table.set(source, rows.map(sizeOf));
          else this.table.remove({ path: source });
        } else summary = summaryLine.safeParse(json).data ?? summary;
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.warn(error);
    }
    return summary;
  }

  noteChange(source: string): void {
    // While the disk is stalled, one rewrite is cheaper to owe than a list that has no bound.
    if (this.changed.size > this.table.size + GROWTH.lines) this.mustRewrite = true;
    else this.changed.add(source);
    this.timer ??= setTimeout(() => void this.flush(), WRITE_DELAY_MS).unref();
  }

  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.writing = this.writing.then(() => this.write());
    return this.writing;
  }

  private async write(): Promise<void> {
    this.timer = undefined;
    const changed = [...this.changed];
    if (changed.length === 0 && !this.mustRewrite) return;
    this.changed.clear();
    const isBloated = this.lines + changed.length > this.table.size * GROWTH.factor + GROWTH.lines;
    try {
      // The cache folder may be deleted at any time.
      const exists = await stat(this.path).then(
        () => true,
        () => false,
      );
      if (exists && !isBloated && !this.mustRewrite) {
        for (const text of this.textOf(changed)) await appendFile(this.path, text);
        return;
      }
      this.mustRewrite = false;
      this.lines = 0;
      await mkdir(dirname(this.path), { recursive: true });
      await writeFile(`${this.path}.new`, this.textOf(this.table.sources()));
      await rename(`${this.path}.new`, this.path);
    } catch (error) {
      this.mustRewrite = true;
      this.warn(error);
    }
  }

  /** In pieces, so that hits are answered in between. It starts with a line break, which ends any line that was cut. */
  private *textOf(sources: readonly string[]): Generator<string> {
    this.lines += sources.length + 2;
    yield `\n${JSON.stringify({ version: VERSION, ...this.summary() })}\n`;
    for (let at = 0; at < sources.length; at += LINES_AT_ONCE)
      yield sources
        .slice(at, at + LINES_AT_ONCE)
        .map((source) => lineOf(source, this.table.peek(source)))
        .join('');
  }
}
