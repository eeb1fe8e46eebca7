import { setImmediate as nextTurn } from 'node:timers/promises';

import { withDeadline } from '../deadline.js';
import { codeOf } from '../errors.js';
import { type Log, occasionalWarning } from '../log.js';
import { pendingBytes } from './capacity.js';
import { DiskFiles, type StoredFile } from './disk-files.js';
import { blocksOf, DiskIndex, ownerIdOf } from './disk-index.js';
import { DiskRoom } from './disk-room.js';
import { packEntry, pathOfEntry, unpackEntry } from './entry-file.js';
import { type Entry, type Key, type Owner, type Selection, selects, type Store } from './store.js';

/** Few enough that reads for visitors find a thread while the folder is being scanned. */
const STATS_AT_ONCE = 8;

/** A larger file is read in Node's pool: beside the time to send it, a batch would save nothing. */
const MAX_BATCHED_BYTES = 512 * 1024;

const INCOMPLETE = 'Some files in the disk cache could not be deleted';

/**
 * Reads go straight to the files, so they work from the first moment. Everything that changes the folder
 * waits in one queue, behind the scan of what is already there, which is what makes the cap hard.
 */
export class DiskStore implements Store {
  private readonly files: DiskFiles;
  private readonly index = new DiskIndex();
  private readonly room: DiskRoom;
  /** Entries wait in memory for a slow disk up to this much, and are dropped beyond it. */
  private readonly mostUnwrittenBytes: number;
  /** Files that would not be deleted. They are neither counted nor served, and each write tries one again. */
  private readonly undeleted = new Set<string>();
  private readonly unwritten = new Map<string, { key: Key; entry: Entry }>();
  private readonly removing = new Set<Selection>();
  private readonly warn: (error: unknown) => undefined;
  private readonly warnOfUndeleted: (error: unknown) => undefined;
  private nextSweep?: { readonly prefixes: string[]; readonly done: Promise<void> };
  private unwrittenBytes = 0;
  private hasWarnedOfRoom = false;
  private changes: Promise<void>;

  constructor(
    folder: string,
    private readonly capacity: number,
    private readonly log: Log,
    memoryLimit?: number,
  ) {
    const pending = pendingBytes(memoryLimit);
    this.mostUnwrittenBytes = pending.writes;
    this.files = new DiskFiles(folder, pending.reads);
    this.room = new DiskRoom(folder);
    this.warn = occasionalWarning(log, 'The disk cache cannot be used; images are served without it');
    this.warnOfUndeleted = occasionalWarning(
      log,
      'A file in the disk cache cannot be deleted, and is passed over',
    );
    this.changes = this.scan().catch(this.warn);
  }

  get bytes(): number {
    return this.index.bytes;
  }

  async get(key: Key): Promise<Entry | undefined> {
    const waiting = this.unwritten.get(key.id);
    if (waiting) return waiting.entry;
    if (this.isWithdrawn(key)) return undefined;
    const size = this.index.use(key.id) ?? Infinity;
    const file =
      (size <= MAX_BATCHED_BYTES ? await this.files.readOnThread(key.id, size) : undefined) ??
      (await this.files.read(key.id).catch(this.warn));
    return file ? unpackEntry(key, file) : undefined;
  }

  /** Counts as a use, and says whether the entry is there. */
  touch(key: Key): boolean {
    return this.index.use(key.id) !== undefined;
  }

  /** Whether the entry is there, or on its way there. */
  willHave(key: Key): boolean {
    return this.unwritten.has(key.id) || this.touch(key);
  }

  set(key: Key, entry: Entry): void {
    if (this.unwrittenBytes > this.mostUnwrittenBytes) return;
    const waiting = { key, entry };
    const size = blocksOf(entry.body.length);
    this.unwritten.set(key.id, waiting);
    this.unwrittenBytes += size;
    void this.enqueue(async () => {
      // The visitor's answer goes out first.
      await nextTurn();
      // It may have been removed or replaced while it waited.
      if (this.unwritten.get(key.id) === waiting) await this.write(key, entry).catch(this.warn);
      if (this.unwritten.get(key.id) === waiting) this.unwritten.delete(key.id);
      this.unwrittenBytes -= size;
    });
  }

  async remove(selection: Selection): Promise<void> {
    for (const [id, { key }] of this.unwritten) if (selects(selection, key.owner)) this.unwritten.delete(id);
    this.removing.add(selection);
    try {
      await ('owner' in selection
        ? this.enqueue(() => this.deleteOwned(selection.owner))
        : this.sweep(selection.prefix));
    } finally {
      this.removing.delete(selection);
    }
  }

  async close(timeoutMs: number): Promise<void> {
    this.files.close();
    await withDeadline(timeoutMs, () => this.changes).catch(() => undefined);
  }

  private isWithdrawn({ id, owner }: Key): boolean {
    for (const selection of this.removing) if (selects(selection, owner)) return true;
    return this.undeleted.has(id);
  }

  private enqueue(change: () => Promise<void>): Promise<void> {
    const done = this.changes.then(change);
    this.changes = done.catch(() => undefined);
    return done;
  }

  private async scan(): Promise<void> {
    await this.files.clearUnfinished().catch(this.warn);
    const found: StoredFile[] = [];
    for (const shard of await this.files.shards()) {
      // What cannot be read must not keep the rest from being counted.
      const ids = (await this.files.idsIn(shard).catch(this.warn)) ?? [];
      while (ids.length > 0) {
        const batch = ids.splice(-STATS_AT_ONCE);
        const files = await Promise.all(batch.map((id) => this.files.describe(id).catch(this.warn)));
        found.push(...files.filter((file) => file !== undefined));
      }
    }
    const room = await this.room.measure(found.reduce((sum, { size }) => sum + blocksOf(size), 0));
    for (const { id, size } of found.sort((a, b) => a.usedAt - b.usedAt)) {
      if (blocksOf(size) > this.capacity) await this.delete(id);
      else this.index.add(id, size);
    }
    await this.evictFor(room);
  }

  private async write(key: Key, entry: Entry): Promise<void> {
    const parts = packEntry(key, entry);
    const [longestUndeleted] = this.undeleted;
    if (longestUndeleted !== undefined) await this.delete(longestUndeleted);
    if (this.index.has(key.id) || this.undeleted.has(key.id)) await this.delete(key.id);
    if (this.undeleted.has(key.id)) return;
    try {
      await this.writeWithin(await this.room.measure(this.bytes), key.id, parts);
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EDQUOT') throw error;
      await this.writeWithin(await this.room.measureFull(this.bytes), key.id, parts);
    }
  }

  /** Room is made first, so the folder is never over its cap, even for a moment. */
  private async writeWithin(room: number, id: string, parts: readonly Buffer[]): Promise<void> {
    const size = parts.reduce((sum, { length }) => sum + length, 0);
    if (blocksOf(size) <= Math.min(room, this.capacity)) this.index.add(id, size);
    else if (blocksOf(size) <= this.capacity) this.warnOfRoom(room);
    try {
      await this.evictFor(room);
      if (!this.index.has(id)) return;
      const { isNewFolder } = await this.files.write(id, parts);
      // Someone has deleted the cache, and all else that was counted is gone.
      if (isNewFolder) {
        this.index.clear();
        this.index.add(id, size);
      }
    } catch (error) {
      this.index.delete(id);
      throw error;
    }
  }

  private async evictFor(room: number): Promise<void> {
    if (room < Math.min(this.bytes, this.capacity)) this.warnOfRoom(room);
    await this.deleteEach(this.index.shrinkTo(Math.min(room, this.capacity)));
  }

  /** Once is enough, since the cache works as it should within that room. */
  private warnOfRoom(room: number): void {
    if (!this.hasWarnedOfRoom)
      this.log.warn(
        { bytes: Math.floor(room) },
        'The disk has less room than cache.disk, so the cache stays smaller',
      );
    this.hasWarnedOfRoom = true;
  }

  /** Says whether the file is gone. */
  private async delete(id: string): Promise<boolean> {
    try {
      await this.files.delete(id);
      this.undeleted.delete(id);
      return true;
    } catch (error) {
      // It goes to the back, so that the others get their turn.
      this.undeleted.delete(id);
      this.undeleted.add(id);
      this.warnOfUndeleted(error);
      return false;
    } finally {
      this.index.delete(id);
    }
  }

  /** Says whether all of them are gone. */
  private async deleteEach(ids: readonly string[]): Promise<boolean> {
    let isComplete = true;
    for (const id of ids) if (!(await this.delete(id))) isComplete = false;
    return isComplete;
  }

  private async deleteOwned(owner: Owner): Promise<void> {
    const ids = await this.files.idsIn(DiskFiles.shardOf(owner.id));
    if (!(await this.deleteEach(ids.filter((id) => id.startsWith(owner.id))))) throw new Error(INCOMPLETE);
  }

  /** A prefix costs a pass over the whole folder, so those that come together, as missed purges do, share one. */
  private sweep(prefix: string): Promise<void> {
    if (!this.nextSweep) {
      const prefixes: string[] = [];
      const done = this.enqueue(() => {
        if (this.nextSweep?.prefixes === prefixes) this.nextSweep = undefined;
        return this.deleteStartingWith(prefixes);
      });
      this.nextSweep = { prefixes, done };
    }
    this.nextSweep.prefixes.push(prefix);
    return this.nextSweep.done;
  }

  private async deleteStartingWith(prefixes: readonly string[]): Promise<void> {
    let isComplete = true;
    for (const shard of await this.files.shards()) {
      const ids = await this.idsStartingWith(shard, prefixes).catch(this.warn);
      if (!ids || !(await this.deleteEach(ids))) isComplete = false;
    }
    if (!isComplete) throw new Error(INCOMPLETE);
  }

  /** Entries whose source cannot be told are included. */
  private async idsStartingWith(shard: string, prefixes: readonly string[]): Promise<string[]> {
    const ids = await this.files.idsIn(shard);
    // A source's entries share its path, so one readable header answers for all of them.
    const paths = new Map<string, string | undefined>();
    for (const id of ids) {
      if (paths.get(ownerIdOf(id)) !== undefined) continue;
      const head = await this.files.readHead(id).catch(() => undefined);
      paths.set(ownerIdOf(id), head && pathOfEntry(head));
    }
    return ids.filter((id) => {
      const path = paths.get(ownerIdOf(id));
      return path === undefined || prefixes.some((prefix) => path.startsWith(prefix));
    });
  }
}
