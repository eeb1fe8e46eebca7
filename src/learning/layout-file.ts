// What is learned, on disk: lines of JSON, in which a later line replaces an earlier one. See docs/stored-formats.md.
import { createReadStream } from 'node:fs';
import { appendFile, mkdir, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';

import { codeOf } from '../errors.js';
import { type Log, occasionalWarning } from '../log.js';
import {
  lineOfImage,
  lineOfPurge,
  lineOfSlot,
  lineOfSummary,
  readLine,
  type Summary,
  VERSION,
} from './layout-lines.js';
import type { LearnedImage } from './learned-image.js';
import type { SizeTable } from './size-table.js';
import type { Slot } from './slot.js';
import type { SlotTable } from './slot-table.js';

/** An image or a slot as it was when it changed, or a source that was purged. */
type Change = LearnedImage | Slot | string;

function lineOf(change: Change): string {
  if (typeof change === 'string') return lineOfPurge(change);
  return 'rooms' in change ? lineOfSlot(change) : lineOfImage(change);
}

const WRITE_DELAY_MS = 1000;
const LINES_AT_ONCE = 500;

/** The file is written anew once its lines outnumber the table's entries by this much. */
const GROWTH = { factor: 2, lines: 10_000 };

/** Keeps the table across restarts. Changes are appended within a second, and a fault costs only what was learned. */
export class LayoutFile {
  private readonly path: string;
  private changes: Change[] = [];
  private readonly warn: (error: unknown) => undefined;
  private lines = 0;
  private mustRewrite = false;
  private timer?: NodeJS.Timeout;
  private writing = Promise.resolve();

  constructor(
    cacheFolder: string,
    private readonly table: SizeTable,
    private readonly slots: SlotTable,
    private readonly summary: () => Summary,
    log: Log,
  ) {
    this.path = join(cacheFolder, 'layout', `v${VERSION}.jsonl`);
    this.warn = occasionalWarning(log, 'Learned sizes cannot be kept on disk; a restart will forget them');
  }

  /** Fills the table. A file of version 1 is read if there is no other, and stays for a roll-back. */
  async load(): Promise<Summary | undefined> {
    for (const path of [this.path, join(dirname(this.path), 'v1.jsonl')]) {
      try {
        const summary = await this.read(path);
        this.mustRewrite = path !== this.path;
        return summary;
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') {
          this.warn(error);
          break;
        }
      }
    }
    return undefined;
  }

  note(change: Change): void {
    // A stalled disk would let this list grow without bound, so past a limit the whole file is rewritten instead.
    if (this.changes.length > GROWTH.lines) this.mustRewrite = true;
    else this.changes.push(change);
    this.timer ??= setTimeout(() => void this.flush(), WRITE_DELAY_MS).unref();
  }

  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.writing = this.writing.then(() => this.write());
    return this.writing;
  }

  private async read(path: string): Promise<Summary | undefined> {
    let latest: Summary | undefined;
    for await (const text of createInterface({ input: createReadStream(path), crlfDelay: Infinity })) {
      const { summary, clears, images = [], slot } = readLine(text);
      this.lines++;
      latest = summary ?? latest;
      if (clears !== undefined) this.table.remove({ path: clears });
      for (const image of images) this.table.set(image);
      if (slot) this.slots.set(slot);
    }
    return latest;
  }

  private async write(): Promise<void> {
    this.timer = undefined;
    const changed = this.changes.filter(
      (one) =>
        typeof one === 'string' ||
        ('rooms' in one ? this.slots.peek(one.host, one.path) : this.table.peek(one, one.page)) === one,
    );
    this.changes = [];
    if (changed.length === 0 && !this.mustRewrite) return;
    const isBloated =
      this.lines + changed.length > (this.table.entryCount + this.slots.size) * GROWTH.factor + GROWTH.lines;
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
      await writeFile(`${this.path}.new`, this.textOf([...this.table.all(), ...this.slots.all()]));
      await rename(`${this.path}.new`, this.path);
    } catch (error) {
      this.mustRewrite = true;
      this.warn(error);
    }
  }

  /**
   * Yields the text in pieces, so that hits are answered in between. The first piece starts with a line break, which
   * ends any line that a crash cut short.
   */
  private *textOf(changes: readonly Change[]): Generator<string> {
    this.lines += changes.length + 2;
    yield `\n${lineOfSummary(this.summary())}`;
    for (let at = 0; at < changes.length; at += LINES_AT_ONCE)
      yield changes
        .slice(at, at + LINES_AT_ONCE)
        .map(lineOf)
        .join('');
  }
}
