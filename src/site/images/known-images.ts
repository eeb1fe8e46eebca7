import { LRUCache } from 'lru-cache';

import { trackedCount } from '../../cache/capacity.js';
import type { Settings } from '../../config/schema.js';
import { splitTarget } from '../../dialects/source-path.js';
import type { Services } from '../../http/services.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import { type SourceFacts, STORED_TIME_LAG } from '../../source-cache/facts-store.js';
import type { Location } from '../../sources/source-router.js';
import { Fields } from '../fields.js';
import type { ReceivedSources } from './received-sources.js';
import type { StoredAnswer } from './stored-answer.js';

/** What the origin has said of one URL on one host. */
export interface KnownImage {
  /** The source's path, with its query. */
  readonly path: string;
  readonly host: string;
  readonly location: Location;
  /** The file that the origin last sent to any visitor. It predicts the next answer, and is never sent unconfirmed. */
  latest?: CachedSource;
  stored?: StoredAnswer;
  /** The `confirmedAt` that is on disk, or null for facts with no answer. */
  savedAt?: number | null;
  /** This URL has been seen once, with the same bytes as under another query. The query may be a cache buster. */
  mayBeOneOff?: boolean;
  /** The digest of the last body, and how many bodies in a row have been new. */
  lastRevision?: string;
  newInARow: number;
  /** The origin's last answer could not be converted, so a page gains nothing by asking for a smaller size. */
  passesThrough?: boolean;
  /** The origin's 304s do not identify the file by its ETag, so a conditional request would only cost a second one. */
  hasVague304s?: true;
  /** The origin has refused this image to someone, so a stored copy is never sent without asking the origin. */
  wasRefused?: true;
}

/** This is a stored format: see docs/stored-formats.md. */
interface SiteFacts extends SourceFacts {
  readonly answer?: { readonly host: string; readonly variedBy: string; readonly headers: readonly string[] };
  readonly wasRefused?: true;
}

/** The bytes that an entry is counted as, apart from its key and its headers. */
const ENTRY_BYTES = 300;

/** Stands for whichever host was asked last, for work that has no visitor. */
export const ANY_HOST = '*';

/** Remembers what the origin has said of each image's URL on each host, in memory and across a restart. */
export class KnownImages {
  private readonly images: LRUCache<string, KnownImage>;

  constructor(
    private readonly settings: Settings,
    private readonly services: Services,
    private readonly received: ReceivedSources,
  ) {
    this.images = new LRUCache({
      maxSize: 2 * trackedCount(settings) * ENTRY_BYTES,
      sizeCalculation: ({ stored }, key) =>
        ENTRY_BYTES + key.length + (stored?.headers.raw.join().length ?? 0),
    });
  }

  /** Looks only in memory, and does not mark the entry as recently used. */
  peek(path: string, host: string): KnownImage | undefined {
    return this.unlessPurged(this.images.peek(`${host} ${path}`));
  }

  /** Looks in memory, then on disk. For an unknown image it gives a blank entry, which only `keep` remembers. */
  async get(path: string, host: string): Promise<KnownImage> {
    const key = `${host} ${path}`;
    const loaded = this.images.has(key) ? undefined : await this.load(path, host);
    const image = this.unlessPurged(this.images.get(key)) ?? loaded ?? this.blank(path, host);
    if (image === loaded && (image.latest ?? image.wasRefused)) this.remember(image);
    return image;
  }

  /**
   * Records a change to `image`. It is written to disk if the origin's answer has changed (`isNews`), or if the saved
   * confirmation time has fallen too far behind.
   */
  keep(image: KnownImage, isNews: boolean): void {
    const { path, host, location, latest, stored, savedAt, wasRefused, mayBeOneOff } = image;
    const { facts, sourceCache } = this.services;
    const source = stored?.source ?? latest;
    const lagMs = this.settings.cache.staleIfError * 1000 * STORED_TIME_LAG || Infinity;
    const isLagging = (stored?.confirmedAt ?? 0) - (savedAt ?? 0) >= lagMs;
    const [, query] = splitTarget(path);
    if (isNews) this.remember(image);
    if (!source || mayBeOneOff || sourceCache.wasPurged(source)) return;
    if (!isNews && !isLagging && facts.touch(location, query)) return;
    const saved: SiteFacts = {
      revision: source.revision,
      info: source.info,
      validators: {},
      confirmedAt: (image.savedAt = stored?.confirmedAt ?? null),
      wasRefused,
      answer: stored && { host, variedBy: stored.variedBy, headers: stored.headers.raw },
    };
    facts.save(location, saved, query);
  }

  private remember(image: KnownImage): void {
    for (const host of image.latest ? [ANY_HOST, image.host] : [image.host]) {
      // Delete first, since the LRU cache measures an entry's size only when it is inserted.
      this.images.delete(`${host} ${image.path}`);
      this.images.set(`${host} ${image.path}`, image);
    }
  }

  private unlessPurged(image: KnownImage | undefined): KnownImage | undefined {
    if (image?.latest && this.services.sourceCache.wasPurged(image.latest))
      Object.assign(image, { latest: undefined, stored: undefined, savedAt: undefined, newInARow: 0 });
    if (image?.stored && this.services.sourceCache.wasPurged(image.stored.source)) image.stored = undefined;
    return image;
  }

  private blank(path: string, host: string): KnownImage {
    return { path, host, location: this.services.sources.locate(splitTarget(path)[0]), newInARow: 0 };
  }

  private async load(path: string, host: string): Promise<KnownImage> {
    const { facts: store, sources, sourceCache } = this.services;
    const image = this.blank(path, host);
    const { location } = image;
    const [, query] = splitTarget(path);
    // Version 0.1 took each query for a source of its own, and its variants are still filed under that.
    const former = query === '' || sourceCache.wasEverPurged(location) ? undefined : sources.locate(path);
    const formerFacts = former && (await store.loadLocal(former));
    const facts: SiteFacts | undefined = (await store.loadLocal(location, query)) ?? formerFacts;
    if (!facts) return image;
    const source = this.received.sourceOf(image, facts, formerFacts && former);
    const { answer, confirmedAt, wasRefused } = facts;
    const isOwn = answer?.host === host && typeof confirmedAt === 'number';
    return {
      ...image,
      wasRefused,
      latest: isOwn || !answer || host === ANY_HOST ? source : undefined,
      savedAt: isOwn ? confirmedAt : null,
      stored: isOwn
        ? { source, headers: Fields.of(answer.headers), variedBy: answer.variedBy, confirmedAt }
        : undefined,
    };
  }
}
