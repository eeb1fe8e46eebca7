import type { Settings } from '../config/schema.js';
import { markFailed, traceRefining } from '../tracing.js';
import { Backlog, type Demand, type Work, worthOf } from './backlog.js';
import { spareCores, TRICKLE, usualCpuShare, watchLoad } from './cpu-share.js';
import type { Outcome, RefineJob, Step } from './job.js';
import { CAN_PAUSE, RefiningProcess, TICK_MS } from './process.js';
import { RecentMinimum } from './recent-minimum.js';

/** A job's own parts, and the way to store what comes of it. */
export interface Loaded {
  readonly job: Pick<RefineJob, 'input' | 'served' | 'guesses'>;
  readonly finish: (outcome: Outcome) => Promise<void>;
}

/** How the scheduler reaches the variants that it is told about. */
export interface VariantStore<Task> {
  /** Gives nothing if there is no longer anything to refine. */
  load(task: Task, step: Step): Promise<Loaded | undefined>;
  fail(task: Task, error: unknown): void;
  busyEncoders(): number;
  /** What a limit on all memory leaves for refining just now. */
  memoryLeft?(): number;
}

interface Running<Task> {
  readonly demand: Demand<Task>;
  process?: RefiningProcess;
  isDisplaced?: boolean;
}

const IDLE_MS = 10_000;

/** What a process may hold between jobs. */
const IDLE_BYTES = 100 * 1024 ** 2;
/** The server's own use goes up and down by this much, which must not end a job. */
const SLACK_BYTES = 16 * 1024 ** 2;
/** A job starts only in room that has lasted this long. Starting a process holds up the event loop, and a gap between misses soon ends. */
const STEADY_MS = 3000;

function memoryOf(jobs: readonly Running<unknown>[]): number {
  return jobs.reduce((sum, { demand }) => sum + demand.memory, 0);
}

/** A search stops starting encodes at this share of its time, which leaves room for the last one to end. */
const SEARCHING_SHARE = 0.4;

/** A variant is cheaper after another of its source, whose decode and setting it gets, than beside one. */
const FAMILY = { after: 1.5, beside: 0.5 };

/** Refines variants on as many cores as are spare, in processes that exist only while there is work. */
export class Scheduler<Task> {
  readonly results = { done: 0, failed: 0 };
  private readonly backlog: Backlog<Task>;
  /** In the order in which they get the spare cores. */
  private running: Running<Task>[] = [];
  private readonly idle = new Map<RefiningProcess, NodeJS.Timeout>();
  private readonly leastLeft = new RecentMinimum(STEADY_MS);
  private ticker?: NodeJS.Timeout;
  private cores = 0;
  private isClosed = false;

  constructor(
    private readonly settings: Settings['refine'] & { readonly memory: number },
    private readonly store: VariantStore<Task>,
    maxCounted: number,
  ) {
    this.backlog = new Backlog(maxCounted);
  }

  get backlogSize(): number {
    return this.backlog.size;
  }

  isPending(id: string, step: Step): boolean {
    return !this.isClosed && this.backlog.has(id, step);
  }

  /** As `Backlog.count`. */
  count(id: string, step: Step, describe: () => Work<Task>, isUrgent: boolean): void {
    this.backlog.count(id, step, describe, isUrgent);
    if (!this.ticker && !this.isClosed && this.backlog.size > 0) this.startTicking();
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.ticker);
    for (const timer of this.idle.values()) clearTimeout(timer);
    for (const process of [...this.idle.keys(), ...this.running.map((job) => job.process)])
      process?.end('The server is closing');
  }

  private get memoryLeft(): number {
    return this.store.memoryLeft?.() ?? Infinity;
  }

  private startTicking(): void {
    const measure = watchLoad();
    const cap = this.settings.cpuShare ?? usualCpuShare();
    let tickedAt = performance.now();
    // What has no room even when the server has long been at rest stays a draft.
    let restedMs = 0;
    this.ticker = setInterval(() => {
      const elapsed = performance.now() - tickedAt;
      tickedAt += elapsed;
      this.cores = spareCores({ ...measure(), encoders: this.store.busyEncoders() }, cap);
      for (const [index, { process }] of this.running.entries())
        process?.pace(Math.min(1, Math.max(0, this.cores - index)), elapsed, this.settings.jobTime);
      const left = this.memoryLeft;
      this.leastLeft.add(left, tickedAt);
      this.giveWay(left);
      this.startNext();
      restedMs =
        this.running.length + this.idle.size + this.store.busyEncoders() > 0 ? 0 : restedMs + elapsed;
      if (restedMs > IDLE_MS) this.backlog.dropWaiting(({ memory }) => memory > left);
      if (this.backlog.size > 0 || this.idle.size > 0) return;
      clearInterval(this.ticker);
      this.ticker = undefined;
    }, TICK_MS);
  }

  /** A first step does not wait for second steps, which take far longer. It starts beside them, and they are paused. */
  private startNext(): void {
    const { running, backlog, settings } = this;
    // Where a process cannot be paused, it yields by not starting.
    const slots = CAN_PAUSE || this.cores > TRICKLE ? Math.max(1, Math.round(this.cores)) : 0;
    const firsts = running.filter(({ demand }) => demand.step === 'first');
    if (this.isClosed || firsts.length >= slots || backlog.size === running.length) return;
    const lately = [...this.idle.keys()].map(({ revision }) => revision);
    const left = this.leastLeft.value;
    const fitsBeside = (jobs: Running<Task>[], { memory }: Demand<Task>): boolean =>
      (jobs.length === 0 || memoryOf(jobs) + memory <= settings.memory) && memoryOf(jobs) + memory <= left;
    const demand = backlog.best((waiting) => {
      const mayStart =
        waiting.step === 'first'
          ? fitsBeside(firsts, waiting)
          : running.length < slots && fitsBeside(running, waiting);
      if (!mayStart) return 0;
      const isBeside = running.some((job) => job.demand.family === waiting.family);
      return (
        worthOf(waiting) * (isBeside ? FAMILY.beside : lately.includes(waiting.family) ? FAMILY.after : 1)
      );
    });
    if (!demand) return;
    if (!fitsBeside(running, demand) || (!CAN_PAUSE && running.length >= slots)) {
      this.displace(running.at(-1));
      return;
    }
    backlog.start(demand);
    const job: Running<Task> = { demand };
    this.running.splice(demand.step === 'first' ? firsts.length : this.running.length, 0, job);
    void traceRefining(demand.cause, () => this.attempt(job)).then((hasFailed) => {
      this.running = this.running.filter((other) => other !== job);
      if (job.isDisplaced) this.backlog.putBack(demand);
      else this.backlog.finish(demand, hasFailed);
      this.startNext();
    });
  }

  /** Misses come first, so refining gives up the memory that they need. */
  private giveWay(left: number): void {
    const running = this.running.filter(({ isDisplaced }) => !isDisplaced);
    if (memoryOf(running) + this.idle.size * IDLE_BYTES <= left) return;
    for (const [process, timer] of this.idle) {
      clearTimeout(timer);
      process.end('It gives way');
    }
    this.idle.clear();
    if (memoryOf(running) > left + SLACK_BYTES) this.displace(running.at(-1));
  }

  /** Ends a job that has no room. It starts again later. */
  private displace(job: Running<Task> | undefined): void {
    if (!job?.process) return;
    job.isDisplaced = true;
    job.process.end('It gives way');
  }

  /** Says whether it failed. */
  private async attempt(running: Running<Task>): Promise<boolean> {
    const { task, step, family: revision } = running.demand;
    const { jobTime, jobMemory: memoryBytes } = this.settings;
    try {
      const loaded = await this.store.load(task, step);
      if (!loaded || this.isClosed) return false;
      const process = (running.process = this.takeProcess(revision));
      const limits = { cpuSeconds: jobTime * SEARCHING_SHARE, memoryBytes };
      const hasSiblings = this.backlog.hasWaiting(revision);
      const outcome = await process.run({ ...loaded.job, ...limits, step, revision, hasSiblings });
      running.process = undefined;
      this.release(process);
      await loaded.finish(outcome);
      this.results.done++;
      return false;
    } catch (error) {
      if (running.isDisplaced) return false;
      this.results.failed++;
      markFailed('refine_failed');
      if (!this.isClosed) this.store.fail(task, error);
      return true;
    }
  }

  private takeProcess(revision: string): RefiningProcess {
    const alive = [...this.idle.keys()].filter(({ isAlive }) => isAlive);
    const process = alive.find((one) => one.revision === revision) ?? alive.at(-1) ?? new RefiningProcess();
    clearTimeout(this.idle.get(process));
    this.idle.delete(process);
    return process;
  }

  private release(process: RefiningProcess): void {
    const end = (): void => {
      this.idle.delete(process);
      process.end('It is idle');
    };
    if (this.isClosed) end();
    else this.idle.set(process, setTimeout(end, IDLE_MS).unref());
  }
}
