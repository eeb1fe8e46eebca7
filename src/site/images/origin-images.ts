import { LRUCache } from 'lru-cache';

import type { Settings } from '../../config/schema.js';
import { splitTarget } from '../../dialects/source-path.js';
import { digestInSlices } from '../../digest.js';
import { Problem } from '../../errors.js';
import type { InfoOf } from '../../learning/layout-learner.js';
import { isSameSize } from '../../plan/geometry.js';
import type { Client } from '../../queues/single-flight.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import { decompress } from '../../sources/body.js';
import type { FindSource } from '../../variants/variant-service.js';
import { addToNoneMatch, confirms } from '../etags.js';
import type { Fields } from '../fields.js';
import { hasCredentials } from '../forwarding.js';
import type { SiteParts } from '../parts.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { looksGenerated } from './eligibility.js';
import { ANY_HOST, type KnownImage, KnownImages } from './known-images.js';
import { ReceivedSources } from './received-sources.js';
import {
  agedHeaders,
  confirmedHeaders,
  isFresh,
  mayServeStale,
  type StoredAnswer,
  strongTagOf,
  suits,
  variedBy,
} from './stored-answer.js';

/** A stored file that stands for the origin's answer to this visitor, and that answer's headers. */
export interface Confirmed {
  readonly source: CachedSource;
  readonly headers: Fields;
  /** The origin has failed, and its headers allow the stored copy to be sent in an outage. */
  readonly isStale?: true;
}

export interface OriginRequest {
  readonly visit: Visit;
  readonly image: KnownImage;
  readonly askedAt: number;
}

interface ReadFile {
  readonly bytes: Buffer;
  readonly revision: string;
  readonly isNew: boolean;
}

const OUTAGES = new Set([500, 502, 503, 504]);
const REFUSALS = new Set([401, 403, 451]);

/** These belong to one answer, or to its bytes as they were sent. */
const NEVER_STORED = /^(set-cookie2?|content-(length|encoding)|trailer)$/;

/** The first body is always new, and a second may be an edit. More mean that the image is made for each request. */
const MAX_NEW_IN_A_ROW = 2;
const MAX_REMEMBERED = 10_000;

export function isChanging({ newInARow }: KnownImage): boolean {
  return newInARow > MAX_NEW_IN_A_ROW;
}

/** Asks a site's origin for images on behalf of each visitor, and keeps what it answers. */
export class OriginImages {
  readonly known: KnownImages;
  /** How many images have been replaced by one of another size. */
  resizeCount = 0;
  private readonly received: ReceivedSources;
  /** The digests of bodies that were passed through as new. One that comes again is worth converting. */
  private readonly seenOnce = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  /** By location: when it was last deleted or written to, under any query or host. */
  private readonly withdrawnAt = new LRUCache<string, number>({ max: MAX_REMEMBERED });

  private readonly settings: Settings;

  constructor(private readonly parts: SiteParts) {
    const { rules, services, clock } = parts;
    this.settings = rules.settings;
    this.received = new ReceivedSources(rules.settings, services, clock);
    this.known = new KnownImages(rules.settings, services, this.received);
  }

  /** Looks up what is known of the source `path` on the visitor's host. */
  async prepare(visit: Visit, path: string): Promise<OriginRequest> {
    const { forwarded, clock } = this.parts;
    const image = await this.known.get(path, forwarded.hostOf(visit.request));
    image.mayBeOneOff = false;
    return { visit, image, askedAt: clock.now() };
  }

  /**
   * With `mayConfirm`, the stored answer's ETag is sent, so the origin may answer 304 with no body. `held` is the
   * origin's ETag inside the one that the visitor sent for a lighter copy.
   */
  async ask(
    origin: Upstream,
    asking: OriginRequest,
    mayConfirm: boolean,
    held?: string,
  ): Promise<Confirmed | SiteAnswer> {
    const { visit, image, askedAt } = asking;
    const { headers: asked } = visit;
    const stored = image.stored && suits(image.stored, asked) ? image.stored : undefined;
    const isPlain = stored !== undefined && !asked.has('if-none-match') && !asked.has('if-modified-since');
    if (isPlain && isFresh(stored, asked, this.settings, askedAt) && this.mayReuse(image, stored))
      return { source: stored.source, headers: agedHeaders(stored, askedAt) };

    const added = isPlain && mayConfirm && !image.hasVague304s ? strongTagOf(stored) : undefined;
    const headers = asked.copy();
    for (const tag of [held, added]) if (tag !== undefined) addToNoneMatch(headers, tag);
    const answer = await this.askOrServeStale(origin, { ...visit, headers }, image, stored);
    if ('source' in answer) return answer;
    if (REFUSALS.has(answer.status) && !image.wasRefused) {
      image.wasRefused = true;
      this.known.keep(image, true);
    }
    if (answer.status >= 300 && answer.status < 500 && ![304, 412, 416, 429].includes(answer.status))
      this.forgetStored(asking);
    if (!stored || (answer.status !== 200 && answer.status !== 304)) return answer;

    // A 200 with the same strong ETag confirms the stored answer as a 304 does, with no need to read its body.
    const confirmed = confirmedHeaders(stored, answer.headers);
    if (confirmed) this.store(asking, stored.source, confirmed);
    if (answer.status === 200 || added === undefined) return answer;
    if (!confirmed && confirms(answer.headers, headers.get('if-none-match'), held)) return answer;
    answer.body?.resume();
    if (confirmed) {
      image.newInARow = 0;
      return { source: stored.source, headers: confirmed };
    }
    // This 304 answers our own condition but confirms nothing. The visitor needs a body, so ask again without it.
    if (answer.headers.get('etag') !== added) image.hasVague304s = true;
    return origin.ask(visit);
  }

  /** As `take`, but it gives nothing for bytes that are unlikely to come again, and keeps none of them. */
  async takeIfLasting(
    asking: OriginRequest,
    answered: Fields,
    body: Buffer,
    client: Client,
  ): Promise<CachedSource | undefined> {
    const file = await this.read(asking, answered, body);
    if (!file.isNew || !(isChanging(asking.image) || looksGenerated(answered)))
      return this.receive(asking, answered, file, client);
    this.seenOnce.set(file.revision, true);
    this.known.keep(asking.image, true);
    return undefined;
  }

  /** Turns a complete body into a source, and stores it. */
  async take(asking: OriginRequest, answered: Fields, body: Buffer, client: Client): Promise<CachedSource> {
    return this.receive(asking, answered, await this.read(asking, answered, body), client);
  }

  /** The image has been deleted or written to, so no stored copy may be sent until the origin confirms it. */
  async withdraw(path: string, host: string): Promise<void> {
    const { services, clock } = this.parts;
    this.withdrawnAt.set(services.sources.locate(splitTarget(path)[0]).id, clock.now());
    for (const name of [host, ANY_HOST]) {
      const image = await this.known.get(path, name);
      image.stored = undefined;
      if (image.latest) this.known.keep(image, true);
    }
  }

  /** Finds the copy that the origin last sent to a visitor, for work that has no visitor, such as warming. */
  readonly findStored: FindSource = async (path, version, client) => {
    const { sources, sourceCache, files } = this.parts.services;
    if (!sources.groupsQueries(path)) return sourceCache.get(path, version, client);
    const { latest } = await this.known.get(path, ANY_HOST);
    if (latest && files.has(latest)) return latest;
    throw new Problem('not_found', "No copy is stored. A site's image is fetched only by its visitors.");
  };

  readonly infoOf: InfoOf = (path, host = ANY_HOST) =>
    (this.known.peek(path, host)?.latest ?? this.parts.services.sourceCache.peek(path))?.info;

  notePassingThrough(asking: OriginRequest): void {
    const { image } = asking;
    this.forgetStored(asking);
    // A stored answer remains if this visitor is logged in, and the image may still be convertible for others.
    if (image.passesThrough || image.stored) return;
    image.passesThrough = true;
    this.known.keep(image, true);
  }

  /** Drops the stored answer, unless this request had credentials: a logged-in visitor may get a different answer. */
  forgetStored({ image, visit }: OriginRequest): void {
    if (!image.stored || hasCredentials(visit.headers)) return;
    image.stored = undefined;
    this.known.keep(image, true);
  }

  private async read(asking: OriginRequest, answered: Fields, body: Buffer): Promise<ReadFile> {
    const { image } = asking;
    const bytes = await decompress(body, this.settings.limits.sourceSize, answered.get('content-encoding'));
    const revision = await digestInSlices(bytes);
    const isNew = !this.received.find(image.location, revision) && !this.seenOnce.has(revision);
    // Concurrent requests all bring the same new bytes, which must count as new only once.
    if (revision !== image.lastRevision || !isNew) image.newInARow = isNew ? image.newInARow + 1 : 0;
    image.lastRevision = revision;
    if (image.stored && image.stored.source.revision !== revision) {
      // An origin that gives two files one ETag cannot say which of them a 304 is about.
      if (strongTagOf(image.stored) === (answered.get('etag') ?? null)) image.hasVague304s = true;
      this.forgetStored(asking);
    }
    return { bytes, revision, isNew };
  }

  private async receive(
    asking: OriginRequest,
    answered: Fields,
    file: ReadFile,
    client: Client,
  ): Promise<CachedSource> {
    const { image } = asking;
    const isCopy = this.received.find(image.location, file.revision) !== undefined;
    const source = await this.received.receive(image, file.bytes, file.revision, client);
    image.mayBeOneOff = isCopy && !image.latest && image.path.includes('?');
    this.store(asking, source, answered);
    return source;
  }

  private mayReuse({ wasRefused, location }: KnownImage, { source, confirmedAt }: StoredAnswer): boolean {
    const isWithdrawn = confirmedAt <= (this.withdrawnAt.get(location.id) ?? -Infinity);
    return !wasRefused && !isWithdrawn && this.parts.services.files.has(source);
  }

  private store({ image, visit, askedAt }: OriginRequest, source: CachedSource, answered: Fields): void {
    const { stored: before, latest } = image;
    if (latest && !hasCredentials(visit.headers) && !isSameSize(latest.info, source.info)) this.resizeCount++;
    image.latest = source;
    image.passesThrough = false;
    // A slow body may arrive after its image has been deleted.
    const isCurrent = askedAt >= (this.withdrawnAt.get(image.location.id) ?? -Infinity);
    if (isCurrent && !hasCredentials(visit.headers)) {
      const headers = answered.filter((name) => !NEVER_STORED.test(name));
      image.stored = { source, headers, variedBy: variedBy(headers, visit.headers), confirmedAt: askedAt };
    }
    const differs = (name: string): boolean => before?.headers.get(name) !== image.stored?.headers.get(name);
    const isNews = latest !== source || before?.source !== image.stored?.source;
    this.known.keep(image, isNews || ['etag', 'cache-control', 'vary'].some(differs));
  }

  private async askOrServeStale(
    origin: Upstream,
    visit: Visit,
    image: KnownImage,
    stored: StoredAnswer | undefined,
  ): Promise<Confirmed | SiteAnswer> {
    const { settings } = this;
    const { services, clock } = this.parts;
    const hasStale = (): boolean =>
      stored !== undefined &&
      this.mayReuse(image, stored) &&
      mayServeStale(stored, image.path.includes('?'), settings, clock.now());
    const onOutage = (cause: unknown): Confirmed | undefined => {
      services.health.record(image.location, 'failed', clock.now(), Problem.from(cause, 'origin_failed'));
      return stored && hasStale()
        ? { source: stored.source, headers: agedHeaders(stored, clock.now()), isStale: true }
        : undefined;
    };
    let answer;
    try {
      answer = await origin.ask(visit, hasStale() ? settings.limits.fetchTime * 1000 : undefined);
    } catch (error) {
      // An origin that has too many requests unanswered is as good as down.
      const isOutage =
        !visit.response.destroyed && (!(error instanceof Problem) || error.code === 'overloaded');
      const stale = isOutage ? onOutage(error) : undefined;
      if (!stale) throw error;
      return stale;
    }
    if (OUTAGES.has(answer.status))
      return onOutage(new Error(`The origin answered ${answer.status}`)) ?? answer;
    services.health.record(image.location, 'answered', clock.now());
    return answer;
  }
}
