import { Problem } from '../errors.js';
import type { Validators } from '../sources/source.js';
import type { CachedSource } from './cached-source.js';
import { faultOf } from './fault-log.js';
import type { SourceFetcher } from './source-fetcher.js';
import type { SourceFiles } from './source-files.js';

/** The source no longer holds the revision that a request was planned for, so the request must start again. */
export class SourceChanged extends Error {
  constructor() {
    super('The source changed while it was being served');
  }
}

/** What the reader asks of the source cache, and tells it. */
interface Revisions {
  validatorsOf(source: CachedSource): Validators | undefined;
  wasPurged(source: CachedSource): boolean;
  onUnreachable(source: CachedSource, problem: Problem): void;
  onOutdated(source: CachedSource): void;
}

/** Gives the file of a known revision, from a copy or else from its source. Those who ask together share one read. */
export class SourceReader {
  private readonly reading = new Map<CachedSource, Promise<Buffer>>();

  constructor(
    private readonly files: SourceFiles,
    private readonly fetcher: SourceFetcher,
    private readonly revisions: Revisions,
  ) {}

  read(source: CachedSource): Promise<Buffer> {
    const reading =
      this.reading.get(source) ?? this.readOnce(source).finally(() => this.reading.delete(source));
    this.reading.set(source, reading);
    return reading;
  }

  private async readOnce(source: CachedSource): Promise<Buffer> {
    const { files, fetcher, revisions } = this;
    const kept = await files.get(source);
    if (kept) return kept;
    const bytes = await fetcher.fetchAgain(source, revisions.validatorsOf(source)).catch((error: unknown) => {
      const problem = Problem.from(error, 'internal');
      if (faultOf(problem) !== 'unreachable') return undefined;
      revisions.onUnreachable(source, problem);
      throw problem;
    });
    if (!bytes) {
      revisions.onOutdated(source);
      throw new SourceChanged();
    }
    if (!revisions.wasPurged(source)) files.set(source, bytes);
    return bytes;
  }
}
