import type { Readable } from 'node:stream';

import type { MemoryBudget } from '../../queues/memory-budget.js';

/** Bytes that count against a budget until they are released. */
export class Reservation {
  private bytes = 0;

  constructor(private readonly budget: MemoryBudget) {}

  /** Says whether there was room. One reservation always has room, however small the budget is. */
  growTo(bytes: number): boolean {
    const more = Math.max(0, bytes - this.bytes);
    if (more > 0 && !this.budget.hasRoomFor(more) && this.budget.bytes > this.bytes) return false;
    this.budget.add(more);
    this.bytes += more;
    return true;
  }

  release(): void {
    this.budget.add(-this.bytes);
    this.bytes = 0;
  }
}

/** Collects a body as it arrives, without keeping it from a visitor who has stopped waiting for a lighter one. */
export class HeldBody {
  /** Gives nothing for a body that is cut, or too large for the limit or the budget. */
  readonly whole: Promise<Buffer | undefined>;
  bytes = 0;
  private chunks: Buffer[] = [];
  private isRelayed = false;

  constructor(
    private readonly body: Readable,
    maxBytes: number,
    reservation: Reservation,
  ) {
    this.whole = new Promise((resolve) => {
      const stop = (): void => {
        // The stream may outlive this, and its listeners would keep every chunk alive.
        body.off('data', take).off('end', finish).off('close', stop);
        if (!this.isRelayed) body.pause();
        resolve(undefined);
      };
      const take = (chunk: Buffer): void => {
        this.chunks.push(chunk);
        this.bytes += chunk.length;
        if (this.bytes > maxBytes || !reservation.growTo(this.bytes)) stop();
      };
      const finish = (): void => {
        this.chunks = [Buffer.concat(this.chunks)];
        resolve(this.chunks[0]);
        stop();
      };
      body.on('data', take).on('end', finish).on('close', stop).on('error', ignore);
      if (body.destroyed) stop();
    });
  }

  /** Gives what has arrived. The rest is for the caller to read from the body, and is still collected. */
  startRelay(): Buffer[] {
    this.isRelayed = true;
    this.body.pause();
    return [...this.chunks];
  }
}

/** A failed body also closes, which is where it is noticed. */
function ignore(): void {
  return undefined;
}
