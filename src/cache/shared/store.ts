import { LRUCache } from 'lru-cache';

import { withDeadline } from '../../deadline.js';
import type { Log } from '../../log.js';
import type { BucketAddress } from '../../sources/s3-client.js';
import { packEntry, unpackEntry } from '../entry-file.js';
import type { Health } from '../health.js';
import type { PurgeHistory } from '../purges/history.js';
import { type Entry, type Key, type Owner, type Selection, selects, type Store } from '../store.js';
import { Bucket } from './bucket.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { objectOf, prefixOf } from './names.js';
import { Uploads } from './uploads.js';

/** An upload can cross a purge on its way, so each says which purges its writer had applied. */
interface Stamped {
  readonly lastPurge: string;
  readonly meta: unknown;
}

const MAX_READS = 1024;
const MAX_OWED = 10_000;
const REPAY_INTERVAL_MS = 3000;

/** The tier that all nodes share. While it is slow or down, nobody waits for it. */
export class SharedStore implements Store {
  readonly uploads: Uploads;
  private readonly breaker: CircuitBreaker;
  private readonly reading = new Map<string, { owner: Owner; entry: Promise<Entry | undefined> }>();
  private readonly removing = new Set<Selection>();
  /** Removals that failed, and are tried again. Until then, what they select is not read. */
  private readonly owed = new LRUCache<string, Selection>({ max: MAX_OWED });
  private readonly repaying: NodeJS.Timeout;

  private constructor(
    private readonly bucket: Bucket,
    private readonly history: PurgeHistory,
    log: Log,
  ) {
    this.breaker = new CircuitBreaker(bucket, log, () => {
      this.uploads.resume();
    });
    this.uploads = new Uploads(bucket, this.breaker);
    this.repaying = setInterval(() => {
      if (this.breaker.isUp && this.removing.size === 0) this.repay().catch(() => undefined);
    }, REPAY_INTERVAL_MS).unref();
  }

  static async open(address: BucketAddress, history: PurgeHistory, log: Log): Promise<SharedStore> {
    const store = new SharedStore(new Bucket(address), history, log);
    await store.breaker.begin();
    return store;
  }

  get health(): Health {
    return this.breaker.health;
  }

  get(key: Key): Promise<Entry | undefined> {
    const { id, owner } = key;
    const joined = this.reading.get(id);
    if (joined) return joined.entry;
    if (!this.breaker.isUp || this.reading.size >= MAX_READS || this.isRemoving(owner))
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

  /** For a purge that another node has carried out. What this one sent may have arrived after it. */
  async followPurge(selection: Selection): Promise<void> {
    if (this.uploads.takeSent(selection)) await this.remove(selection).catch(() => undefined);
    else await this.withdraw(selection);
  }

  /** Drops the reads and uploads in hand, and deletes nothing. */
  withdraw(selection: Selection): Promise<void> {
    for (const [id, { owner }] of this.reading) if (selects(selection, owner)) this.reading.delete(id);
    return this.uploads.withdraw(selection);
  }

  async remove(selection: Selection): Promise<void> {
    const prefix = prefixOf(selection);
    this.removing.add(selection);
    try {
      await this.withdraw(selection);
      await this.bucket.deleteStartingWith(prefix);
      this.owed.delete(prefix);
    } catch (error) {
      this.owed.set(prefix, selection);
      void this.breaker.changeFailed(error);
      throw error;
    } finally {
      this.removing.delete(selection);
    }
  }

  async close(timeoutMs: number): Promise<void> {
    await withDeadline(timeoutMs, () => this.uploads.drain()).catch(() => undefined);
    clearInterval(this.repaying);
    this.breaker.stop();
    this.bucket.close();
  }

  private isRemoving(owner: Owner): boolean {
    return [...this.removing, ...this.owed.values()].some((selection) => selects(selection, owner));
  }

  private async read(key: Key): Promise<Entry | undefined> {
    const file = await this.breaker.read(objectOf(key));
    const stored = file && (unpackEntry(key, file) as Entry<Stamped> | undefined);
    if (!stored || this.history.hasPurged(key.owner.path, stored.meta.lastPurge)) return undefined;
    return { meta: stored.meta.meta, body: stored.body };
  }

  /** Stops at the first failure, which moves that removal to the back of the line. */
  private async repay(): Promise<void> {
    for (const selection of [...this.owed.values()].reverse()) await this.remove(selection);
  }
}
