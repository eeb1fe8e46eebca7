import { join } from 'node:path';
import { json } from 'node:stream/consumers';

import t, { type Test } from 'tap';

import { ROOT, serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { forward, startOrigin } from '../support/origin.js';
import { finalOf } from '../support/refining.js';
import { folderOf, WEBP } from '../support/server.js';
import { startS3 } from '../support/services.js';

interface Exported {
  name: string;
  kind: number;
  traceId: string;
  spanId: string;
  parentSpanId?: string;
  status: { code: number };
  links: { spanId: string }[];
  attributes: { key: string; value: object }[];
}

const [TRACE, CALLER] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const TRACED = { ...WEBP, traceparent: `00-${TRACE}-${CALLER}-01` };
const KINDS = { internal: 1, server: 2, client: 3 };
const FAILED = 2;
const SDK = join(ROOT, 'config/tracing.cjs');
const photo = await jpeg(600, 400);

/** The command with the real SDK, and a collector. Stopping it gives every span that arrived. */
async function startTraced(t: Test, settings: object, ...preloads: string[]) {
  const exported: Exported[] = [];
  const collector = await startOrigin(t, {
    'v1/traces': async (request, response) => {
      const { resourceSpans } = (await json(request)) as {
        resourceSpans: { scopeSpans: { spans: Exported[] }[] }[];
      };
      exported.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap(({ spans }) => spans)));
      response.end('{}');
    },
  });
  const config = join(folderOf({ 'settings.json': JSON.stringify(settings) }), 'settings.json');
  const server = await serving(t, serveCommand('--config', config), {
    env: {
      NODE_OPTIONS: [SDK, ...preloads].map((path) => `--require ${JSON.stringify(path)}`).join(' '),
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      // Nothing is sent until the stop, so that a stop which lost spans would show.
      OTEL_BSP_SCHEDULE_DELAY: '3600000',
    },
  });
  const stop = async () => {
    server.child.kill();
    await server.ended;
    return exported.map((span) => ({
      ...span,
      has: Object.fromEntries(
        span.attributes.map(({ key, value }) => [key, Object.values(value)[0] as unknown]),
      ),
    }));
  };
  return { ...server, stop };
}

await t.test(
  'a miss is traced from its caller to the origin, and its refining is linked to it',
  async (t) => {
    const origin = await startOrigin(t, { 'a.jpg': photo });
    const { get, stop } = await startTraced(t, { sources: origin.url });
    const draft = await get('/img/a.jpg?w=200&secret=hush', {
      ...TRACED,
      baggage: 'user=anna',
      tracestate: 'a=b',
    });
    const final = await finalOf(get, '/img/a.jpg?w=200&secret=hush', WEBP);
    const spans = await stop();

    const own = spans.filter(({ traceId }) => traceId === TRACE);
    const [request, fetch, render] = ['request', 'fetch', 'render'].map((name) =>
      own.find((span) => span.name === `rightsize.${name}`),
    );
    t.same(
      own.map(({ name, has }) => [name, has['rightsize.queue']].join(' ').trim()),
      [
        'rightsize.queue downloads',
        'rightsize.fetch',
        'rightsize.queue downloads',
        'rightsize.queue encoders',
        'rightsize.render',
        'rightsize.request',
      ],
    );
    t.hasStrict(request, {
      kind: KINDS.server,
      parentSpanId: CALLER,
      has: { 'url.path': '/img/a.jpg', 'http.response.status_code': 200, 'rightsize.tier': 'miss' },
    });
    t.ok(own.every((span) => span === request || span.parentSpanId === request?.spanId));
    t.hasStrict(fetch, {
      kind: KINDS.client,
      has: { 'rightsize.source': 'a.jpg', 'rightsize.bytes': photo.length },
    });
    t.hasStrict(render?.has, { 'rightsize.format': 'webp', 'rightsize.bytes': draft.body.length });
    const { traceparent, tracestate, baggage } = origin.requests[0]?.headers ?? {};
    t.same([traceparent, tracestate, baggage], [`00-${TRACE}-${fetch?.spanId}-01`, 'a=b', undefined]);

    const refine = spans.find(({ name }) => name === 'rightsize.refine');
    t.hasStrict(refine, {
      links: [{ spanId: request?.spanId }],
      has: { 'rightsize.step': 'first', 'rightsize.bytes': final.body.length },
    });
    t.notOk(refine?.parentSpanId);
    t.notMatch(JSON.stringify(spans), /hush|anna/);
  },
);

await t.test(
  "a bucket gets the trace and a stranger's host does not, and only a fault is an error",
  async (t) => {
    const s3 = await startS3(t);
    await s3.put('a.jpg', photo);
    const bucket = await startOrigin(t, {}, (request, response) => {
      forward(s3.endpoint, request, response);
    });
    const other = await startOrigin(t, {
      'a.jpg': photo,
      'down.jpg': (_, response) => response.writeHead(500).end(),
    });
    const { get, stop } = await startTraced(t, {
      sources: [{ from: 's3://media', endpoint: bucket.url, region: 'us-east-1' }],
      remote: { allow: [`127.0.0.1:${other.port}`] },
    });
    const remote = (name: string) => `/img/${encodeURIComponent(`${other.url}/${name}?key=hush`)}`;
    for (const path of ['/img/a.jpg', remote('a.jpg'), '/img/missing.jpg', remote('down.jpg')])
      await get(path, TRACED);
    const spans = await stop();
    t.match(bucket.requests[0]?.headers.traceparent, TRACE);
    t.same(
      other.requests.map(({ headers }) => headers.traceparent),
      [undefined, undefined],
    );
    t.same(
      spans
        .filter(({ name }) => name === 'rightsize.request')
        .map(({ status, has }) => [
          has['http.response.status_code'],
          status.code === FAILED,
          has['error.type'],
        ]),
      [
        [200, false, undefined],
        [200, false, undefined],
        [404, false, undefined],
        [502, true, 'origin_failed'],
      ],
    );
    t.notMatch(JSON.stringify(spans), /hush/);
  },
);

await t.test(
  "a caller's choice not to sample is kept and passed on, and a bad traceparent starts a new trace",
  async (t) => {
    const origin = await startOrigin(t, { 'a.jpg': photo, 'b.jpg': photo });
    const { get, stop } = await startTraced(t, { sources: origin.url });
    await get('/img/a.jpg?w=100', { traceparent: `00-${TRACE}-${CALLER}-00` });
    t.equal((await get('/img/b.jpg?w=100', { traceparent: 'nonsense' })).status, 200);
    const spans = await stop();
    t.match(origin.requests[0]?.headers.traceparent, new RegExp(`^00-${TRACE}-\\w{16}-00$`));
    t.same(
      [...new Set(spans.map(({ traceId }) => traceId))],
      [String(origin.requests[1]?.headers.traceparent).split('-')[1]],
    );
  },
);

await t.test('beside instrumentation of the HTTP server and of undici, nothing is doubled', async (t) => {
  const instrumentation = `
    const { trace, propagation, context } = require(${JSON.stringify(join(ROOT, 'node_modules/@opentelemetry/api'))});
    const { Server } = require('node:http');
    const { emit } = Server.prototype;
    Server.prototype.emit = function (event, ...rest) {
      if (event !== 'request' || !rest[0].url.startsWith('/img/')) return emit.call(this, event, ...rest);
      return trace.getTracer('app').startActiveSpan('app', (span) => (rest[1].on('close', () => span.end()), emit.call(this, event, ...rest)));
    };
    require('node:diagnostics_channel').subscribe('undici:request:create', ({ request }) =>
      propagation.inject(context.active(), request, { set: (to, name, value) => to.addHeader(name, value) }));`;
  const origin = await startOrigin(t, { 'a.jpg': photo });
  const preload = join(folderOf({ 'app.cjs': instrumentation }), 'app.cjs');
  const { get, stop } = await startTraced(t, { sources: origin.url }, preload);
  await get('/img/a.jpg?w=100');
  const spans = await stop();
  const [app, request, fetch] = ['app', 'rightsize.request', 'rightsize.fetch'].map((name) =>
    spans.find((span) => span.name === name),
  );
  t.hasStrict(request, { kind: KINDS.internal, parentSpanId: app?.spanId });
  t.equal(origin.requests[0]?.headers.traceparent, `00-${app?.traceId}-${fetch?.spanId}-01`);
});

await t.test('with no SDK the API is never loaded, and nothing is sent to an origin', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': photo });
  const lister = `process.on('exit', () => console.log(Object.keys(require.cache).join('\\n')));`;
  const preload = join(folderOf({ 'list.cjs': lister }), 'list.cjs');
  const { get, child, ended } = await serving(t, serveCommand(origin.url), {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` },
  });
  t.equal((await get('/img/a.jpg?w=100', TRACED)).status, 200);
  child.kill();
  const { stdout } = await ended;
  t.same([stdout.includes('fastify'), stdout.includes('opentelemetry')], [true, false]);
  t.equal(origin.requests[0]?.headers.traceparent, undefined);
});
