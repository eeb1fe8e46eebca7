// Spans for an OpenTelemetry SDK that the operator or the app has loaded. With none, each function only runs its work.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';

import type * as OpenTelemetry from '@opentelemetry/api';
import type { Attributes, Context, Span, SpanContext, SpanOptions } from '@opentelemetry/api';

import { redactTarget } from './config/secrets.js';
import { Problem } from './errors.js';

type Api = typeof OpenTelemetry;
type Work<T> = () => Promise<T>;

/** Where an SDK registers itself, whichever copy of the API it uses. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

let loaded: Api | undefined;

/** The API is loaded only once there is an SDK, which spares every other server's start. */
function api(): Api | undefined {
  if (!(REGISTRY in globalThis)) return undefined;
  return (loaded ??= createRequire(import.meta.url)('@opentelemetry/api') as Api);
}

/** Adds attributes to the span in progress. They are worked out only if it is recorded. */
export function annotate(attributes: () => Attributes): void {
  const span = api()?.trace.getActiveSpan();
  if (span?.isRecording()) span.setAttributes(attributes());
}

/** Marks the span in progress as failed. It gets only a code, since a library's message may quote a credential. */
export function markFailed(code: string): void {
  const otel = api();
  otel?.trace
    .getActiveSpan()
    ?.setAttribute('error.type', code)
    .setStatus({ code: otel.SpanStatusCode.ERROR });
}

function inSpan<T>(
  { trace }: Api,
  name: string,
  options: SpanOptions,
  parent: Context,
  work: Work<T>,
): Promise<T> {
  return trace.getTracer('rightsize').startActiveSpan(name, options, parent, async (span: Span) => {
    try {
      return await work();
    } catch (error) {
      if (error instanceof Problem) span.setAttribute('rightsize.problem', error.code);
      if (error instanceof Problem && error.status >= 500) markFailed(error.code);
      throw error;
    } finally {
      span.end();
    }
  });
}

/** The span of a request. It continues the app's own span if there is one, and otherwise the request's `traceparent`. */
export function traceRequest(
  request: IncomingMessage,
  response: ServerResponse,
  work: Work<void>,
): Promise<void> {
  const otel = api();
  if (!otel) return work();
  const { context, propagation, trace, SpanKind } = otel;
  const isNested = trace.getActiveSpan() !== undefined;
  const parent = isNested ? context.active() : propagation.extract(context.active(), request.headers);
  const options = {
    kind: isNested ? SpanKind.INTERNAL : SpanKind.SERVER,
    attributes: { 'http.request.method': request.method, 'url.path': redactTarget(request.url ?? '') },
  };
  return inSpan(otel, 'rightsize.request', options, parent, async () => {
    const span = trace.getActiveSpan();
    try {
      await work();
    } catch (error) {
      const problem = Problem.from(error, 'internal');
      span?.setAttribute('http.response.status_code', problem.status);
      if (problem !== error) markFailed(problem.code);
      throw error;
    }
    if (response.headersSent) span?.setAttribute('http.response.status_code', response.statusCode);
  });
}

/** The span of one step of a request. Work that no traced request caused gets none. */
export function traceStep<T>(name: 'fetch' | 'queue' | 'faces' | 'render', work: Work<T>): Promise<T> {
  const otel = api();
  if (!otel?.trace.getActiveSpan()) return work();
  const kind = name === 'fetch' ? otel.SpanKind.CLIENT : otel.SpanKind.INTERNAL;
  return inSpan(otel, `rightsize.${name}`, { kind }, otel.context.active(), work);
}

/** Names the span in progress, for work that it leads to later. */
export function currentSpan(): SpanContext | undefined {
  return api()?.trace.getActiveSpan()?.spanContext();
}

/** Refining happens long after any request, so it is a trace of its own, with a link to the request that was its `cause`. */
export function traceRefining<T>(cause: SpanContext | undefined, work: Work<T>): Promise<T> {
  const otel = api();
  return otel
    ? inSpan(otel, 'rightsize.refine', { links: cause && [{ context: cause }] }, otel.ROOT_CONTEXT, work)
    : work();
}

/** Starts something long-lived, whose callbacks would otherwise all count as part of the request that happened to start it. */
export function outsideTrace(start: () => void): void {
  const otel = api();
  if (otel) otel.context.with(otel.ROOT_CONTEXT, start);
  else start();
}

/** The headers that carry the trace to an origin. Baggage is left out, since a visitor may have written it. */
export function traceHeaders(): Record<string, string> {
  const otel = api();
  const headers = {};
  otel?.propagation.inject(otel.propagation.deleteBaggage(otel.context.active()), headers);
  return headers;
}

/** Has the SDK send the spans that it still holds. The API has no call for this, but every SDK's provider does. */
export async function flushTraces(): Promise<void> {
  const proxy = api()?.trace.getTracerProvider() as
    { getDelegate?(): { forceFlush?(): Promise<void> } } | undefined;
  await proxy?.getDelegate?.().forceFlush?.();
}
