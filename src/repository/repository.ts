import type { Artifact } from '../common/content.js';
import type { RemoteConfig, RepositoryConfig } from '../config/types.js';
import type { Resource } from './resource.js';

/** Something that a client wants to read, as its format describes it to each type of repository. */
export interface Target {
  remote(config: RemoteConfig): Resource;
}

export interface GetOptions {
  /** The client wants no body, so nothing need be downloaded for it. */
  headOnly?: boolean;
}

export interface Repository {
  readonly config: RepositoryConfig;
  /** The caller must close the artifact's content. */
  get(target: Target, options?: GetOptions): Promise<Artifact | undefined>;
}
