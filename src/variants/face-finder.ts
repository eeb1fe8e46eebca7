import { budgetOf } from '../config/memory.js';
import type { Limits } from '../config/schema.js';
import { codeOf, Problem } from '../errors.js';
import { drawInChildProcess } from '../imaging/drawings/draw.js';
import { Detector, DETECTOR_BYTES } from '../imaging/faces/detector.js';
import { findFaces, sampleOf } from '../imaging/faces/find-faces.js';
import type { SourceImage } from '../imaging/pipeline/open.js';
import { decodingBytes } from '../plan/cost.js';
import type { Region } from '../plan/request.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { Queues } from '../queues/queues.js';
import type { Client } from '../queues/single-flight.js';
import type { CachedSource } from '../source-cache/cached-source.js';
import type { SourceCache } from '../source-cache/source-cache.js';
import { traceStep } from '../tracing.js';

/** Finds each source's faces once, as a miss, and has them kept with its facts. */
export class FaceFinder {
  private readonly detector: Detector;
  /** For an adopted source, which has no entry to keep them in. */
  private readonly found = new WeakMap<CachedSource, SourceInfo>();
  private isMissing = false;

  constructor(
    private readonly sources: SourceCache,
    private readonly queues: Queues,
    private readonly limits: Limits,
  ) {
    // Under a limit, a model that stays between images leaves that much less for misses.
    const isCounted = limits.memory !== undefined && !this.isTight;
    this.detector = new Detector((bytes) => {
      if (isCounted) queues.memory.add(bytes);
    });
  }

  /** The source's info, with its faces unless the detector is not installed. */
  async withFaces(source: CachedSource, client: Client): Promise<SourceInfo> {
    const info = this.found.get(source) ?? this.sources.infoOf(source);
    if (info.faces || this.isMissing) return info;
    return this.queues.flights.join(`faces ${source.serial}`, source.location, client, (ticket) =>
      this.find(source, ticket, client),
    );
  }

  close(): void {
    void this.detector.stop();
  }

  /** In a small container the model has no room to stay between images, and each use counts against the budget. */
  private get isTight(): boolean {
    return budgetOf(this.limits.memory).work < 2 * DETECTOR_BYTES;
  }

  private async detect(image: SourceImage, signal: AbortSignal): Promise<Region[]> {
    const sample = await (image.info.type === 'svg' ? drawInChildProcess(image, signal) : sampleOf(image));
    try {
      return await findFaces(sample, image.info, this.detector);
    } finally {
      if (this.isTight) await this.detector.stop();
    }
  }

  private async find(source: CachedSource, ticket: Ticket, { log }: Client): Promise<SourceInfo> {
    const { downloads, encoders } = this.queues;
    const { info, location } = source;
    const cost = this.isTight ? Math.max(decodingBytes(info), DETECTOR_BYTES) : decodingBytes(info);
    const faces = await downloads.run(location, ticket, info.bytes, async () => {
      const image = { bytes: await this.sources.read(source), info };
      return encoders.run(ticket, cost, (signal) =>
        traceStep('faces', () => this.detect(image, signal)).catch((error: unknown) => {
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
    if (faces && source.isAdopted) this.found.set(source, { ...info, faces });
    else if (faces) this.sources.setInfo(source, { ...info, faces });
    return { ...info, faces };
  }
}
