import type { Repositories } from '../../repository/repositories.js';
import type { Repository } from '../../repository/repository.js';
import { ociError } from './errors.js';

/**
 * Finds the repository that a path under `/v2` means, and the rest of the path. Its first `nameLength` segments
 * are the image's name as the client knows it, and `ns` is the registry that containerd says it wants.
 */
export function locate(
  ns: string | undefined,
  path: readonly string[],
  nameLength: number,
  repositories: Repositories,
): { repository: Repository; rest: readonly string[] } {
  const namespace = ns?.toLowerCase();
  if (namespace) {
    const repository = repositories.find(
      (config) => config.type === 'remote' && config.registries.includes(namespace),
    );
    if (repository) return { repository, rest: path };
    throw ociError('RESOURCE_NOT_FOUND', 'NAME_UNKNOWN', `No remote mirrors the registry ${namespace}`, {
      ns: namespace,
    });
  }
  // A name of one segment is an image, even where a repository is called the same.
  const named = nameLength > 1 ? repositories.named(path[0] ?? '') : undefined;
  if (named?.config.package === 'docker') return { repository: named, rest: path.slice(1) };
  if (named) {
    const { name, package: kind } = named.config;
    throw ociError(
      'INVALID_REQUEST',
      'NAME_INVALID',
      `${name} holds ${kind} packages, not images; it is served at /api/v1/remote/${name}/`,
    );
  }
  const repository = repositories.find((config) => config.package === 'docker' && config.isDefault);
  if (repository) return { repository, rest: path };
  throw ociError(
    'RESOURCE_NOT_FOUND',
    'NAME_UNKNOWN',
    `No repository is named ${path[0] ?? ''}, and no Docker repository is the default`,
  );
}
