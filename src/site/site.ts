import type { IncomingMessage, RequestListener, Server, ServerOptions, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

import { parseDirectives } from '../cache-directives.js';
import { kindOfSource } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import { mountOf } from '../dialects/mounts.js';
import { splitTarget } from '../dialects/source-path.js';
import { DESCRIBE, WIDER } from '../drawn-size.js';
import { Problem } from '../errors.js';
import { isNamedLikeImage } from '../formats.js';
import { isDirectOnLoopback } from '../http/admin/dashboard/access.js';
import type { ImageCall } from '../http/image-handler.js';
import type { PassThroughReason } from '../http/passed-through.js';
import type { ReportBody } from '../learning/report.js';
import { occasionalWarning } from '../log.js';
import { isRemote } from '../plan/source-paths.js';
import type { Client } from '../queues/single-flight.js';
import { FolderSource } from '../sources/folder.js';
import type { OpenSource } from '../sources/source-router.js';
import { traceRequest } from '../tracing.js';
import { urlRoot } from '../url-root.js';
import type { FindSource } from '../variants/variant-service.js';
import { takeOwnTags } from './etags.js';
import type { Fields } from './fields.js';
import { Folder } from './folder.js';
import { dropOwnCookie, endToEndHeaders, toOriginForm } from './forwarding.js';
import { hasImageType, restrictionIn, wantsImage } from './images/eligibility.js';
import { imageVary } from './images/headers.js';
import { OriginImages } from './images/origin-images.js';
import { OtherHosts } from './images/other-hosts.js';
import { ASKED_BY_VISITORS } from './images/received-sources.js';
import { SiteImages } from './images/site-images.js';
import { sizeDrawing } from './images/size-drawing.js';
import { PrefixedImages } from './images/under-prefix.js';
import { isEndless, isEventStream, OpenStreams } from './open-streams.js';
import { Origin } from './origin.js';
import { MAX_HEADER_BYTES } from './origin-connections.js';
import { Knowledge } from './pages/knowledge.js';
import { isPage, PAGE_VARY, Pages, wantsPage } from './pages/pages.js';
import { readReport } from './pages/reports.js';
import { SlotsScript } from './pages/slots-script.js';
import { wantsStyleSheet } from './pages/styles.js';
import { UnlistedHosts } from './pages/unlisted-hosts.js';
import type { SiteParts } from './parts.js';
import { cut, relay, sendFault } from './relay.js';
import { countFailure, countImage, countStatus } from './site-counts.js';
import { SiteRequest } from './site-request.js';
import { refuseUpgrade, tunnel } from './tunnel.js';
import type { SiteAnswer, Upstream, Visit } from './upstream.js';
import { UrgentRequests } from './urgent-requests.js';
import { WaitingRequests } from './waiting-requests.js';

export { siteMounts } from './mounts.js';

/** With any other method, a request may change what is at its URL (RFC 9110, 9.2.1). */
const SAFE = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE']);

/** A site's folder hides its dotfiles, and its origin is asked only by visitors. */
export function sourceOpener({ limits }: Settings): OpenSource {
  return ({ from }) =>
    kindOfSource(from) === 'folder' ? new FolderSource(from, limits, true) : ASKED_BY_VISITORS;
}

function forbidsTransform({ headers }: IncomingMessage): boolean {
  return parseDirectives(headers['cache-control'] ?? '').has('no-transform');
}

/** Stands in front of whole sites. Every request goes to its site, and only the body of an image or a page may change. */
export class Site {
  private readonly settings: Settings;
  private readonly pages: Pages;
  /** Keyed by each site's first host name. The site that serves all other hosts has the key `undefined`. */
  private readonly upstreams = new Map<string | undefined, Origin | Folder>();
  private readonly knowledge: Knowledge;
  private readonly urgent: UrgentRequests;
  private readonly origins: OriginImages;
  private readonly images: SiteImages;
  private readonly prefixed: PrefixedImages;
  private readonly otherHosts: OtherHosts;
  private readonly unlisted: UnlistedHosts;
  private readonly slotsScript: SlotsScript;
  private readonly streams = new OpenStreams();
  private readonly warnOfOutage: (error: unknown) => void;

  constructor(private readonly parts: SiteParts) {
    const { rules, services, forwarded, log } = parts;
    const { sources, limits } = (this.settings = rules.settings);
    const origins = sources.filter(({ from }) => kindOfSource(from) !== 'folder');
    for (const source of sources) {
      const waiting =
        limits.memory === undefined ? undefined : new WaitingRequests(services.queues.memory, origins.length);
      this.upstreams.set(
        source.hosts?.[0],
        origins.includes(source) ? new Origin(source, limits, forwarded, waiting) : new Folder(source.from),
      );
    }
    this.urgent = new UrgentRequests(forwarded);
    this.origins = new OriginImages(parts);
    this.otherHosts = new OtherHosts(parts);
    this.unlisted = new UnlistedHosts(this.otherHosts, log);
    this.knowledge = new Knowledge(parts, this.origins, this.otherHosts);
    this.pages = new Pages(rules, forwarded, this.knowledge, this.unlisted);
    this.images = new SiteImages(parts, this.origins, this.knowledge);
    this.slotsScript = new SlotsScript(parts);
    this.prefixed = new PrefixedImages(parts, this.origins);
    this.warnOfOutage = occasionalWarning(log, 'The site cannot be reached');
    // Warming, the dashboard and learning cannot ask an origin, since only visitors do. They use the stored copies.
    services.variants.findSource = this.origins.findStored;
    if (services.learner) services.learner.infoOf = this.origins.infoOf;
  }

  /** Turns off Node's request timeout in front of an origin, which sets its own limit on uploads. */
  get serverOptions(): ServerOptions {
    return {
      IncomingMessage: SiteRequest,
      maxHeaderSize: MAX_HEADER_BYTES,
      ...(this.hasOrigin && { requestTimeout: 0 }),
    };
  }

  /** Whether the fast path may answer. It never may for the site's own URLs, since the site decides who gets those. */
  mayBeHit(request: IncomingMessage): boolean {
    return this.isOwn(request) && this.isOpenTo(request);
  }

  handle(request: IncomingMessage, response: ServerResponse, rightsize: RequestListener): void {
    toOriginForm(request);
    const start = (): void => {
      if (this.slotsScript.isAskedFor(request)) relay(response, this.slotsScript.answer(request));
      else if (this.isOwn(request)) rightsize(request, response);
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
    const { images } = this.parts;
    const { source, options } = call.entry.resolved;
    if (isRemote(source) && options.keepsPixels) return this.otherHosts.serve(call, client);
    const upstream = this.upstreamOf(call.request);
    if (!isRemote(source) && !this.isOpenTo(call.request)) {
      images.forget(call);
      throw new Problem(
        'not_found',
        "The site's images are served here only with signing or imagesUnderPrefix.",
      );
    }
    return upstream instanceof Origin
      ? this.prefixed.serve(upstream, call, client)
      : images.serve(call, client);
  }

  /** Finds sources for `GET /_/sizes`, where the page script asks about URLs under the prefix. */
  readonly findSourceFor = (request: IncomingMessage, response: ServerResponse): FindSource | undefined => {
    const upstream = this.upstreamOf(request);
    if (this.isOpenTo(request))
      return upstream instanceof Origin ? this.prefixed.askAbout(upstream, request, response) : undefined;
    return (path, version, client) =>
      isRemote(path)
        ? this.parts.services.sourceCache.get(path, version, client)
        : Promise.reject(new Problem('not_found'));
  };

  readonly readReport = (report: ReportBody, asker: IncomingMessage): ReturnType<typeof readReport> => {
    this.unlisted.note(report.heavyHosts);
    return readReport(report, asker, this.parts, this.origins.known, this.otherHosts);
  };

  /** Lets all of a visitor's headers through to an origin, and their WebSockets. A folder needs neither. */
  attach(server: Server): void {
    if (!this.hasOrigin) return;
    // By default Node silently drops headers past a count, even `Content-Length`. `maxHeaderSize` is limit enough.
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

  /**
   * Whether one of Rightsize's URLs may name an image of the site. A proxy rule that guards `/members/` would not guard
   * `/_rightsize/members/`, so the operator must opt in: by `imagesUnderPrefix`, signing or a dialect.
   */
  private isOpenTo(request: IncomingMessage): boolean {
    const { imagesUnderPrefix, signing, prefix, playground } = this.settings;
    return (
      imagesUnderPrefix ||
      signing.keys.length > 0 ||
      mountOf(this.parts.mounts, request.url ?? '')?.root !== urlRoot(prefix) ||
      // The playground needs these URLs, and a direct loopback request has passed no proxy whose rules it could evade.
      (playground === true && isDirectOnLoopback(request))
    );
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

  private whyUnchanged(request: IncomingMessage): PassThroughReason {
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
    const isExcluded = rules.excludes?.(url) === true;
    // `_w` is Rightsize's parameter, so it is removed before the site sees the URL.
    const isImageUrl = !isExcluded && (isForImage || isNamedLikeImage(splitTarget(url)[0]));
    const visit = { request, response, method, headers, target: isImageUrl ? url.replace(WIDER, '') : url };
    // Withdraw the stored image first, since a write may take effect even if its answer is lost.
    if (!SAFE.has(method)) await this.withdraw(upstream, visit);
    const send = (answer: SiteAnswer, kind: keyof typeof counters.passed): void => {
      if (!SAFE.has(method) || answer.status === 404 || answer.status === 410)
        void this.withdraw(upstream, visit);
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

    const isLargest =
      isForImage && this.knowledge.isLargest(this.parts.forwarded.hostOf(request), visit.target);
    const turn = this.urgent.admit(request, response, isForImage, isLargest);
    if (turn) await turn;
    if (response.destroyed) return;
    if (DESCRIBE.test(url) && this.mayExchange(request))
      send(sizeDrawing((await this.images.describe(upstream, visit))?.info), 'other');
    else if (this.mayExchange(request)) {
      await traceRequest(request, response, async () => {
        const answer = await this.images.serve(upstream, visit, ownTags);
        if (answer) send(answer, 'image');
      });
    } else if (wantsStyleSheet(request) && this.settings.layout.learn) {
      send(await this.knowledge.styles.ask(upstream, visit, this.parts.forwarded.originOf(request)), 'other');
    } else if (wantsPage(request) && !isExcluded && !forbidsTransform(request)) {
      const { answer, isRewritten } = await this.pages.ask(upstream, visit, ownTags);
      send(answer, isRewritten ? 'page' : 'other');
    } else send(await upstream.ask(visit), isForImage ? 'image' : 'other');
  }

  /** After a write, a 404 or a 410, stops the URL's stored image from being served during an outage. */
  private async withdraw(upstream: Upstream, { request, target }: Visit): Promise<void> {
    if (!(upstream instanceof Origin)) return;
    const { mounts, forwarded } = this.parts;
    try {
      const path = mountOf(mounts, target)?.parse(target, forwarded.siteOf(request)).source ?? '';
      await this.origins.withdraw(path, forwarded.hostOf(request));
    } catch {
      // No image can have been stored for a URL that cannot be read.
    }
  }

  /** Adds `Vary` to any image or page that another client could get changed, so that caches keep the two apart. */
  private addVary(request: IncomingMessage, answer: SiteAnswer): void {
    const { method, url = '' } = request;
    const { status, headers } = answer;
    if (method !== 'GET' && method !== 'HEAD') return;
    const [path] = splitTarget(url);
    // A cache replaces its stored `Vary` with a 304's, so a 304 that has the header needs our additions too.
    const isImage =
      status === 304
        ? headers.has('vary') && (isNamedLikeImage(path) || wantsImage(request))
        : (status === 200 || status === 206) &&
          hasImageType(headers, path) &&
          restrictionIn(headers, this.settings.cache.ignoreCacheControl) === undefined;
    if (!isImage && !isPage(answer)) return;
    headers.varyBy(isImage ? imageVary(this.settings) : PAGE_VARY);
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
