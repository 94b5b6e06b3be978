import { StartupError } from '../common/errors.js';

export type SpanAttributes = Record<string, string | number | undefined>;

export interface Span {
  readonly traceId: string;
  describe(attributes: SpanAttributes, name?: string): void;
  fail(message: string): void;
}

export interface SpanOptions {
  kind: 'server' | 'client' | 'internal';
  attributes?: SpanAttributes;
  /** An incoming request's headers, whose `traceparent` the span continues. */
  headers?: Record<string, string | string[] | undefined>;
}

export interface Tracer {
  span<T>(name: string, options: SpanOptions, work: (span: Span) => Promise<T>): Promise<T>;
  /** Sends what is left. */
  close(): Promise<void>;
}

/** Undefined unless an OTLP endpoint is set, so that tracing costs nothing when it is off. */
export async function createTracer(
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): Promise<Tracer | undefined> {
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  if (!endpoint || env.OTEL_SDK_DISABLED?.toLowerCase() === 'true' || env.OTEL_TRACES_EXPORTER === 'none')
    return undefined;
  // The SDK would send to localhost instead, without a word.
  if (!/^https?:$/.test(URL.parse(endpoint)?.protocol ?? ''))
    throw new StartupError(
      'The OTLP endpoint must start with http:// or https://, as in http://collector:4318.',
    );
  return (await import('./otlp-tracer.js')).createOtlpTracer(env, warn);
}
