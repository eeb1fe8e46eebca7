import type { IncomingMessage, ServerResponse } from 'node:http';

import { splitTarget } from '../../dialects/source-path.js';
import { Problem } from '../../errors.js';
import { prepareHeaders } from '../../http/headers/image-headers.js';
import type { ImageCall } from '../../http/image-handler.js';
import { splitSite } from '../../plan/hosts.js';
import { hidesSomething } from '../../plan/request.js';
import { isRemote } from '../../plan/source-paths.js';
import type { MemoryBudget } from '../../queues/memory-budget.js';
import { Abandoned, type Client } from '../../queues/single-flight.js';
import { SourceChanged } from '../../source-cache/source-reader.js';
import { readBody, withinTime } from '../../sources/body.js';
import type { FindSource } from '../../variants/variant-service.js';
import type { Fields } from '../fields.js';
import { dropOwnCookie, endToEndHeaders } from '../forwarding.js';
import { offerRewritableEncodings } from '../pages/compression.js';
import type { SiteParts } from '../parts.js';
import { relay } from '../relay.js';
import { countStatus } from '../site-counts.js';
import type { SiteAnswer, Upstream } from '../upstream.js';
import { hasImageType, restrictionIn } from './eligibility.js';
import { exchangedHeaders, notModifiedHeaders } from './headers.js';
import type { Confirmed, OriginImages } from './origin-images.js';

/** These request headers are about Rightsize's variant and not the source, so the origin is not sent them. */
const ABOUT_ANSWER = /^(if-.*|range)$/;

/** Files that wait for an encoder, with no copy on disk, may take this share of `limits.workMemory`. */
const HELD_SHARE = 0.25;

/** Waiting files with a copy on disk may take this share of `cache.disk`. More would be evicted before their turn. */
const DISK_SHARE = 0.125;

const NEWEST_WEIGHT = 0.1;

/** The origin's answer is not an image to work on. */
class NotAnImage extends Problem {
  constructor(
    readonly path: string,
    readonly answer: SiteAnswer,
  ) {
    super(answer.status >= 500 ? 'origin_failed' : 'not_found');
  }
}

/** The target at which the origin has a source. */
function targetOf(source: string): string {
  const [path, query] = splitTarget(splitSite(source)[1]);
  const escaped = query.replace(/[^!"$-~]+/g, encodeURIComponent);
  return `/${path.split('/').map(encodeURIComponent).join('/')}${escaped && `?${escaped}`}`;
}

/** Serves Rightsize's own URLs for the images of a site's origin, which is asked for each as the visitor. */
export class PrefixedImages {
  private readonly held: MemoryBudget;
  /** The requests under way for images that have not been seen before, and the average size of such a file. */
  private readonly newImages = { count: 0, usualBytes: 256 * 1024 };

  constructor(
    private readonly parts: SiteParts,
    private readonly origins: OriginImages,
  ) {
    this.held = parts.services.queues.memory.part(HELD_SHARE);
  }

  async serve(origin: Upstream, call: ImageCall, client: Client): Promise<void> {
    const { rules, services, images, writer, counters, clock } = this.parts;
    const { settings } = rules;
    const { request, response, entry, context } = call;
    const { resolved } = entry;
    const asked = new Map<string, Promise<Confirmed>>();
    const findSource: FindSource = async (path, version) => {
      if (isRemote(path)) return services.sourceCache.get(path, version, client);
      const asking = asked.get(path) ?? this.ask(origin, request, response, path, client);
      asked.set(path, asking);
      return (await asking).source;
    };
    try {
      const found = await images.find(call, client, findSource);
      const answers = (await Promise.allSettled(asked.values())).flatMap((one) =>
        one.status === 'fulfilled' ? [one.value] : [],
      );
      const confirmed =
        'redirect' in found ? undefined : answers.find(({ source }) => source === found.spec.source);
      if (!confirmed || 'redirect' in found) {
        images.send(call, found);
        return;
      }
      const { meta, body } = found.variant;
      const own = prepareHeaders(
        resolved,
        { ...found, summary: entry.summary, requestId: context.id },
        settings,
      );
      const exchange = {
        resolved,
        asked: this.headersOf(request),
        answered: confirmed.headers,
        isStale: confirmed.isStale,
      };
      const headers = exchangedHeaders(exchange, meta, own.partial, settings, clock.now());
      const etag = headers.get('etag') ?? '';
      const partial = headers.raw;
      const prepared = {
        ...own,
        partial,
        whole: [...partial, 'content-length', String(body.length)],
        validating: notModifiedHeaders(headers, etag).raw,
      };
      // `madeAt: NaN` stops `If-Modified-Since` from matching, since each visitor may get another image at this URL.
      writer.variant(request, response, { meta: { ...meta, etag, madeAt: NaN }, body }, prepared, context.id);
      images.record(call, found);
    } catch (error) {
      if (!(error instanceof NotAnImage) || !this.mayPassOn(error, call)) {
        // `SourceChanged` here means that the stored copy was evicted while it waited, which is overload on our side.
        images.fail(
          call,
          error instanceof Problem && error.cause instanceof SourceChanged
            ? new Problem('overloaded')
            : error,
        );
        return;
      }
      images.forget(call);
      counters.passed.image++;
      countStatus(request, error.answer, this.parts);
      relay(response, error.answer);
    }
  }

  /**
   * Finds sources for the page script's size queries. Only images that were sent before are requested, since requesting
   * any other could use up a one-time link or count as a view.
   */
  askAbout(origin: Upstream, request: IncomingMessage, response: ServerResponse): FindSource {
    const { forwarded, services } = this.parts;
    return async (path, version, client) => {
      if (isRemote(path)) return services.sourceCache.get(path, version, client);
      if (!(await this.origins.known.get(path, forwarded.hostOf(request))).latest)
        throw new Problem('not_found');
      return (await this.ask(origin, request, response, path, client)).source;
    };
  }

  /**
   * Whether to relay the origin's answer: a refusal, a redirect, or an image that may not be changed and that will do
   * in place of the variant.
   */
  private mayPassOn(
    { path, answer: { status, headers } }: NotAnImage,
    { entry: { resolved } }: ImageCall,
  ): boolean {
    if (path === resolved.options.watermark?.source || status === 404 || status === 410) return false;
    return (
      status >= 300 ||
      (hasImageType(headers, splitTarget(path)[0]) &&
        resolved.format !== 'json' &&
        !hidesSomething(resolved.options))
    );
  }

  private headersOf(request: IncomingMessage): Fields {
    const headers = endToEndHeaders(request).filter((name) => !ABOUT_ANSWER.test(name));
    return dropOwnCookie(headers, this.parts.rules.settings.viewport.cookie);
  }

  private async ask(
    origin: Upstream,
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    client: Client,
  ): Promise<Confirmed> {
    const { origins } = this;
    const { settings } = this.parts.rules;
    const { queues, files } = this.parts.services;
    const asked = this.headersOf(request);
    offerRewritableEncodings(asked);
    const visit = { request, response, method: 'GET', target: targetOf(path), headers: asked };
    const asking = await origins.prepare(visit, path);
    const { image } = asking;
    if (!image.latest) this.admitNew(response);
    const hasCopy = image.stored !== undefined && files.has(image.stored.source);
    const answer = await origins.ask(origin, asking, hasCopy).catch((error: unknown) => {
      throw client.hasLeft() ? new Abandoned() : Problem.from(error, 'origin_failed');
    });
    if ('source' in answer) return answer;
    const { status, headers, body } = answer;
    if (status !== 200 || !body) throw new NotAnImage(path, answer);
    const isRestricted = restrictionIn(headers, settings.cache.ignoreCacheControl) !== undefined;
    if (isRestricted || /^(text\/(html|event-stream)|multipart\/)/i.test(headers.get('content-type') ?? '')) {
      origins.forgetStored(asking);
      throw new NotAnImage(path, answer);
    }
    // A known image may be a hit, which must not wait behind misses.
    const slots = image.latest ? queues.revalidations : queues.downloads;
    const length = headers.has('content-length') ? Number(headers.get('content-length')) : undefined;
    if (!slots.hasRoom(image.location)) {
      body.destroy();
      throw new Problem('overloaded');
    }
    const source = await slots.run(image.location, { lane: image.location.path }, length ?? 0, async () => {
      const whole = await withinTime(settings.limits.fetchTime, () =>
        readBody(body, length, settings.limits.sourceSize),
      );
      if (!image.latest)
        this.newImages.usualBytes += (whole.length - this.newImages.usualBytes) * NEWEST_WEIGHT;
      const taken = await origins.take(asking, headers, whole, client);
      if (!files.isOnDisk(taken)) this.hold(whole, response);
      return taken;
    });
    return { source, headers };
  }

  /** Refuses the request if too many new images are waiting already, before it has cost a download. */
  private admitNew(response: ServerResponse): void {
    const { newImages, held, parts } = this;
    const room = held.limit + parts.rules.settings.cache.disk * DISK_SHARE;
    if (response.destroyed) throw new Abandoned();
    if (newImages.count >= Math.min(parts.services.queues.flights.capacity, room / newImages.usualBytes))
      throw new Problem('overloaded');
    newImages.count++;
    response.once('close', () => newImages.count--);
  }

  /** Keeps a file until the visitor has their answer, since only a visitor can bring it again. */
  private hold(file: Buffer, response: ServerResponse): void {
    if (response.destroyed || !this.held.hasRoomFor(file.length)) return;
    this.held.add(file.length);
    // This listener's reference to `file` is what keeps it in memory: the source cache has only a weak one.
    response.once('close', () => {
      this.held.add(-file.length);
    });
  }
}
