import type { FastifyInstance, FastifyRequest } from 'fastify';

import { splitTarget } from '../../../dialects/source-path.js';
import { Problem } from '../../../errors.js';
import { mediaTypeOf } from '../../../formats.js';
import { Abandoned } from '../../../queues/single-flight.js';
import { dashboardUrl, serviceRoot, urlRoot } from '../../../url-root.js';
import { clientOf } from '../../client.js';
import { asProblem } from '../../error-handler.js';
import { serveAsset } from '../../pages/assets.js';
import { routeOf } from '../../pages/page-routes.js';
import type { ServerParts } from '../../parts.js';
import { dashboardRefusalOf } from './access.js';
import { imageToCompare } from './compare.js';
import { CostTable, type SourceCost } from './cost-table.js';
import { History, SAMPLE_MS } from './history.js';
import { requestName, sourceName } from './names.js';
import { RecentErrors } from './recent-errors.js';
import { type Records, takeSnapshot } from './snapshot.js';

interface ImageRoute {
  readonly Params: { readonly id: string };
}

const PAGE_HEADERS = {
  'cache-control': 'no-cache',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src blob: data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  // A page that opened this one must not reach into it for the token.
  'cross-origin-opener-policy': 'same-origin',
};

const DATA_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; sandbox",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

function startRecording(
  app: FastifyInstance,
  { settings, mounts, forwarded, counters, clock, isInApp }: ServerParts,
): Records {
  const records = {
    startedAt: clock.now(),
    hasPlayground: settings.playground === true && !isInApp,
    costs: new CostTable(),
    history: new History(),
    errors: new RecentErrors(),
  };
  counters.costs = records.costs;
  counters.onProblem = (request, problem): void => {
    const name = requestName(request.url ?? '', forwarded.siteOf(request), mounts, urlRoot(settings.prefix));
    records.errors.add(name, problem, clock.now());
  };
  let cancel: () => void;
  const sample = (): void => {
    records.history.sample(clock.now(), counters);
    // In the middle of each step, so that a late timer never leaves one empty.
    cancel = clock.setTimer(1.5 * SAMPLE_MS - (clock.now() % SAMPLE_MS), sample);
  };
  sample();
  app.addHook('onClose', (_, done) => {
    cancel();
    done();
  });
  return records;
}

function addDataRoutes(app: FastifyInstance, parts: ServerParts, records: Records): void {
  const { settings, services, counters, writer, clock } = parts;
  // Images are named by their row, so no request can choose a source or options of its own.
  const rowOf = ({ params }: FastifyRequest<ImageRoute>): SourceCost => {
    const row = records.costs.find(params.id);
    if (!row) throw new Problem('not_found', 'That image is no longer in the list.');
    return row;
  };
  app.addHook('onRequest', (request, reply, done) => {
    reply.headers(DATA_HEADERS);
    done(dashboardRefusalOf(request.raw, settings));
  });
  // Where these routes are under the prefix, the usual handler would count their errors as images'.
  app.setErrorHandler((error, request, reply) => {
    reply.hijack();
    if (error instanceof Abandoned) return;
    const problem = asProblem(error);
    if (problem.status === 500)
      request.log.error({ code: problem.code, err: problem.cause }, problem.message);
    writer.problem(request.raw, reply.raw, problem, { 'x-request-id': request.id });
  });

  app.get('/data', () => {
    const now = clock.now();
    records.history.sample(now, counters);
    return takeSnapshot(settings, services, counters, records, now);
  });
  for (const side of ['sent', 'source'] as const)
    app.get<ImageRoute>(`/images/:id/${side}`, async (request, reply) => {
      const { meta, body } = await imageToCompare(
        side,
        rowOf(request).costliest.answer,
        services,
        clientOf(reply),
      );
      return reply.type(mediaTypeOf(meta.type)).send(body);
    });
  app.delete<ImageRoute>('/images/:id', async (request) => {
    const { path } = rowOf(request);
    await services.purger.purge({ path });
    request.log.info({ purged: splitTarget(path)[0] }, 'Purged');
    return { purged: sourceName(path) };
  });
}

/** The page holds no data, so anyone may load it. */
export function addDashboard(app: FastifyInstance, parts: ServerParts): void {
  const admin = `${serviceRoot(parts.settings)}/admin`;
  const page = routeOf(dashboardUrl(parts.settings));
  serveAsset(app, page, 'dashboard.html', PAGE_HEADERS);
  serveAsset(app, `${page}/page.css`, 'dashboard.css', PAGE_HEADERS);
  serveAsset(app, `${page}/page.js`, 'dashboard.js', PAGE_HEADERS);
  // An app may well have an /admin of its own.
  for (const path of parts.isInApp ? ['/dashboard/'] : ['', '/', '/dashboard/'])
    app.get(routeOf(admin + path), (_, reply) => reply.redirect(dashboardUrl(parts.settings)));

  const records = startRecording(app, parts);
  void app.register(
    (scope, _, done) => {
      addDataRoutes(scope, parts, records);
      done();
    },
    { prefix: page },
  );
}
