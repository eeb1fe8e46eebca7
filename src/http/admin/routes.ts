import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';

import type { FastifyInstance } from 'fastify';
import * as z from 'zod';

import type { Purge } from '../../cache/purges/history.js';
import { readOptions } from '../../dialects/rightsize.js';
import { cleanPath, cleanSource, decodeOnce, splitTarget } from '../../dialects/source-path.js';
import { Problem } from '../../errors.js';
import { NEGOTIATED_FORMATS } from '../../formats.js';
import { siteOf, splitSite, withSite } from '../../plan/hosts.js';
import type { Rules } from '../../plan/rules.js';
import { canonicalSource, isRemote } from '../../plan/source-paths.js';
import { serviceRoot } from '../../url-root.js';
import { clientOf } from '../client.js';
import { routeOf } from '../pages/page-routes.js';
import type { ServerParts } from '../parts.js';
import { createMetrics } from './metrics.js';
import { hasToken } from './token.js';
import { expandGlobs, warm, type Warming } from './warm.js';

const PURGE_ROOT = '/admin/cache/';
const MAX_BODY_BYTES = 32 * 1024 ** 2;

const warmRequest = z.strictObject({
  paths: z.array(z.string().min(1)).min(1),
  widths: z.array(z.int().min(1)).min(1).optional(),
  query: z.string().default(''),
  formats: z.array(z.enum(NEGOTIATED_FORMATS)).default([...NEGOTIATED_FORMATS]),
  wait: z.boolean().default(false),
});

function readWarmRequest(body: unknown, rules: Rules): { paths: string[]; warming: Warming } {
  const parsed = warmRequest.safeParse(body);
  if (!parsed.success) throw new Problem('bad_request', z.prettifyError(parsed.error));
  const { paths, widths, query, formats, wait } = parsed.data;
  return {
    paths: paths.map(cleanSource),
    warming: { widths, options: readOptions(query, rules), formats, wait },
  };
}

/** The site that `?host=` names, or else the request's own host. If that has no source, it is every site. */
function sitesOf(request: IncomingMessage, { rules, forwarded }: ServerParts): (string | undefined)[] {
  const { sources } = rules.settings;
  const host = new URLSearchParams(splitTarget(request.url ?? '')[1]).get('host');
  const site = host === null ? forwarded.siteOf(request) : siteOf(sources, host);
  if (site !== undefined || sources.length === 0 || sources.some(({ hosts }) => !hosts)) return [site];
  if (host !== null) throw new Problem('bad_parameter', 'host: no source has that name in its hosts.');
  return [...new Set(sources.map(({ hosts }) => siteOf(sources, hosts?.[0] ?? '')))];
}

/** A star that is part of a name is written %2A, so this is decided before decoding. */
function purgesOf(url: string, site: string | undefined, { settings }: Rules): Purge[] {
  const [written] = splitTarget(
    url.slice(url.indexOf(PURGE_ROOT, serviceRoot(settings).length) + PURGE_ROOT.length),
  );
  if (!written.endsWith('*'))
    return [{ path: canonicalSource(settings.sources, cleanSource(decodeOnce(written)), site) }];
  const start = decodeOnce(written.slice(0, -1));
  if (isRemote(start)) return [{ prefix: start }];
  // With a letter after it, a prefix is cleaned as a path is and keeps its closing slash.
  const prefix = canonicalSource(settings.sources, cleanPath(`${start}x`), site).slice(0, -1);
  // A prefix in a source that all hosts share may reach into one of the site's own.
  const own = withSite(site, splitSite(prefix)[1]);
  return own === prefix ? [{ prefix }] : [{ prefix }, { prefix: own }];
}

async function purge(request: IncomingMessage, parts: ServerParts): Promise<string> {
  const purges = sitesOf(request, parts).flatMap((site) => purgesOf(request.url ?? '', site, parts.rules));
  await Promise.all(purges.map((one) => parts.services.purger.purge(one)));
  return purges.map((one) => ('path' in one ? one.path : `${one.prefix}*`)).join(', ');
}

/** Purging, warming and metrics, for the holder of `adminToken`. */
export function addAdminRoutes(app: FastifyInstance, token: string, parts: ServerParts): void {
  const { rules, services, counters } = parts;
  const metrics = createMetrics(services, counters);
  void app.register(
    (admin, _, done) => {
      admin.addHook('onRequest', async (request, reply) => {
        if (!hasToken(request.headers, token)) throw new Problem('unauthorized');
        reply.header('cache-control', 'no-store');
      });
      // The body is JSON whatever it is called, since curl calls it a form.
      admin.removeAllContentTypeParsers();
      admin.addContentTypeParser(
        '*',
        { parseAs: 'string', bodyLimit: MAX_BODY_BYTES },
        (request, body, parsed) => {
          if (body.length === 0) parsed(null);
          else void admin.getDefaultJsonParser('error', 'error')(request, body.toString(), parsed);
        },
      );

      admin.get('/metrics', async (_request, reply) =>
        reply.type(metrics.contentType).send(await metrics.metrics()),
      );
      admin.delete(`${PURGE_ROOT}*`, async (request) => {
        const purged = await purge(request.raw, parts);
        request.log.info({ purged: splitTarget(purged)[0] }, 'Purged');
        return { purged };
      });
      admin.post('/admin/warm', async (request, reply) => {
        const { paths, warming } = readWarmRequest(request.body, rules);
        const expanded = await expandGlobs(
          paths,
          sitesOf(request.raw, parts),
          services.sources,
          rules,
          services.learner,
        );
        const client = clientOf(reply);
        // One source at a time, which leaves the other encoders to visitors.
        async function* lines(): AsyncGenerator<string> {
          yield `${JSON.stringify({ total: expanded.length })}\n`;
          for (const image of expanded)
            yield `${JSON.stringify(await warm(image, warming, services.variants, rules, client, services.learner))}\n`;
        }
        return reply.type('application/x-ndjson').send(Readable.from(lines()));
      });
      done();
    },
    { prefix: routeOf(serviceRoot(rules.settings)) },
  );
}
