import type { PurgeHistory } from '../cache/purges/history.js';
import { redactSource } from '../config/secrets.js';
import { digestInSlices } from '../digest.js';
import { Problem } from '../errors.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { DownloadSlots } from '../queues/download-slots.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { Queues } from '../queues/queues.js';
import type { Fetched, NotModified, Validators } from '../sources/source.js';
import type { Location } from '../sources/source-router.js';
import { annotate, traceStep } from '../tracing.js';
import { type CachedSource, parseRestriction } from './cached-source.js';
import type { SourceFacts } from './facts-store.js';

/** What a source holds now. `bytes` is absent when it did not have to send them. */
export interface Found {
  readonly facts: SourceFacts;
  readonly bytes?: Buffer;
}

type Examine = (bytes: Buffer, ticket: Ticket) => Promise<SourceInfo>;

function ask({ source, inner, path }: Location, known?: Validators): Promise<Fetched | NotModified> {
  return traceStep('fetch', async () => {
    annotate(() => ({ 'rightsize.source': redactSource(path) }));
    const answer = await source.fetch(inner, known);
    annotate(() => ({ 'rightsize.bytes': answer.bytes?.length ?? 0 }));
    return answer;
  });
}

async function fetchWhole(location: Location): Promise<Fetched> {
  const fetched = await ask(location);
  if (!fetched.bytes) throw new Problem('origin_failed');
  return fetched;
}

/** Asks sources for their files, within the download slots and the memory budget. It keeps nothing. */
export class SourceFetcher {
  /** The best guess at the size of a file that has never been seen. */
  private typicalBytes = 0;

  constructor(
    private readonly queues: Queues,
    private readonly history: PurgeHistory,
    private readonly examine: Examine,
  ) {}

  fetch(location: Location, ticket: Ticket): Promise<Found> {
    return this.queues.downloads.run(location, ticket, this.typicalBytes, async (setCost) => {
      const fetched = await fetchWhole(location);
      const { bytes } = fetched;
      setCost(bytes.length);
      this.typicalBytes = Math.round((this.typicalBytes + bytes.length) / 2);
      const [info, revision] = await Promise.all([this.examine(bytes, ticket), digestInSlices(bytes)]);
      return this.found(fetched, revision, info);
    });
  }

  get revalidationSlots(): Omit<DownloadSlots, 'run'> {
    return this.queues.revalidations;
  }

  /** A conditional fetch. `onChange` is called as soon as the bytes are known to differ, before they are examined. */
  revalidate(location: Location, facts: SourceFacts, onChange: () => void): Promise<Found> {
    const ticket = { lane: location.path };
    // A purge that was missed may have been for a change that the validators do not show.
    const known = this.history.isFromEarlierEra(facts) ? undefined : facts.validators;
    return this.queues.revalidations.run(location, ticket, facts.info.bytes, async (setCost) => {
      const answer = await ask(location, known);
      const { bytes, cacheControl } = answer;
      // A 304 changes only the headers that it carries.
      if (!bytes)
        return {
          facts:
            cacheControl === undefined ? facts : { ...facts, restriction: parseRestriction(cacheControl) },
        };
      setCost(bytes.length);
      const revision = await digestInSlices(bytes);
      if (revision === facts.revision) return this.found(answer, revision, facts.info, facts.changedAt);
      onChange();
      return this.found(answer, revision, await this.examine(bytes, ticket), Date.now());
    });
  }

  /** The file of a known revision, or nothing if the source now holds another. It takes no slot: a render has one already, and the refiner reads one file at a time. */
  async fetchAgain(
    { location, revision, info }: CachedSource,
    known?: Validators,
  ): Promise<Buffer | undefined> {
    const { bytes, validators } = await fetchWhole(location);
    const isUntouched =
      location.source.isLocal && validators.etag === known?.etag && bytes.length === info.bytes;
    return isUntouched || (await digestInSlices(bytes)) === revision ? bytes : undefined;
  }

  private found(
    { bytes, validators, cacheControl }: Fetched,
    revision: string,
    info: SourceInfo,
    changedAt?: number,
  ): Found {
    return {
      bytes,
      facts: this.history.inThisEra({
        revision,
        validators,
        info,
        changedAt,
        restriction: parseRestriction(cacheControl),
      }),
    };
  }
}
