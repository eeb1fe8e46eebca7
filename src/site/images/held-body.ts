import type { Readable } from 'node:stream';

import type { MemoryBudget } from '../../queues/memory-budget.js';

/** Collects a body as it arrives, without keeping it from whoever else reads it. */
export class HeldBody {
  /** Gives nothing for a body that is cut, or too large for the limit or the budget. */
  readonly whole: Promise<Buffer | undefined>;
  private chunks: Buffer[] = [];
  private length = 0;
  private counted = 0;
  private isLetGo = false;

  constructor(
    private readonly body: Readable,
    maxBytes: number,
    private readonly budget: MemoryBudget,
  ) {
    this.whole = new Promise((resolve) => {
      const stop = (): void => {
        body.off('data', take);
        if (!this.isLetGo) body.pause();
        resolve(undefined);
      };
      const take = (chunk: Buffer): void => {
        this.chunks.push(chunk);
        this.length += chunk.length;
        // One body may always be held, however small the budget is.
        const hasRoom = budget.hasRoomFor(chunk.length) || budget.bytes === this.counted;
        if (this.length > maxBytes || !hasRoom) stop();
        else this.count(this.length);
      };
      body.on('data', take).on('error', stop).on('close', stop);
      body.on('end', () => {
        this.chunks = [Buffer.concat(this.chunks)];
        resolve(this.chunks[0]);
      });
      if (body.destroyed) stop();
    });
  }

  get bytes(): number {
    return this.length;
  }

  /** Gives what has arrived. The rest is for the caller to read from the body, and is still collected. */
  letGo(): Buffer[] {
    this.isLetGo = true;
    this.body.pause();
    return [...this.chunks];
  }

  /** Its bytes no longer count against the budget. */
  release(): void {
    this.count(0);
  }

  private count(bytes: number): void {
    this.budget.add(bytes - this.counted);
    this.counted = bytes;
  }
}
