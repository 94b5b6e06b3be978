import { context, defaultTextMapGetter, ROOT_CONTEXT, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core';
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import { ignore, StartupError, systemCode, toLarderError } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import type { Span, Tracer } from './tracing.js';

const KINDS = { server: SpanKind.SERVER, client: SpanKind.CLIENT, internal: SpanKind.INTERNAL };
const WARNING_INTERVAL = 60_000;

async function exporterFor(env: NodeJS.ProcessEnv): Promise<SpanExporter> {
  const protocol =
    env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || 'http/protobuf';
  if (protocol === 'http/protobuf')
    return new (await import('@opentelemetry/exporter-trace-otlp-proto')).OTLPTraceExporter();
  if (protocol === 'http/json')
    return new (await import('@opentelemetry/exporter-trace-otlp-http')).OTLPTraceExporter();
  throw new StartupError(
    'OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json; collectors take those on port 4318.',
  );
}

/** The SDK reads the other `OTEL_*` variables itself. */
export async function createOtlpTracer(
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): Promise<Tracer> {
  const own = resourceFromAttributes({ 'service.name': 'larder', 'service.version': VERSION });
  const provider = new BasicTracerProvider({
    resource: own.merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(await exporterFor(env))],
  });
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  let warnedAt = 0;
  setGlobalErrorHandler((error) => {
    if (Date.now() - warnedAt < WARNING_INTERVAL) return;
    warnedAt = Date.now();
    warn(`could not export traces (${systemCode(error) ?? 'the collector refused them'})`);
  });
  const tracer = provider.getTracer('larder', VERSION);
  const propagator = new W3CTraceContextPropagator();
  return {
    span(name, { kind, attributes, headers }, work) {
      const parent = headers
        ? propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter)
        : context.active();
      return tracer.startActiveSpan(name, { kind: KINDS[kind], attributes }, parent, async (active) => {
        const span: Span = {
          traceId: active.spanContext().traceId,
          describe: (more, better = name) => void active.setAttributes(more).updateName(better),
          fail: (message) => void active.setStatus({ code: SpanStatusCode.ERROR, message }),
        };
        try {
          return await work(span);
        } catch (error) {
          // Only our own messages are known to hold no secret.
          span.fail(toLarderError(error).message);
          throw error;
        } finally {
          active.end();
        }
      });
    },
    close: () => provider.shutdown().catch(ignore),
  };
}
