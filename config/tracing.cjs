// Sends Rightsize's spans to an OpenTelemetry collector. Copy it into a project that has these three packages, and start
// the server with NODE_OPTIONS='--require ./tracing.cjs'. The usual OTEL_ variables name the collector.
const { isMainThread } = require('node:worker_threads');

// Node runs this file in each decoder's thread too, and those have nothing to trace.
if (isMainThread) {
  const { OTLPTraceExporter } = require('@opentelemetry/exporter-trace-otlp-http');
  const { detectResources, envDetector } = require('@opentelemetry/resources');
  const { BatchSpanProcessor, NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');

  new NodeTracerProvider({
    resource: detectResources({ detectors: [envDetector] }),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
  }).register();
}
