import { LRUCache } from 'lru-cache';

import { trackedCount } from '../../cache/capacity.js';
import type { Clock } from '../../clock.js';
import type { Settings } from '../../config/schema.js';
import { digestInSlices } from '../../digest.js';
import type { Client } from '../../queues/single-flight.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import { STORED_TIME_LAG } from '../../source-cache/facts-store.js';
import type { ReceivedSources } from '../../source-cache/received-sources.js';
import { decompress } from '../../sources/body.js';
import { Fields } from '../fields.js';
import { hasCredentials } from '../forwarding.js';
import { looksGenerated } from './eligibility.js';
import { isChanging, type KnownImage, type PublicAnswer, variedBy } from './known-image.js';

/** These belong to one answer, or to its bytes as they were sent. */
const NEVER_STORED = new Set(['set-cookie', 'set-cookie2', 'content-length', 'content-encoding', 'trailer']);

/** What an entry counts as, apart from its name and its headers. */
const ENTRY_BYTES = 300;
const MAX_SEEN_ONCE = 10_000;

/** One answer with a whole body, and the request that it answered. */
interface WholeAnswer {
  readonly asked: Fields;
  readonly answered: Fields;
  readonly body: Buffer;
}

interface ReadFile {
  readonly bytes: Buffer;
  readonly revision: string;
  readonly isNew: boolean;
}

function keyOf(host: string, path: string): string {
  return `${host} ${path}`;
}

/** Remembers what the origin has said of each image's URL, for each host. */
export class KnownImages {
  private readonly images: LRUCache<string, KnownImage>;
  /** The digests of bodies that were passed through as new. One that comes again is worth converting. */
  private readonly seenOnce = new LRUCache<string, true>({ max: MAX_SEEN_ONCE });

  constructor(
    private readonly settings: Settings,
    private readonly received: ReceivedSources,
    private readonly clock: Clock,
  ) {
    this.images = new LRUCache({
      maxSize: trackedCount(settings) * ENTRY_BYTES,
      sizeCalculation: ({ answer }, key) =>
        ENTRY_BYTES + key.length + (answer?.headers.raw.join().length ?? 0),
    });
  }

  /** What it gives is kept only once an image has been seen there. */
  async get(path: string, host: string): Promise<KnownImage> {
    const image = this.images.get(keyOf(host, path)) ?? (await this.load(path, host));
    if (image.answer && !this.received.unlessPurged(image.answer.source))
      Object.assign(image, { answer: undefined, isSaved: false, newInARow: 0 });
    return image;
  }

  /** Whether a request with no credentials got this image, and none has been refused it. */
  isPublic(path: string, host: string): boolean {
    const image = this.images.peek(keyOf(host, path));
    return image?.answer !== undefined && !image.wasRefused;
  }

  /** Whether it has come only once, with bytes that another query had. Its query may be there to defeat caches. */
  mayBeOneOff(path: string, host: string): boolean {
    const { requests = Infinity, isSaved } = this.images.peek(keyOf(host, path)) ?? {};
    return requests < 2 && !isSaved && (this.received.peek(path)?.name ?? path) !== path;
  }

  /** As `take`, but it gives nothing for bytes that are unlikely to come again, and keeps none of them. */
  async takeIfLasting(
    image: KnownImage,
    whole: WholeAnswer,
    client: Client,
  ): Promise<CachedSource | undefined> {
    const file = await this.read(image, whole);
    if (!file.isNew || !(isChanging(image) || looksGenerated(whole.answered)))
      return this.receive(image, whole, file, client);
    this.seenOnce.set(file.revision, true);
    this.withdraw(image, whole.asked);
    this.keep(image);
    return undefined;
  }

  async take(image: KnownImage, whole: WholeAnswer, client: Client): Promise<CachedSource> {
    return this.receive(image, whole, await this.read(image, whole), client);
  }

  /** The origin has confirmed the stored answer, whose headers are now these. */
  confirm(image: KnownImage, { source }: PublicAnswer, asked: Fields, headers: Fields): void {
    image.newInARow = 0;
    if (!hasCredentials(asked)) this.store(image, source, asked, headers);
  }

  /** The origin has refused someone this image. */
  refuse(image: KnownImage): void {
    if (image.wasRefused) return;
    image.wasRefused = true;
    this.keep(image);
    if (image.answer) this.save(image, image.answer.source);
  }

  /** The origin has answered this request with something that may not be kept. */
  withdraw(image: KnownImage, asked: Fields): void {
    const { answer } = image;
    if (!answer || hasCredentials(asked)) return;
    image.answer = undefined;
    this.save(image, answer.source);
  }

  private async read(image: KnownImage, { answered, body }: WholeAnswer): Promise<ReadFile> {
    const bytes = await decompress(body, this.settings.limits.sourceSize, answered.get('content-encoding'));
    const revision = await digestInSlices(bytes);
    const isNew = !this.seenOnce.has(revision) && !this.received.has(image.location, revision);
    // Visitors who come together all bring the same new bytes.
    if (revision !== image.lastRevision || !isNew) image.newInARow = isNew ? image.newInARow + 1 : 0;
    image.lastRevision = revision;
    return { bytes, revision, isNew };
  }

  private async receive(
    image: KnownImage,
    { asked, answered }: WholeAnswer,
    { bytes, revision }: ReadFile,
    client: Client,
  ): Promise<CachedSource> {
    const { path, location } = image;
    const source = await this.received
      .receive(path, location, bytes, revision, client)
      .catch((error: unknown) => {
        this.withdraw(image, asked);
        throw error;
      });
    if (!hasCredentials(asked)) this.store(image, source, asked, answered);
    else if (!image.isSaved && source.name === path) this.save(image, source);
    this.keep(image);
    return source;
  }

  private store(image: KnownImage, source: CachedSource, asked: Fields, answered: Fields): void {
    const { answer: before, path } = image;
    const now = this.clock.now();
    const headers = answered.filter((name) => !NEVER_STORED.has(name));
    const isSame =
      before?.source === source &&
      before.variedBy !== undefined &&
      before.headers.get('etag') === headers.get('etag');
    const savedAt = isSame ? before.savedAt : -Infinity;
    image.answer = { source, headers, variedBy: variedBy(headers, asked), confirmedAt: now, savedAt };
    // A query that only defeats caches, such as the time, never comes again.
    const mayComeAgain = before !== undefined || source.name === path;
    const lagMs = this.settings.cache.staleIfError * 1000 * STORED_TIME_LAG || Infinity;
    if (mayComeAgain && now - savedAt >= lagMs) this.save(image, source);
  }

  private save(image: KnownImage, source: CachedSource): void {
    const { path, host, answer } = image;
    image.isSaved = true;
    if (answer) answer.savedAt = answer.confirmedAt;
    this.received.save(path, source, {
      confirmedAt: answer?.confirmedAt ?? null,
      wasRefused: image.wasRefused || undefined,
      answer: answer && { host, variedBy: answer.variedBy ?? '', headers: answer.headers.raw },
    });
  }

  private keep(image: KnownImage): void {
    const key = keyOf(image.host, image.path);
    // The cache measures an entry only when it is new.
    this.images.delete(key);
    this.images.set(key, image);
  }

  private async load(path: string, host: string): Promise<KnownImage> {
    const location = this.received.locate(path);
    const { source, facts } = (await this.received.load(path, location)) ?? {};
    const arrived = this.images.get(keyOf(host, path));
    if (arrived) return arrived;
    const image: KnownImage = {
      path,
      host,
      location,
      isSaved: facts !== undefined,
      requests: 0,
      newInARow: 0,
      hasVague304s: false,
      wasRefused: facts?.wasRefused ?? false,
    };
    const { confirmedAt = this.clock.now(), answer } = facts ?? {};
    if (!source || confirmedAt === null || (answer && answer.host !== host)) return image;
    const headers = Fields.of(answer?.headers ?? []);
    image.answer = { source, headers, variedBy: answer?.variedBy, confirmedAt, savedAt: confirmedAt };
    this.keep(image);
    return image;
  }
}
