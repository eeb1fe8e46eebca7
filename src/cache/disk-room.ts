import { statfs } from 'node:fs/promises';

/** What is left for others: a tenth of the file system, but no more than this, or than half of what the cache could have. */
const MOST_LEFT_BYTES = 1024 ** 3;

/** Some file systems take seconds to count deleted files as free, and each look in that time would evict again. */
const MEASURE_EVERY_MS = 1000;

/** A write can fail although there is room, as under a quota or with no inodes left. The cache then keeps this share. */
const KEPT_WHEN_FULL = 0.9;

/** How many bytes the cache may hold without filling its file system. */
export class DiskRoom {
  private bytes = Infinity;
  private measuredAt = -Infinity;

  constructor(private readonly folder: string) {}

  /** `held` is what the cache's files take up now. */
  async measure(held: number): Promise<number> {
    if (performance.now() - this.measuredAt < MEASURE_EVERY_MS) return this.bytes;
    // The folder may not exist yet, and some network file systems give no figures.
    const stats = await statfs(this.folder).catch(() => undefined);
    if (!stats?.blocks) return (this.bytes = Infinity);
    const possible = held + stats.bavail * stats.bsize;
    this.measuredAt = performance.now();
    return (this.bytes =
      possible - Math.min((stats.blocks * stats.bsize) / 10, MOST_LEFT_BYTES, possible / 2));
  }

  /** The same, after a write has found no space. */
  async measureFull(held: number): Promise<number> {
    this.measuredAt = -Infinity;
    return (this.bytes = Math.min(await this.measure(held), held * KEPT_WHEN_FULL));
  }
}
