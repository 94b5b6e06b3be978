import type { Action, Caller } from '../common/caller.js';
import type { Artifact } from '../common/content.js';
import type { RepositoryConfig } from '../config/types.js';
import type { Shelf } from './local/shelf.js';
import type { GetOptions, Member, Repository, Target } from './repository.js';

/** A repository that is its own only member. */
export abstract class SingleRepository implements Repository {
  abstract readonly config: RepositoryConfig;
  abstract readonly shelf: Shelf | undefined;
  readonly members = [this];

  abstract get(target: Target, options?: GetOptions): Promise<Artifact | undefined>;

  opens(member: string, caller: Caller, action: Action, name: string, nameInMember = name): boolean {
    return member === this.config.name && caller.may(action, member, nameInMember);
  }

  async gather<T>(_target: Target, read: (member: Member) => Promise<T | undefined>): Promise<T[]> {
    const answer = await read(this);
    return answer === undefined ? [] : [answer];
  }
}
