import { methodNotAllowed } from '../common/errors.js';
import { isRead, jsonReply, READ_METHODS, type Reply, type Request } from '../common/exchange.js';
import { VERSION } from '../common/version.js';
import { noSuchRoute, type Route } from '../formats/format.js';
import type { Repositories } from '../repository/repositories.js';
import type { Metrics } from '../telemetry/metrics.js';

export interface Service {
  repositories: Repositories;
  metrics: Metrics;
  isDraining(): boolean;
  /** The state of each thing that Larder can go on without. */
  dependencies(): Record<string, 'up' | 'down'>;
  shareFill(token: string): Promise<Reply>;
}

function readOnly(answer: (request: Request) => Promise<Reply> | Reply, subpath = ''): Route {
  return {
    headers: { 'cache-control': 'no-store' },
    parse(request, path) {
      if (path.join('/') !== subpath) throw noSuchRoute();
      if (!isRead(request)) throw methodNotAllowed('This path is read-only', READ_METHODS);
      return { action: 'read', run: () => answer(request) };
    },
  };
}

/** The routes that are about Larder itself. */
export function serviceRoutes(service: Service): Map<string, Route> {
  const { repositories, metrics } = service;
  const about = (): Reply =>
    jsonReply({
      message: 'Larder',
      version: VERSION,
      remotes: repositories.all().map(({ config }) => config.name),
    });
  // Pulls go on while S3 or Redis is down, so taking every replica out of service for that would only do harm.
  const readiness = (): Reply =>
    service.isDraining()
      ? jsonReply({ status: 'draining' }, 503)
      : jsonReply({ status: 'ready', ...service.dependencies() });
  const scrape = async (): Promise<Reply> => ({
    headers: { 'content-type': metrics.contentType },
    body: Buffer.from(await metrics.render()),
  });
  const shareFill = (request: Request): Promise<Reply> =>
    service.shareFill(request.header('authorization')?.replace(/^Bearer /, '') ?? '');
  return new Map([
    ['', readOnly(about)],
    ['health', readOnly(() => jsonReply({ status: 'healthy' }))],
    ['ready', readOnly(readiness)],
    ['metrics', readOnly(scrape)],
    ['_peer', readOnly(shareFill, 'fill')],
  ]);
}
