import { randomBytes } from 'node:crypto';
import { appendFile, rm, stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { KeyedMutex } from '../common/async.js';
import { ignore } from '../common/errors.js';

/** For a record's checksums and metadata, and for the folders that lead to it. */
const MARGIN = 256 * 1024;

/**
 * A file that holds back some disk. Removing a package first rewrites the record that lists it, which takes room
 * that a full disk would not have.
 */
export class Reserve {
  #wanted = 0;
  #held = 0;
  readonly #turns = new KeyedMutex();

  constructor(private readonly path: string) {}

  /** Makes it large enough for a record of `size`, if the disk allows. */
  async cover(size: number): Promise<void> {
    if (size + MARGIN / 2 > this.#wanted) this.#wanted = size + MARGIN;
    if (this.#held < this.#wanted) await this.#turns.run('', () => this.#fill());
  }

  /** Gives its room to `write`, and takes back what is left. */
  spendOn<T>(write: () => Promise<T>): Promise<T> {
    return this.#turns.run('', async () => {
      await rm(this.path, { force: true }).catch(ignore);
      try {
        return await write();
      } finally {
        await this.#fill();
      }
    });
  }

  async #fill(): Promise<void> {
    const sizeNow = async (): Promise<number> => (await stat(this.path).catch(ignore))?.size ?? 0;
    const missing = this.#wanted - (await sizeNow());
    // Random, since a filesystem that compresses would give zeros no room.
    if (missing > 0) await appendFile(this.path, await promisify(randomBytes)(missing)).catch(ignore);
    this.#held = await sizeNow();
  }
}
