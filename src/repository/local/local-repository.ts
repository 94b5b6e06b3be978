import type { Artifact } from '../../common/content.js';
import type { LocalConfig } from '../../config/types.js';
import { checkRead, type Target } from '../repository.js';
import { SingleRepository } from '../single-repository.js';
import type { Shelf } from './shelf.js';

/** Hosts what users upload. Its format decides what lies where on the shelf. */
export class LocalRepository extends SingleRepository {
  constructor(
    readonly config: LocalConfig,
    readonly shelf: Shelf,
  ) {
    super();
  }

  async get(target: Target): Promise<Artifact | undefined> {
    checkRead(target, this.config);
    return target.local(this.shelf, this.config);
  }
}
