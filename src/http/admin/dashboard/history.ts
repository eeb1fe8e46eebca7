import type { Period, Series } from '../../../browser/dashboard/snapshot.js';

interface Totals {
  readonly sentBytes: number;
  readonly sourceBytes: number;
}

export const SAMPLE_MS = 5000;

/** The bytes in each of the last few steps of time. */
class Buckets {
  private readonly byStep = new Map<number, readonly [sent: number, sources: number]>();

  constructor(
    private readonly stepMs: number,
    private readonly length: number,
  ) {}

  add(now: number, sent: number, sources: number): void {
    const step = Math.floor(now / this.stepMs);
    const [sentBefore, sourcesBefore] = this.byStep.get(step) ?? [0, 0];
    this.byStep.set(step, [sentBefore + sent, sourcesBefore + sources]);
    // Later ones too, which are left when the system's clock is set back.
    for (const other of this.byStep.keys())
      if (other <= step - this.length || other > step) this.byStep.delete(other);
  }

  read(now: number): Series {
    const { stepMs, length } = this;
    const first = Math.floor(now / stepMs) - length + 1;
    const bytes = Array.from({ length }, (_, index) => this.byStep.get(first + index) ?? ([0, 0] as const));
    return { startsAt: first * stepMs, stepMs, bytes };
  }
}

/** Turns samples of the running totals into bytes over time. */
export class History {
  private readonly periods: Readonly<Record<Period, Buckets>> = {
    minutes: new Buckets(SAMPLE_MS, 60),
    hour: new Buckets(60_000, 60),
    day: new Buckets(1_800_000, 48),
  };
  private last = { sent: 0, sources: 0 };

  sample(now: number, { sentBytes: sent, sourceBytes: sources }: Totals): void {
    for (const buckets of Object.values(this.periods))
      buckets.add(now, sent - this.last.sent, sources - this.last.sources);
    this.last = { sent, sources };
  }

  read(now: number): Record<Period, Series> {
    const { minutes, hour, day } = this.periods;
    return { minutes: minutes.read(now), hour: hour.read(now), day: day.read(now) };
  }
}
