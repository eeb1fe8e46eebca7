import type { Log } from '../log.js';

/** Whether a service that the nodes share is answering. An outage is one line in the log, and its end another. */
export class Health {
  isUp = true;
  failures = 0;

  constructor(
    private readonly log: Log,
    private readonly service: string,
    private readonly consequence: string,
  ) {}

  fail(error: unknown): void {
    this.failures++;
    if (this.isUp) this.log.warn({ err: error }, `${this.service} is slow or down; ${this.consequence}`);
    this.isUp = false;
  }

  recover(): void {
    if (!this.isUp) this.log.info(`${this.service} is back`);
    this.isUp = true;
  }
}
