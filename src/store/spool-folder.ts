import { mkdir, readdir, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { Allowance } from '../common/allowance.js';
import { ignore } from '../common/errors.js';
import type { LimitsConfig } from '../config/types.js';
import { Spool } from './spool.js';
import { newRevision } from './store.js';

/** Where bytes wait until they are verified. It shares a filesystem with the store, so a commit is a rename. */
export class SpoolFolder {
  readonly bytes: Allowance;
  /** Spool files and open stored files together. */
  readonly openFiles: Allowance;
  /** The part of `bytes` that uploads hold. A download does not wait for those. */
  heldByUploads = 0;
  /** Called when the disk lacks `shortfall` bytes for something that is worth keeping, so that room can be made. */
  onDiskFull: (shortfall: number) => void = () => undefined;

  readonly #runId = newRevision();
  #count = 0;

  constructor(
    readonly path: string,
    limits: Pick<LimitsConfig, 'spoolSize' | 'openFiles' | 'queueTimeout'>,
  ) {
    this.bytes = new Allowance('bytes in transit (limits.spool_size)', limits.spoolSize, limits.queueTimeout);
    this.openFiles = new Allowance('open files (limits.open_files)', limits.openFiles, limits.queueTimeout);
  }

  create(): Spool {
    return new Spool(this, join(this.path, `${this.#runId}-${this.#count++}`));
  }

  /** Infinity where the filesystem does not say. */
  async freeDisk(): Promise<number> {
    const stats = await statfs(this.path).catch(ignore);
    return stats?.blocks ? stats.bavail * stats.bsize : Infinity;
  }

  /** Removes what an earlier process left behind. */
  async sweep(): Promise<void> {
    await mkdir(this.path, { recursive: true });
    for (const name of await readdir(this.path)) {
      if (!name.startsWith(this.#runId)) await rm(join(this.path, name), { force: true, recursive: true });
    }
  }
}
