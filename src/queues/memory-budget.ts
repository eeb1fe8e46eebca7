/** A task whose cost was only an estimate calls `setCost` once it knows better. */
export type Task<T> = (setCost: (bytes: number) => void) => Promise<T>;

/** Counts the bytes that work in progress holds. */
export class MemoryBudget {
  private held = 0;

  constructor(
    readonly limit: number,
    private readonly whole?: MemoryBudget,
  ) {}

  get bytes(): number {
    return this.held;
  }

  hasRoomFor(bytes: number): boolean {
    return this.held + bytes <= this.limit;
  }

  /** A negative number gives bytes back. */
  add(bytes: number): void {
    this.held += bytes;
    this.whole?.add(bytes);
  }

  /** A smaller budget, whose bytes count against this one too. */
  part(share: number): MemoryBudget {
    return new MemoryBudget(this.limit * share, this);
  }

  /** Counts a task's bytes while it runs. It does not wait for room. */
  async hold<T>(estimate: number, task: Task<T>): Promise<T> {
    let cost = 0;
    const setCost = (bytes: number): void => {
      this.add(bytes - cost);
      cost = bytes;
    };
    setCost(estimate);
    try {
      return await task(setCost);
    } finally {
      setCost(0);
    }
  }
}

/** A part of a budget that also goes by what is really free, since no estimate covers the heap's garbage or the allocator's. */
export class MeasuredBudget extends MemoryBudget {
  constructor(
    private readonly estimated: MemoryBudget,
    private readonly freeBytes: () => number,
  ) {
    super(Infinity, estimated);
  }

  /** Its own tasks may not have taken their memory yet. */
  override hasRoomFor(bytes: number): boolean {
    return this.estimated.hasRoomFor(bytes) && this.bytes + bytes <= this.freeBytes();
  }
}
