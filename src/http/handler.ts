import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Gate } from '../access/gate.js';
import { type LarderError, toLarderError } from '../common/errors.js';
import type { Reply } from '../common/exchange.js';
import { noSuchRoute, type Route } from '../formats/format.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics } from '../telemetry/metrics.js';
import { ClientGoneError } from './body.js';
import type { Front } from './front.js';
import { HttpRequest, splitTarget } from './request.js';
import { renderError } from './router.js';
import { send } from './send.js';

const USABLE_REQUEST_ID = /^[\w.:=/+-]{1,128}$/;
/** Probes and scrapes would drown the rest of the log. */
const QUIET_PATHS = ['/health', '/ready', '/metrics'];
/** nginx's status for a client that left, used here in logs and metrics only. */
const CLIENT_GONE = 499;

export interface HandlerOptions {
  routes: ReadonlyMap<string, Route>;
  front: Front;
  gate: Gate;
  metrics: Metrics;
  log: Logger;
  logsRequests: boolean;
}

/** `refusal` answers the request with that error, in its protocol's shape. */
export type Handler = (
  message: IncomingMessage,
  response: ServerResponse,
  refusal?: LarderError,
) => Promise<void>;

/** The one way through for every request: parse, admit, run, send, account. It never rejects. */
export function createHandler({ routes, front, gate, metrics, log, logsRequests }: HandlerOptions): Handler {
  return async (message, response, refusal) => {
    const startedAt = performance.now();
    const id = requestIdOf(message);
    const client = logsRequests ? front.clientOf(message) : undefined;
    const { rawPath, rawQuery } = splitTarget(message.url ?? '/');
    // Chosen before the path is parsed, so that a bad path too is refused in the route's own shape.
    const route = routes.get(/^\/*([^/]*)/.exec(rawPath)?.[1] ?? '');
    let reply: Reply | undefined;
    let failure: LarderError | undefined;
    let status: number;
    let bytes = 0;
    try {
      if (refusal) throw refusal;
      const request = new HttpRequest(message, response, front, rawPath, rawQuery);
      if (!route) throw noSuchRoute();
      const operation = route.parse(request, request.segments.slice(1));
      gate.admit(request, operation);
      reply = await operation.run();
      const sending = send(message, response, reply, { 'x-request-id': id, ...route.headers });
      bytes = typeof sending === 'number' ? sending : await sending;
      status = response.statusCode;
      if (reply.artifact?.savesDownload) metrics.of(reply.artifact.repository).bytesSaved += bytes;
    } catch (error) {
      if (error instanceof ClientGoneError) {
        status = CLIENT_GONE;
      } else {
        failure = toLarderError(error);
        if (failure.code === 'INTERNAL_ERROR')
          log.error({ id, err: failure.cause ?? failure }, 'unexpected failure');
        status = fail(message, response, (route?.errorRendererFor?.(rawPath) ?? renderError)(failure), {
          'x-request-id': id,
          ...route?.headers,
        });
      }
    }

    const milliseconds = performance.now() - startedAt;
    metrics.observeRequest(message.method ?? '', status, milliseconds / 1000);
    if (!logsRequests) return;
    // The query is left out, since it may hold a signature or a token.
    const line = {
      id,
      client,
      method: message.method,
      path: rawPath,
      status,
      bytes,
      source: reply?.artifact?.source,
    };
    const level = status >= 500 ? 'warn' : QUIET_PATHS.includes(rawPath) ? 'debug' : 'info';
    log[level]({ ...line, ms: Math.round(milliseconds), error: failure?.message }, 'request');
  };
}

function requestIdOf(message: IncomingMessage): string {
  const given = message.headers['x-request-id'];
  return typeof given === 'string' && USABLE_REQUEST_ID.test(given) ? given : randomUUID();
}

function fail(
  message: IncomingMessage,
  response: ServerResponse,
  reply: Reply,
  headers: Record<string, string>,
): number {
  if (!response.headersSent) {
    void send(message, response, reply, { ...headers, 'cache-control': 'no-store' });
  } else if (message.httpVersion === '1.0') {
    // To such a client an orderly close would be the end of a whole body.
    message.socket.resetAndDestroy();
  } else {
    response.destroy();
  }
  return reply.status ?? 500;
}
