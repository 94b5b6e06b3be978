import type { LarderError } from '../common/errors.js';
import type { Reply, Request } from '../common/exchange.js';
import type { RepositoryType } from '../config/types.js';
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

export interface Format {
  types: readonly RepositoryType[];
  /** Understands `path` inside `repository`. */
  parse(request: Request, path: readonly string[], repository: Repository): Operation;
  mount?: Mount;
}

/** A first path segment that a protocol has to itself, such as `/v2`. */
export interface Mount {
  segment: string;
  parse(request: Request, path: readonly string[], repositories: Repositories): Operation;
  /** Headers for every response under it. */
  headers?: Record<string, string>;
  renderError?(error: LarderError): Reply;
}
