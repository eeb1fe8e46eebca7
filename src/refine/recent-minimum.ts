/** The least of the values that were added in the last one or two periods. */
export class RecentMinimum {
  private before = Infinity;
  private latest = Infinity;
  private startedAt = -Infinity;

  constructor(private readonly periodMs: number) {}

  get value(): number {
    return Math.min(this.before, this.latest);
  }

  add(value: number, now: number): void {
    const periods = (now - this.startedAt) / this.periodMs;
    if (periods >= 1) {
      this.before = periods < 2 ? this.latest : Infinity;
      [this.latest, this.startedAt] = [Infinity, now];
    }
    this.latest = Math.min(this.latest, value);
  }
}
