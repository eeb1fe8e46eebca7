import { codeOf, Problem } from '../errors.js';
import { Detector } from '../imaging/faces/detector.js';
import { findFaces } from '../imaging/faces/find-faces.js';
import { decodingBytes } from '../plan/cost.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { Queues } from '../queues/queues.js';
import type { Client } from '../queues/single-flight.js';
import type { CachedSource } from '../source-cache/cached-source.js';
import type { SourceCache } from '../source-cache/source-cache.js';
import { traceStep } from '../tracing.js';

/** Finds each source's faces once, as a miss, and has them kept with its facts. */
export class FaceFinder {
  private readonly detector = new Detector();
  /** For a proxied source, which has no entry to keep them in. */
  private readonly found = new WeakMap<CachedSource, SourceInfo>();
  private isMissing = false;

  constructor(
    private readonly sources: SourceCache,
    private readonly queues: Queues,
  ) {}

  /** The source's info, with its faces unless the detector is not installed. */
  async withFaces(source: CachedSource, client: Client): Promise<SourceInfo> {
    const info = this.found.get(source) ?? this.sources.infoOf(source);
    if (info.faces || this.isMissing) return info;
    return this.queues.flights.join(`faces ${source.serial}`, source.location, client, (ticket) =>
      this.find(source, ticket, client),
    );
  }

  close(): void {
    this.detector.stop();
  }

  private async find(source: CachedSource, ticket: Ticket, { log }: Client): Promise<SourceInfo> {
    const { downloads, encoders } = this.queues;
    const { info, location } = source;
    const faces = await downloads.run(location, ticket, info.bytes, async () => {
      const image = { bytes: await this.sources.read(source), info };
      return encoders.run(ticket, decodingBytes(info), () =>
        traceStep('faces', () => findFaces(image, this.detector)).catch((error: unknown) => {
          if (!codeOf(error)?.endsWith('MODULE_NOT_FOUND')) throw Problem.from(error, 'internal');
          if (!this.isMissing)
            log.warn(
              'pos=faces needs the optional package @vladmandic/face-api, so attention is used in its place',
            );
          this.isMissing = true;
          return undefined;
        }),
      );
    });
    if (faces && location.source.isProxied) this.found.set(source, { ...info, faces });
    else if (faces) this.sources.setInfo(source, { ...info, faces });
    return { ...info, faces };
  }
}
