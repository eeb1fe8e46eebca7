import { setTimeout as delay } from 'node:timers/promises';

import { LRUCache } from 'lru-cache';

import { withDeadline } from '../../deadline.js';
import { type Log, occasionalWarning } from '../../log.js';
import type { BucketAddress } from '../../sources/s3-client.js';
import { packEntry, unpackEntry } from '../entry-file.js';
import { Health } from '../health.js';
import type { PurgeHistory } from '../purges/history.js';
import { type Entry, type Key, type Owner, type Selection, selects, type Store } from '../store.js';
import { Bucket, isRefusal } from './bucket.js';
import { objectOf, prefixesOf, ROOT } from './names.js';
import { Uploads } from './uploads.js';

/** An upload can cross a purge on its way, so each says which purges its writer had applied. */
interface Stamped {
  readonly lastPurge: string;
  readonly meta: unknown;
}

const MAX_READS = 1024;
const MAX_OWED = 10_000;

/** Nothing is stored under this name. Being told so shows that the store works. */
const PROBE = `${ROOT}=probe`;
const PROBE_INTERVAL_MS = 2000;
/** The first call also looks for credentials. */
const FIRST_PROBE_MS = 3000;
const CLOSING_MS = 5000;

/** The tier that all nodes share. While it is slow or down nobody waits for it, and a probe notices its return. */
export class SharedStore implements Store {
  readonly health: Health;
  readonly uploads: Uploads;
  private readonly reading = new Map<string, { owner: Owner; entry: Promise<Entry | undefined> }>();
  private readonly removing = new Set<Selection>();
  /** Removals that failed. What they select is not read, and they are tried again after an outage. */
  private readonly owed = new LRUCache<string, Selection>({ max: MAX_OWED });
  private readonly warnOfRefusal: (error: unknown) => void;
  private answeredAt = -Infinity;
  private isClosed = false;

  private constructor(
    private readonly bucket: Bucket,
    private readonly history: PurgeHistory,
    log: Log,
  ) {
    this.health = new Health(log, 'The shared store', 'pictures are served without it');
    this.warnOfRefusal = occasionalWarning(log, 'The shared store refused a change');
    this.uploads = new Uploads(bucket, {
      isUp: () => this.health.isUp && !this.isClosed,
      failed: (error) => {
        this.changeFailed(error);
      },
    });
  }

  static async open(address: BucketAddress, history: PurgeHistory, log: Log): Promise<SharedStore> {
    const store = new SharedStore(new Bucket(address), history, log);
    await store.bucket.read(PROBE, FIRST_PROBE_MS).catch((error: unknown) => {
      store.goDown(error);
    });
    return store;
  }

  get(key: Key): Promise<Entry | undefined> {
    const { id, owner } = key;
    const joined = this.reading.get(id);
    if (joined) return joined.entry;
    if (!this.health.isUp || this.reading.size >= MAX_READS || this.isRemoving(owner))
      return Promise.resolve(undefined);
    const entry = this.read(key).finally(() => {
      if (this.reading.get(id)?.entry === entry) this.reading.delete(id);
    });
    this.reading.set(id, { owner, entry });
    return entry;
  }

  set(key: Key, { meta, body }: Entry): void {
    const stamped: Stamped = { lastPurge: this.history.position, meta };
    this.uploads.add(objectOf(key), key.owner, Buffer.concat(packEntry(key, { meta: stamped, body })));
  }

  /** This node's part in a purge, whichever node deletes the objects. */
  withdraw(selection: Selection): Promise<void> {
    for (const [id, { owner }] of this.reading) if (selects(selection, owner)) this.reading.delete(id);
    return this.uploads.withdraw(selection);
  }

  async remove(selection: Selection): Promise<void> {
    const prefixes = prefixesOf(selection);
    this.removing.add(selection);
    try {
      await this.withdraw(selection);
      for (const prefix of prefixes) await this.bucket.deleteStartingWith(prefix);
      this.owed.delete(prefixes.join());
    } catch (error) {
      this.owed.set(prefixes.join(), selection);
      this.changeFailed(error);
      throw error;
    } finally {
      this.removing.delete(selection);
    }
  }

  async close(): Promise<void> {
    await withDeadline(CLOSING_MS, () => this.uploads.drain()).catch(() => undefined);
    this.isClosed = true;
    this.bucket.close();
  }

  private isRemoving(owner: Owner): boolean {
    return [...this.removing, ...this.owed.values()].some((selection) => selects(selection, owner));
  }

  private async read(key: Key): Promise<Entry | undefined> {
    const startedAt = performance.now();
    try {
      const file = await this.bucket.read(objectOf(key));
      this.answeredAt = performance.now();
      const stored = file && (unpackEntry(key, file) as Entry<Stamped> | undefined);
      if (!stored || this.history.hasPurged(key.owner.path, stored.meta.lastPurge)) return undefined;
      return { meta: stored.meta.meta, body: stored.body };
    } catch (error) {
      // One read that fails among others that work is no outage.
      if (this.answeredAt > startedAt) this.health.failures++;
      else this.goDown(error);
      return undefined;
    }
  }

  private changeFailed(error: unknown): void {
    if (isRefusal(error)) {
      this.health.failures++;
      this.warnOfRefusal(error);
    } else {
      this.goDown(error);
    }
  }

  private goDown(error: unknown): void {
    if (this.isClosed) return;
    if (this.health.isUp) void this.awaitReturn();
    this.health.fail(error);
  }

  private async awaitReturn(): Promise<void> {
    await delay(PROBE_INTERVAL_MS, undefined, { ref: false });
    if (this.isClosed) return;
    try {
      await this.bucket.read(PROBE);
    } catch (error) {
      this.health.fail(error);
      void this.awaitReturn();
      return;
    }
    this.health.recover();
    for (const selection of [...this.owed.values()])
      if (this.health.isUp) await this.remove(selection).catch(() => undefined);
    this.uploads.resume();
  }
}
