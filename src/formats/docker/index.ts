import { methodNotAllowed } from '../../common/errors.js';
import { isRead, jsonReply, READ_METHODS, type Request } from '../../common/exchange.js';
import type { Repository } from '../../repository/repository.js';
import type { Format, Operation } from '../format.js';
import { locate } from './addressing.js';
import { parseEndpoint } from './endpoint.js';
import { renderError } from './errors.js';
import { pull } from './pull.js';

function parse(
  request: Request,
  path: readonly string[],
  repository: Repository,
  prefix: readonly string[] = [],
): Operation {
  const endpoint = parseEndpoint(path);
  if (!isRead(request) || endpoint.kind === 'upload') {
    throw methodNotAllowed(`${repository.config.name} is a remote, and read-only`, READ_METHODS);
  }
  const name = endpoint.image.join('/');
  const requestedName = prefix.length > 0 ? `${prefix.join('/')}/${name}` : name;
  return { action: 'read', repository, name, run: () => pull(request, endpoint, repository, requestedName) };
}

/** The OCI Distribution API. */
export const docker: Format = {
  types: ['remote'],
  parse,
  mount: {
    segment: 'v2',
    headers: { 'docker-distribution-api-version': 'registry/2.0' },
    renderError,
    parse(request, path, repositories) {
      if (path.every((segment) => segment === '')) {
        if (!isRead(request)) throw methodNotAllowed('The version check is read-only', READ_METHODS);
        return { action: 'read', run: () => jsonReply({}) };
      }
      const { repository, rest } = locate(request, path, repositories);
      return parse(request, rest, repository, path.slice(0, path.length - rest.length));
    },
  },
};
