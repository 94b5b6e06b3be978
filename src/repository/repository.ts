import type { Artifact } from '../common/content.js';
import type { RemoteConfig, RepositoryConfig } from '../config/types.js';
import type { Shelf } from './local/shelf.js';
import type { Resource } from './resource.js';

/** Something that a client wants to read, as its format describes it to each type of repository. */
export interface Target {
  remote(config: RemoteConfig): Resource;
  local(shelf: Shelf): Promise<Artifact | undefined>;
  /** Whether the shelf holds the image or package that this is part of. Later remotes are then not asked. */
  isHeld?(shelf: Shelf): Promise<boolean>;
}

export interface GetOptions {
  /** The client wants no body, so nothing need be downloaded for it. */
  headOnly?: boolean;
}

/** A remote or a local repository. */
export interface Member {
  readonly config: RepositoryConfig;
  /** Where writes go, if anywhere. */
  readonly shelf: Shelf | undefined;
  /** The caller must close the artifact's content. */
  get(target: Target, options?: GetOptions): Promise<Artifact | undefined>;
}

export interface Repository extends Member {
  /** The remotes and locals behind it, in order. For one of those, itself. */
  readonly members: readonly Member[];
  /** Every answer that `read` gets from the members that may speak for `target`, for a format to merge. */
  gather<T>(target: Target, read: (member: Member) => Promise<T | undefined>): Promise<T[]>;
}
