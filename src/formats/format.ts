import { LarderError, methodNotAllowed } from '../common/errors.js';
import { READ_METHODS, type Reply, type Request } from '../common/exchange.js';
import type { GcConfig, RepositoryType } from '../config/types.js';
import type { Shelf } from '../repository/local/shelf.js';
import type { Repositories } from '../repository/repositories.js';
import type { Repository } from '../repository/repository.js';

/** A request as its format understands it. Nothing has been read or written until `run`. */
export interface Operation {
  action: 'read' | 'write' | 'delete' | 'admin';
  repository?: Repository;
  /** The image, package or path that it concerns. */
  name?: string;
  run(): Promise<Reply> | Reply;
}

export type RenderError = (error: LarderError) => Reply;

export interface Format {
  types: readonly RepositoryType[];
  /** Understands `path` inside `repository`. */
  parse(
    request: Request,
    path: readonly string[],
    repository: Repository,
    repositories: Repositories,
  ): Operation;
  /** The first path segment at which the package's default repository answers, such as `npm`. */
  shortMount?: string;
  mount?: Mount;
  renderError?: RenderError;
  /** Removes what a local repository no longer needs. */
  collectGarbage?(shelf: Shelf, options: GcOptions): Promise<GcReport>;
}

export interface GcOptions extends Pick<GcConfig, 'grace' | 'untagged'> {
  dryRun: boolean;
}

export interface GcReport {
  /** How many things of each kind went, or would. */
  removed: Record<string, number>;
  bytes: number;
}

/** A first path segment under which a protocol chooses the repository itself, such as `v2`. */
export interface Mount {
  segment: string;
  parse(request: Request, path: readonly string[], repositories: Repositories): Operation;
  /** Headers for every response under it. */
  headers?: Record<string, string>;
}

/** Everything under one first path segment. */
export interface Route {
  parse(request: Request, path: readonly string[]): Operation;
  headers?: Record<string, string> | undefined;
  /** For a path whose protocol has an error shape of its own. */
  errorRendererFor?(rawPath: string): RenderError | undefined;
}

export function noSuchRoute(): LarderError {
  return new LarderError(
    'RESOURCE_NOT_FOUND',
    'Nothing is served at this path; repositories are under /v2/ and /api/v1/remote/',
  );
}

/** Where writes to `repository` go. */
export function writableShelf({ shelf, config }: Repository): Shelf {
  if (shelf) return shelf;
  const why = config.type === 'remote' ? 'is a remote' : 'has no local member';
  throw methodNotAllowed(`${config.name} ${why}, so it is read-only`, READ_METHODS);
}
