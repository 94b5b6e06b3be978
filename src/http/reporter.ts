import type { LarderError } from '../common/errors.js';
import type { Reply } from '../common/exchange.js';
import type { Operation } from '../formats/format.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Span } from '../telemetry/tracing.js';

/** nginx's status for a client that left, used here in logs and metrics only. */
export const CLIENT_GONE = 499;

/** Probes and scrapes would drown the rest of the log. */
const QUIET_PATHS = ['/health', '/ready', '/metrics', '/api/v1/admin/overview'];
const CHANGES = ['write', 'delete', 'admin'];

/** What is known of one request and its response. */
export interface Exchange {
  id: string;
  startedAt: number;
  method: string;
  /** Without the query, which may hold a signature or a token. */
  path: string;
  client: string;
  span: Span | undefined;
  user: string | undefined;
  /** Why its credentials were not accepted, even if it then went on without them. */
  rejection: LarderError | undefined;
  operation: Operation | undefined;
  reply: Reply | undefined;
  failure: LarderError | undefined;
  status: number;
  bytes: number;
}

/** Accounts for each finished exchange in the metrics, the trace, the request log and the audit log. */
export class Reporter {
  /** Has a level of its own, so that `log.level` cannot turn it off. */
  readonly #auditLog: Logger;

  constructor(
    private readonly metrics: Metrics,
    private readonly log: Logger,
    private readonly logsRequests: boolean,
  ) {
    this.#auditLog = log.child({});
    // Assigned, because as an option pino would drop a level that equals the parent's.
    this.#auditLog.level = 'info';
  }

  report(exchange: Exchange): void {
    const { id, method, operation, reply, failure, status, bytes, span } = exchange;
    const milliseconds = performance.now() - exchange.startedAt;
    this.metrics.observeRequest(method, status, milliseconds / 1000);
    if (failure) this.metrics.countError(failure.code);
    const hosted = hostedReadIn(exchange);
    if (hosted !== undefined) this.metrics.of(hosted).requests++;
    const shelf = failure?.code === 'DIGEST_MISMATCH' && operation?.repository?.shelf;
    if (shelf) this.metrics.of(shelf.name).digestMismatches++;
    if (reply?.artifact && operation?.action !== 'probe') {
      const stats = this.metrics.of(reply.artifact.repository);
      stats.bytesServed += bytes;
      if (reply.artifact.savesDownload) stats.bytesSaved += bytes;
    }
    if (failure?.code === 'INTERNAL_ERROR')
      this.log.error({ id, err: failure.cause ?? failure }, 'unexpected failure');
    if (span) describeSpan(span, exchange);
    if (isAudited(exchange)) this.#audit(exchange);
    if (!this.logsRequests) return;
    const path = pathOf(exchange);
    const level = status >= 500 ? 'warn' : QUIET_PATHS.includes(path) ? 'debug' : 'info';
    const { client, user } = exchange;
    const [source, ms] = [reply?.artifact?.source, Math.round(milliseconds)];
    const line = {
      id,
      client,
      user,
      method,
      path,
      status,
      bytes,
      source,
      ms,
      error: failure?.message,
      trace_id: span?.traceId,
    };
    this.log[level](Object.assign(line, operation?.logFields), 'request');
  }

  #audit(exchange: Exchange): void {
    const { id, client, user, method, operation, reply, failure, status } = exchange;
    const { rejection } = exchange;
    const outcome = rejection || isDenial(failure) ? 'denied' : status < 400 ? 'success' : 'failed';
    this.#auditLog.info(
      {
        audit: true,
        id,
        client,
        user: user ?? null,
        action: operation?.action,
        repository: operation?.repository?.config.name,
        name: operation?.name,
        method,
        path: pathOf(exchange),
        digest: reply?.digest ?? reply?.headers?.['docker-content-digest'],
        outcome,
        status,
        error: (rejection ?? failure)?.message,
        ...operation?.logFields,
      },
      'audit',
    );
  }
}

/** `npm logout` puts the token into the path, whether or not that leads anywhere. */
function pathOf({ path }: Exchange): string {
  return path.includes('/-/') ? path.replace(/(\/-\/+user\/+token\/).*/, '$1***') : path;
}

/** The local repository that was read, directly or through a virtual one. A remote counts its own reads. */
function hostedReadIn({ operation, reply }: Exchange): string | undefined {
  if (reply?.artifact?.source === 'local') return reply.artifact.repository;
  const config = operation?.action === 'read' ? operation.repository?.config : undefined;
  return config?.type === 'local' ? config.name : undefined;
}

function isDenial(failure: LarderError | undefined): boolean {
  return failure?.code === 'PERMISSION_DENIED' || failure?.code === 'AUTHENTICATION_FAILED';
}

function isAudited({ operation, failure, rejection }: Exchange): boolean {
  if (rejection || CHANGES.includes(operation?.action ?? '')) return true;
  return isDenial(failure) && operation?.action !== 'greeting';
}

function describeSpan(span: Span, exchange: Exchange): void {
  const { method, operation, status, failure } = exchange;
  const repository = operation?.repository?.config.name;
  const attributes = {
    'http.request.method': method,
    'url.path': pathOf(exchange),
    'http.response.status_code': status,
    'client.address': exchange.client,
    'larder.request_id': exchange.id,
    'larder.repository': repository,
    'larder.source': exchange.reply?.artifact?.source,
  };
  span.describe(attributes, repository ? `${method} ${repository}` : method);
  if (failure && status >= 500) span.fail(failure.message);
}
