import { LRUCache } from 'lru-cache';

import { type Owner, type Selection, selects } from '../store.js';
import { type Bucket, MAX_OBJECT_BYTES } from './bucket.js';

interface Upload {
  readonly name: string;
  readonly owner: Owner;
  readonly bytes: Buffer;
  attempts: number;
  isWithdrawn: boolean;
}

interface Watcher {
  isUp(): boolean;
  failed(error: unknown): void;
}

const AT_ONCE = 4;
const MAX_ATTEMPTS = 3;

/** What is on its way to the shared store. It waits out an outage, and past its cap the oldest is dropped. */
export class Uploads {
  private readonly waiting = new LRUCache<string, Upload>({
    maxSize: MAX_OBJECT_BYTES,
    sizeCalculation: ({ bytes }) => bytes.length,
  });
  private readonly running = new Map<Upload, Promise<void>>();

  constructor(
    private readonly bucket: Bucket,
    private readonly watcher: Watcher,
  ) {}

  get size(): number {
    return this.waiting.size + this.running.size;
  }

  add(name: string, owner: Owner, bytes: Buffer): void {
    this.waiting.set(name, { name, owner, bytes, attempts: 0, isWithdrawn: false });
    this.resume();
  }

  resume(): void {
    while (this.running.size < AT_ONCE && this.watcher.isUp()) {
      const upload = this.waiting.pop();
      if (!upload) return;
      const done = this.send(upload).finally(() => {
        this.running.delete(upload);
        this.resume();
      });
      this.running.set(upload, done);
    }
  }

  /** Drops the selected uploads, and resolves when those that had already left have ended. */
  async withdraw(selection: Selection): Promise<void> {
    for (const { name, owner } of [...this.waiting.values()])
      if (selects(selection, owner)) this.waiting.delete(name);
    const left = [...this.running].filter(([{ owner }]) => selects(selection, owner));
    for (const [upload] of left) upload.isWithdrawn = true;
    await Promise.all(left.map(([, done]) => done));
  }

  /** Resolves when all has been sent, or the store is down. */
  async drain(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running.values());
  }

  private async send(upload: Upload): Promise<void> {
    const { name, bytes } = upload;
    try {
      await this.bucket.write(name, bytes);
      if (upload.isWithdrawn) await this.bucket.deleteStartingWith(name);
    } catch (error) {
      this.watcher.failed(error);
      const isWanted = !upload.isWithdrawn && !this.waiting.has(name);
      if (isWanted && ++upload.attempts < MAX_ATTEMPTS) this.waiting.set(name, upload);
    }
  }
}
