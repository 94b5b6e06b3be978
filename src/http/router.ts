import { LarderError } from '../common/errors.js';
import { jsonReply, type Reply, type Request } from '../common/exchange.js';
import type { Operation } from '../formats/format.js';
import { formats } from '../formats/index.js';
import type { Repositories } from '../repository/repositories.js';

/** Everything under one first path segment. */
export interface Route {
  parse(request: Request, path: readonly string[]): Operation;
  headers?: Record<string, string> | undefined;
  renderError?: ((error: LarderError) => Reply) | undefined;
}

const REPOSITORY_ALIASES = ['remote', 'local', 'virtual'];

export function renderError(error: LarderError): Reply {
  const { code, message, details } = error;
  return jsonReply({ error: { code, message, details } }, error.status, error.headers);
}

export function noSuchRoute(): LarderError {
  return new LarderError(
    'RESOURCE_NOT_FOUND',
    'Nothing is served at this path; repositories are under /v2/ and /api/v1/remote/',
  );
}

/** The routes that lead to repositories: `/api/v1/…` for all formats, and each format's own mount. */
export function repositoryRoutes(repositories: Repositories): Map<string, Route> {
  const routes = new Map<string, Route>();
  routes.set('api', {
    parse(request, [version, alias = '', name, ...path]) {
      if (version !== 'v1' || !REPOSITORY_ALIASES.includes(alias) || !name) throw noSuchRoute();
      const repository = repositories.named(name);
      const format = repository && formats[repository.config.package];
      if (format) return format.parse(request, path, repository);
      throw new LarderError('RESOURCE_NOT_FOUND', `No repository is named ${name}`, {
        details: { repository: name },
      });
    },
  });
  for (const { mount } of Object.values(formats)) {
    if (!mount) continue;
    routes.set(mount.segment, {
      parse: (request, path) => mount.parse(request, path, repositories),
      headers: mount.headers,
      renderError: mount.renderError?.bind(mount),
    });
  }
  return routes;
}
