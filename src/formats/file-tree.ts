import { LarderError, methodNotAllowed } from '../common/errors.js';
import { isRead, READ_METHODS, type Request } from '../common/exchange.js';
import type { RemoteConfig } from '../config/types.js';
import { matchesAny } from '../repository/patterns.js';
import type { Resource } from '../repository/resource.js';
import type { Format } from './format.js';

/** What sets a path apart in one format. Whatever is left out is as for any plain file. */
export type Describe = (path: readonly string[], request: Request) => Partial<Resource>;

const GZIP_NAME = /\.(?:gz|tgz|apk|svgz|crate)$/i;

/** A format whose repositories are a tree of files served over plain HTTP. */
export function fileTree(describe: Describe): Format {
  return {
    types: ['remote'],
    parse(request, path, repository) {
      const { name: repositoryName } = repository.config;
      if (!isRead(request))
        throw methodNotAllowed(`${repositoryName} is a remote, and read-only`, READ_METHODS);
      const name = path.join('/');
      const remote = (config: RemoteConfig): Resource =>
        resourceOf(request, path, describe(path, request), config);
      return {
        action: 'read',
        repository,
        name,
        async run() {
          const artifact = await repository.get({ remote }, { headOnly: request.method === 'HEAD' });
          if (artifact) return { artifact };
          throw new LarderError('RESOURCE_NOT_FOUND', `${repositoryName} has no ${name || 'root listing'}`, {
            details: { repository: repositoryName, path: name },
          });
        },
      };
    },
  };
}

function resourceOf(
  request: Request,
  path: readonly string[],
  described: Partial<Resource>,
  config: RemoteConfig,
): Resource {
  // The second spelling leaves out GitHub's `owner/repo/`.
  const subjects = path.length > 2 ? [path.join('/'), path.slice(2).join('/')] : [path.join('/')];
  const isIndex = described.kind === 'index' || matchesAny(config.indexPatterns, subjects);
  const fileName = path.at(-1) ?? '';
  return {
    path: path.length > 0 ? path : [''],
    // Servers differ on whether `+` and `%2B` are the same, so the client's own spelling is passed on.
    upstreamPath: described.path
      ? undefined
      : request.encodedSegments.slice(request.segments.length - path.length).join('/'),
    isGzip: GZIP_NAME.test(fileName),
    ...described,
    // A folder's listing changes as an index does, but patterns still decide who sees it.
    kind: isIndex || fileName === '' ? 'index' : 'file',
    patternSubjects: isIndex ? [] : subjects,
  };
}
