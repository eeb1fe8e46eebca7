import type { IncomingMessage, ServerResponse } from 'node:http';

import type { FastifyInstance, FastifyRequest } from 'fastify';

import { MAX_QUESTION_IMAGES, MAX_REPORT_BYTES } from '../../drawn-size.js';
import { tryParse } from '../../dialects/mounts.js';
import { splitTarget } from '../../dialects/source-path.js';
import { codeOf, Problem } from '../../errors.js';
import type { LayoutLearner, Reported } from '../../learning/layout-learner.js';
import { imageKeyOf, readReportBody, type ReportBody, type ReportedImage } from '../../learning/report.js';
import { followsScreen, negotiate } from '../../plan/negotiation.js';
import { hasExpired, type ImageRequest } from '../../plan/request.js';
import { resolveRequest } from '../../plan/resolved-request.js';
import { Abandoned, type Client } from '../../queues/single-flight.js';
import type { FindSource } from '../../variants/variant-service.js';
import { Visitor } from '../../visitor/visitor.js';
import { clientOf } from '../client.js';
import { sizeDescription } from '../headers/size-description.js';
import type { ServerParts } from '../parts.js';
import { RateLimiter } from '../rate-limit.js';
import { ownRoot, routeOf } from './page-routes.js';

interface Parts extends ServerParts {
  /** For sources that not every visitor may know of. */
  readonly findSourceFor?: (request: IncomingMessage, response: ServerResponse) => FindSource | undefined;
  /** Reads what a report says of images that are under none of `mounts`. */
  readonly readOthers?: (report: ReportBody, asker: IncomingMessage) => Reported;
}

/** Gives nothing for a URL that has a size of its own, that is left alone, or that would be refused, as for its signature. */
export function requestOf(
  url: string,
  asker: IncomingMessage,
  { mounts, rules, forwarded }: ServerParts,
): ImageRequest | undefined {
  const request = tryParse(mounts, url, forwarded.siteOf(asker));
  if (!request || hasExpired(request) || !followsScreen(request.options, rules.settings)) return undefined;
  return (request.isExcluded ?? rules.excludes?.(asker.headers.referer ?? '')) ? undefined : request;
}

async function describe(
  url: string,
  response: ServerResponse,
  client: Client,
  parts: Parts,
): Promise<string | null> {
  const { rules } = parts;
  const { variants, learner } = parts.services;
  const asker = response.req;
  const request = requestOf(url, asker, parts);
  if (!request) return null;
  const { referer = '' } = asker.headers;
  try {
    const resolved = resolveRequest(request, negotiate(request.options, new Visitor({}), rules), rules);
    const { spec } = await variants.plan(resolved, client, undefined, parts.findSourceFor?.(asker, response));
    return (
      sizeDescription(resolved, spec, learner?.summaryFor(imageKeyOf(request), referer) ?? '', false) ?? null
    );
  } catch (error) {
    if (error instanceof Abandoned || (error instanceof Problem && error.code !== 'internal')) return null;
    throw error;
  }
}

/** Tells the page script what it could not read from the images' own headers. */
function addSizesRoute(app: FastifyInstance, root: string, parts: Parts): void {
  const { layout, viewport } = parts.rules.settings;
  app.get(`${root}/sizes`, async (request, reply) => {
    const urls = new URLSearchParams(splitTarget(request.url)[1]).getAll('image');
    if (urls.length === 0 || urls.length > MAX_QUESTION_IMAGES)
      throw new Problem('bad_parameter', `image: expected 1 to ${MAX_QUESTION_IMAGES}.`);
    reply.raw.setMaxListeners(0);
    // Each source that has to be fetched is a miss of its own.
    const descriptions = urls.map((url) =>
      describe(
        url,
        reply.raw,
        clientOf(reply, () => parts.missLimiter?.spend(request.ip)),
        parts,
      ),
    );
    const found = await Promise.all(descriptions);
    const isLasting = !layout.learn && !found.includes(null);
    return reply
      .headers({
        'cache-control': isLasting ? `private, max-age=${Math.floor(viewport.maxAge)}` : 'no-store',
        'access-control-allow-origin': '*',
        'x-content-type-options': 'nosniff',
      })
      .send(found);
  });
}

function addReportRoute(app: FastifyInstance, root: string, learner: LayoutLearner, parts: Parts): void {
  const { layoutReports } = parts.counters;
  const limiter = new RateLimiter(
    parts.rules.settings.layout.reportsPerMinute,
    'This client has sent too many reports.',
  );
  const receive = ({ body, headers, raw }: FastifyRequest): number => {
    const report = readReportBody(typeof body === 'string' ? body : '');
    const { page, viewport, density, images } = report;
    const measured = images.flatMap(([url, width, details]): ReportedImage[] => {
      const request = requestOf(url, raw, parts);
      return request && details?.use !== 'list' ? [{ ...imageKeyOf(request), ...details, width }] : [];
    });
    const others = parts.readOthers?.(report, raw);
    const visitor = new Visitor(headers);
    const pageUrl = page === undefined ? visitor.referer() : parts.forwarded.originOf(raw) + page;
    return learner.receive(
      { viewport, density, isPhone: visitor.isPhone() },
      { pageUrl, ...others, images: [...measured, ...(others?.images ?? [])] },
    );
  };
  void app.register((scope, _, done) => {
    scope.removeAllContentTypeParsers();
    // The script calls it plain text, which another origin may send with no preflight.
    scope.addContentTypeParser(
      '*',
      { parseAs: 'string', bodyLimit: MAX_REPORT_BYTES },
      (_request, body, parsed) => {
        parsed(null, body);
      },
    );
    scope.addHook('onRequest', (request, _reply, next) => {
      limiter.spend(request.ip);
      if (request.raw.readableEnded)
        throw new Problem(
          'bad_request',
          "The app's body parser has read the report. Mount Rightsize before it.",
        );
      next();
    });
    scope.setErrorHandler((error) => {
      layoutReports.refused++;
      throw codeOf(error) === 'FST_ERR_CTP_BODY_TOO_LARGE'
        ? new Problem('report_too_large', `The limit is ${MAX_REPORT_BYTES} bytes.`)
        : error;
    });
    scope.post(`${root}/layout`, (request, reply) => {
      layoutReports[receive(request) > 0 ? 'accepted' : 'ignored']++;
      return reply
        .code(204)
        .headers({ 'cache-control': 'no-store', 'cross-origin-resource-policy': 'cross-origin' })
        .send();
    });
    done();
  });
}

/** What the page script asks and tells about the sizes of images. */
export function addLayoutRoutes(app: FastifyInstance, parts: Parts): void {
  const root = routeOf(ownRoot(parts.rules.settings));
  addSizesRoute(app, root, parts);
  if (parts.services.learner) addReportRoute(app, root, parts.services.learner, parts);
}
