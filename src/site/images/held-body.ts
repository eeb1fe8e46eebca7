import type { Readable } from 'node:stream';

import type { MemoryBudget } from '../../queues/memory-budget.js';

/** Bytes that count against a budget until they are released. */
export class Reservation {
  private bytes = 0;

  constructor(private readonly budget: MemoryBudget) {}

  /** Gives false if the budget has no room. The budget's only reservation always fits, however small the budget is. */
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

/** Collects a body as it arrives. If the visitor stops waiting for a lighter image, it can still be relayed to them. */
export class HeldBody {
  /** The complete body, or `undefined` if it was cut short or is too large for the limit or the budget. */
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

/** A failed body also emits 'close', and the failure is handled there. */
function ignore(): void {
  return undefined;
}
