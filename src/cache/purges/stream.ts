import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';

import { type Log, occasionalWarning } from '../../log.js';
import { Health } from '../health.js';
import { Bookmark } from './bookmark.js';
import { NOWHERE, type Purge, type PurgeHistory, STREAM_LENGTH } from './history.js';
import { RedisConnection } from './redis.js';

/** What a node does about the stream. */
export interface Follower {
  /** Takes effect at once, and resolves when the disk has followed. */
  apply(purge: Purge): Promise<void>;
  /** A new era has begun, so nothing that is known of any source may be trusted. */
  doubtAll(): void;
}

interface Message {
  readonly id: string;
  readonly fields: Readonly<Partial<Record<'path' | 'prefix' | 'node' | 'start', string>>>;
}

interface Parts {
  readonly url: string;
  /** The disk cache, if there is one. */
  readonly folder?: string;
  readonly history: PurgeHistory;
  readonly follower: Follower;
  readonly log: Log;
}

const STREAM = 'rightsize:v1:purges';
const BLOCK_MS = 1000;
const RETRY_MS = 1000;

function messagesOf(reply: unknown): Message[] {
  return (reply as [string, string[]][]).map(([id, list]) => ({
    id,
    fields: Object.fromEntries(list.flatMap((name, at) => (at % 2 === 0 ? [[name, list[at + 1]]] : []))),
  }));
}

function purgeOf({ fields: { path, prefix } }: Message): Purge | undefined {
  if (path !== undefined) return { path };
  return prefix === undefined ? undefined : { prefix };
}

/** Carries purges between nodes. Each reads on from its own position, so one that was away misses nothing. */
export class PurgeStream {
  readonly health: Health;
  private readonly node = randomUUID();
  private readonly reader: RedisConnection;
  private readonly writer: RedisConnection;
  private readonly bookmark?: Bookmark;
  private readonly closing = new AbortController();
  private readonly warnOfDisk: (error: unknown) => void;
  private saved = Promise.resolve();
  private hasRead = false;

  private constructor(private readonly parts: Parts) {
    const { url, folder, log } = parts;
    this.health = new Health(log, 'Redis', 'pictures are served, but purges do not pass between nodes');
    this.warnOfDisk = occasionalWarning(log, "The disk cache cannot keep up with other nodes' purges");
    this.reader = new RedisConnection(url);
    this.writer = new RedisConnection(url);
    if (folder !== undefined) this.bookmark = new Bookmark(folder);
  }

  /** Resolves once the purges that were missed are in effect, or Redis has been found to be down. */
  static async open(parts: Parts): Promise<PurgeStream> {
    const stream = new PurgeStream(parts);
    Object.assign(parts.history, await stream.bookmark?.read());
    await stream.catchUp().catch((error: unknown) => {
      stream.health.fail(error);
    });
    void stream.follow();
    return stream;
  }

  async publish(purge: Purge): Promise<void> {
    const fields = [...Object.entries(purge).flat(), 'node', this.node];
    try {
      await this.writer.send(['XADD', STREAM, 'MAXLEN', '~', String(STREAM_LENGTH), '*', ...fields]);
    } catch (error) {
      this.health.fail(error);
      throw error;
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    this.reader.close();
    this.writer.close();
    await this.saved;
  }

  private async follow(): Promise<void> {
    const { signal } = this.closing;
    for (;;) {
      try {
        if (this.health.isUp) await this.awaitNews();
        else await delay(RETRY_MS, undefined, { signal });
        signal.throwIfAborted();
        await this.catchUp();
        this.health.recover();
      } catch (error) {
        if (signal.aborted) return;
        this.health.fail(error);
      }
    }
  }

  /** Only wakes this node. A read from its position would not show that entries before the next are gone. */
  private async awaitNews(): Promise<void> {
    const { position } = this.parts.history;
    const command = ['XREAD', 'COUNT', '1', 'BLOCK', String(BLOCK_MS), 'STREAMS', STREAM, position];
    await this.reader.send(command, BLOCK_MS);
  }

  private async read(from: string): Promise<Message[]> {
    return messagesOf(await this.reader.send(['XRANGE', STREAM, from, '+']));
  }

  private async catchUp(): Promise<void> {
    const { position } = this.parts.history;
    // The first read takes it all, since the shared store is checked against old purges too.
    let messages = await this.read(this.hasRead ? position : '-');
    if (this.hasRead && messages[0]?.id !== position) messages = await this.read('-');
    if (messages.length === 0) {
      // With an entry to stand on, a node can tell later whether it has missed any.
      await this.reader.send(['XADD', STREAM, '*', 'start', '1']);
      messages = await this.read('-');
    }
    this.hasRead = true;
    this.apply(messages);
  }

  private apply(messages: readonly Message[]): void {
    const { history, follower, log } = this.parts;
    const known = messages.findIndex(({ id }) => id === history.position);
    const isNewcomer = history.position === NOWHERE;
    if (known < 0 && !(isNewcomer && messages[0]?.fields.start)) {
      if (!isNewcomer) log.warn('Purges may have been missed, so every source will be revalidated');
      this.beginEra();
    }
    const removals: Promise<void>[] = [];
    for (const [index, message] of messages.entries()) {
      const purge = purgeOf(message);
      if (purge) history.note(purge, message.id);
      if (purge && index > known && message.fields.node !== this.node) removals.push(follower.apply(purge));
      history.position = message.id;
    }
    if (known < messages.length - 1) this.saveAfter(removals);
  }

  private beginEra(): void {
    const { history, follower } = this.parts;
    history.era = Math.max(Date.now(), history.era + 1);
    follower.doubtAll();
  }

  /** The bookmark moves only when the disk has caught up, so that after a crash the purges are applied again. */
  private saveAfter(removals: Promise<void>[]): void {
    const { history } = this.parts;
    const { position } = history;
    const removed = Promise.allSettled(removals).then((results) => {
      const failure = results.find((result) => result.status === 'rejected');
      if (!failure) return;
      this.warnOfDisk(failure.reason);
      this.beginEra();
    });
    this.saved = Promise.all([this.saved, removed])
      .then(() => this.bookmark?.write({ position, era: history.era }))
      .catch(this.warnOfDisk);
  }
}
