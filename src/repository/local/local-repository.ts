import type { Artifact } from '../../common/content.js';
import type { LocalConfig } from '../../config/types.js';
import { checkRead, type Member, type Repository, type Target } from '../repository.js';
import type { Shelf } from './shelf.js';

/** Hosts what users upload. Its format decides what lies where on the shelf. */
export class LocalRepository implements Repository {
  readonly members = [this];

  constructor(
    readonly config: LocalConfig,
    readonly shelf: Shelf,
  ) {}

  async get(target: Target): Promise<Artifact | undefined> {
    checkRead(target, this.config);
    return target.local(this.shelf, this.config);
  }

  async gather<T>(_target: Target, read: (member: Member) => Promise<T | undefined>): Promise<T[]> {
    const answer = await read(this);
    return answer === undefined ? [] : [answer];
  }
}
