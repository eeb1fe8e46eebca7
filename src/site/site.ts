import type { IncomingMessage, RequestListener, Server, ServerOptions, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

import { LRUCache } from 'lru-cache';

import { hashOf, WIDER } from '../drawn-size.js';
import { kindOfSource } from '../config/load.js';
import { parseDirectives } from '../cache-directives.js';
import type { Settings } from '../config/schema.js';
import { type Mount, mountOf } from '../dialects/mounts.js';
import { splitTarget } from '../dialects/source-path.js';
import { Problem } from '../errors.js';
import { isNamedLikeImage } from '../formats.js';
import { siteImageVary } from '../http/headers/image-headers.js';
import type { ImageCall } from '../http/image-handler.js';
import type { Unchanged } from '../http/passed.js';
import type { Services } from '../http/services.js';
import { occasionalWarning } from '../log.js';
import type { Rules } from '../plan/rules.js';
import type { Client } from '../queues/single-flight.js';
import { traceRequest } from '../tracing.js';
import type { AskOrigin } from '../variants/variant-service.js';
import { takeOwnTags } from './etags.js';
import type { Fields } from './fields.js';
import { Folder } from './folder.js';
import { dropOwnCookie, endToEndHeaders, toOriginForm } from './forwarding.js';
import { hasImageType, restrictionIn, wantsImage } from './images/eligibility.js';
import { InPlaceImages } from './images/in-place.js';
import { KnownImages } from './images/known-images.js';
import { OriginImages } from './images/origin-images.js';
import type { ImageParts } from './images/parts.js';
import { PrefixedImages } from './images/under-prefix.js';
import { isEndless, isEventStream, OpenStreams } from './open-streams.js';
import { Origin } from './origin.js';
import { MAX_HEADER_BYTES } from './origin-connections.js';
import { isPage, PAGE_VARY, Pages, wantsPage } from './pages/pages.js';
import { cut, relay, sendFault } from './relay.js';
import { countFailure, countImage, countStatus } from './site-counts.js';
import { SiteRequest } from './site-request.js';
import { refuseUpgrade, tunnel } from './tunnel.js';
import type { SiteAnswer } from './upstream.js';
import { UrgentRequests } from './urgent-requests.js';
import { WaitingRequests } from './waiting-requests.js';

interface Parts extends Omit<ImageParts, 'settings' | 'known' | 'origins' | 'received' | 'queues' | 'hits'> {
  readonly rules: Rules;
  readonly mounts: readonly Mount[];
  readonly services: Services;
}

function forbidsTransform({ headers }: IncomingMessage): boolean {
  return parseDirectives(headers['cache-control'] ?? '').has('no-transform');
}

/** Stands in front of whole sites. Every request goes to its site, and only the body of an image or a page may change. */
export class Site {
  private readonly settings: Settings;
  private readonly pages: Pages;
  private readonly known: KnownImages;
  private readonly urgent: UrgentRequests;
  private readonly inPlace: InPlaceImages;
  private readonly prefixed: PrefixedImages;
  private readonly reportedQueries = new LRUCache<number, true>({ max: 10_000 });
  private readonly streams = new OpenStreams();
  private readonly warnOfOutage: (error: unknown) => void;

  /** `upstreams` are by the site's name, and the one for any other host has none. */
  private constructor(
    private readonly parts: Parts,
    private readonly upstreams: ReadonlyMap<string | undefined, Origin | Folder>,
  ) {
    const { rules, services, forwarded, clock, log } = parts;
    const { settings } = rules;
    const { received, queues, health } = services;
    const known = new KnownImages(settings, received, clock);
    const origins = new OriginImages({ settings, known, received, health, clock });
    const imageParts = { ...parts, settings, known, origins, received, queues, hits: services.variants.hits };
    this.settings = settings;
    this.known = known;
    this.urgent = new UrgentRequests(forwarded);
    this.pages = new Pages(rules, forwarded, services.learner);
    this.inPlace = new InPlaceImages(imageParts);
    this.prefixed = new PrefixedImages(imageParts);
    this.warnOfOutage = occasionalWarning(log, 'The site cannot be reached');
  }

  static open(parts: Parts): Site {
    const { sources, limits } = parts.rules.settings;
    const upstreams = new Map<string | undefined, Origin | Folder>();
    const origins = sources.filter(({ from }) => kindOfSource(from) !== 'folder');
    const { memory } = parts.services.queues;
    for (const source of sources) {
      const waiting = limits.memory === undefined ? undefined : new WaitingRequests(memory, origins.length);
      upstreams.set(
        source.hosts?.[0],
        origins.includes(source)
          ? new Origin(source, limits, parts.forwarded, waiting)
          : new Folder(source.from),
      );
    }
    return new Site(parts, upstreams);
  }

  /** It is for an origin to limit how long an upload may take. */
  get serverOptions(): ServerOptions {
    return {
      IncomingMessage: SiteRequest,
      maxHeaderSize: MAX_HEADER_BYTES,
      ...(this.hasOrigin && { requestTimeout: 0 }),
    };
  }

  /** Whether the fast path may answer. An origin is asked every time, so only a folder's images can be hits there. */
  mayBeHit(request: IncomingMessage): boolean {
    return (
      this.isOwn(request) ||
      (this.upstreamOf(request) instanceof Folder &&
        this.mayExchange(request) &&
        !this.urgent.hasOpen(request))
    );
  }

  handle(request: IncomingMessage, response: ServerResponse, rightsize: RequestListener): void {
    toOriginForm(request);
    const start = (): void => {
      if (this.isOwn(request)) rightsize(request, response);
      else
        this.answer(request, response).catch((error: unknown) => {
          this.fail(request, response, error);
        });
    };
    // A pipelined request waits its turn, or it could overtake a write, and would never hear that its visitor has left.
    if (response.socket) start();
    else
      response.once('socket', () => {
        process.nextTick(start);
      });
  }

  /** For a URL with Rightsize's parameters, or in another server's dialect. */
  serveUnderPrefix(call: ImageCall, client: Client): Promise<void> {
    const upstream = this.upstreamOf(call.request);
    return upstream instanceof Origin
      ? this.prefixed.serve(upstream, call, client)
      : this.parts.images.serve(call, client);
  }

  readonly askOriginFor = (
    request: IncomingMessage,
    response: ServerResponse,
    client: Client,
  ): AskOrigin | undefined => {
    const upstream = this.upstreamOf(request);
    return upstream && this.prefixed.askAbout(upstream, request, response, client);
  };

  readonly mayPreload = (request: IncomingMessage, page: string, source: string, url: string): boolean => {
    if (!this.pages.wasPublic(request, page)) return false;
    if (!(this.upstreamOf(request) instanceof Folder))
      return this.known.isPublic(source, this.parts.forwarded.hostOf(request));
    // A folder ignores queries, so only a second report tells a version from a query that defeats caches.
    const isLasting = !url.includes('?') || this.reportedQueries.has(hashOf(url));
    this.reportedQueries.set(hashOf(url), true);
    return isLasting;
  };

  readonly mayBeOneOff = (request: IncomingMessage, source: string): boolean =>
    this.known.mayBeOneOff(source, this.parts.forwarded.hostOf(request));

  /** Lets all of a visitor's headers through to an origin, and their WebSockets. A folder needs neither. */
  attach(server: Server): void {
    if (!this.hasOrigin) return;
    // Node drops the headers after the first thousand in silence, even a length. Their size is limit enough.
    server.maxHeadersCount = 0;
    server.on('upgrade', (request: IncomingMessage, socket: Duplex, early: Buffer) => {
      socket.on('error', () => undefined);
      try {
        toOriginForm(request);
        const upstream = this.upstreamOf(request);
        if (!(upstream instanceof Origin)) throw new Problem('not_found');
        tunnel(socket, early, upstream.upgrade(request, this.headersOf(request)), this.warnOfOutage);
        this.streams.add(socket, () => socket.destroy());
      } catch (error) {
        refuseUpgrade(socket, Problem.from(error, 'bad_request').status);
      }
    });
  }

  endStreams(): void {
    this.streams.endAll();
  }

  close(): void {
    for (const upstream of this.upstreams.values()) if (upstream instanceof Origin) upstream.close();
  }

  private get hasOrigin(): boolean {
    return [...this.upstreams.values()].some((upstream) => upstream instanceof Origin);
  }

  /** Whether the URL is Rightsize's, and not the site's. */
  private isOwn({ url = '' }: IncomingMessage): boolean {
    return (mountOf(this.parts.mounts, url)?.root ?? '') !== '';
  }

  private upstreamOf(request: IncomingMessage): Origin | Folder | undefined {
    return this.upstreams.get(this.parts.forwarded.siteOf(request));
  }

  private headersOf(request: IncomingMessage): Fields {
    return dropOwnCookie(endToEndHeaders(request), this.settings.viewport.cookie);
  }

  private mayExchange(request: IncomingMessage): boolean {
    if (!wantsImage(request) || forbidsTransform(request)) return false;
    const { excludes } = this.parts.rules;
    return !excludes || !(excludes(request.url ?? '') || excludes(request.headers.referer ?? ''));
  }

  private whyUnchanged(request: IncomingMessage): Unchanged {
    if (forbidsTransform(request)) return { because: 'the request says no-transform' };
    return { because: this.mayExchange(request) ? 'its URL is ambiguous' : 'exclude names it or its page' };
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { counters, rules } = this.parts;
    const { method = 'GET', url = '/' } = request;
    const upstream = this.upstreamOf(request);
    if (!upstream) throw new Problem('not_found', 'No site here has that host name.');
    const headers = this.headersOf(request);
    const ownTags = takeOwnTags(headers);
    const isForImage = wantsImage(request);
    // The page script's parameter is not the site's.
    const isImageUrl = isForImage || isNamedLikeImage(splitTarget(url)[0]);
    const visit = { request, response, method, headers, target: isImageUrl ? url.replace(WIDER, '') : url };
    const isExcluded = rules.excludes?.(url) === true;
    const send = (answer: SiteAnswer, kind: keyof typeof counters.passed): void => {
      if (!isExcluded) this.addVary(request, answer);
      if (kind === 'image')
        countImage(visit, answer, answer.unchanged ?? this.whyUnchanged(request), this.parts);
      relay(response, answer);
      counters.passed[kind]++;
      countStatus(request, answer, this.parts);
      if (!isEndless(answer)) return;
      this.streams.add(response, () => {
        if (isEventStream(answer)) response.end();
        else if (!response.writableEnded) cut(response, answer);
      });
    };

    const turn = this.urgent.admit(request, response, isForImage);
    if (turn) await turn;
    if (response.destroyed) return;
    if (isForImage && this.mayExchange(request)) {
      await traceRequest(request, response, async () => {
        const answer = await (upstream instanceof Origin
          ? this.inPlace.fromOrigin(upstream, visit, ownTags)
          : this.inPlace.fromFolder(upstream, visit));
        if (answer) send(answer, 'image');
      });
    } else if (wantsPage(request) && !isExcluded && !forbidsTransform(request)) {
      const { answer, isRewritten } = await this.pages.ask(upstream, visit, ownTags);
      send(answer, isRewritten ? 'page' : 'other');
    } else send(await upstream.ask(visit), isForImage ? 'image' : 'other');
  }

  /** Where another client would have had another body, a cache must not give it this one. */
  private addVary(request: IncomingMessage, answer: SiteAnswer): void {
    const { method, url = '' } = request;
    const { status, headers } = answer;
    if (method !== 'GET' && method !== 'HEAD') return;
    const [path] = splitTarget(url);
    // A cache takes a 304's Vary in place of its own.
    const isImage =
      status === 304
        ? headers.has('vary') && (isNamedLikeImage(path) || wantsImage(request))
        : (status === 200 || status === 206) &&
          hasImageType(headers, path) &&
          restrictionIn(headers, this.settings.cache.ignoreCacheControl) === undefined;
    if (!isImage && !isPage(answer)) return;
    headers.varyBy(isImage ? siteImageVary(this.settings) : PAGE_VARY);
    if (forbidsTransform(request)) headers.varyBy(['Cache-Control']);
  }

  private fail(request: IncomingMessage, response: ServerResponse, error: unknown): void {
    if (response.destroyed) return;
    const problem = Problem.from(error, 'origin_failed');
    if (problem.status >= 500) this.warnOfOutage(problem.cause ?? problem);
    countFailure(request, problem, this.parts);
    sendFault(response, problem);
  }
}
