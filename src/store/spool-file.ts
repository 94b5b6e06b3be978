import { type FileHandle, mkdir, open, rename, unlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Allowance } from '../common/allowance.js';
import type { Sink } from '../common/content.js';
import { ignore, LarderError } from '../common/errors.js';
import { isMissing } from './disk-errors.js';
import { lendChunk } from './read-buffers.js';

export interface SpoolLimits {
  bytes: Allowance;
  openFiles: Allowance;
}

/** The file behind a spool, and its share of the limits. */
export class SpoolFile {
  #size = 0;
  #reserved = 0;
  #hasFileSlot = false;
  #handle: FileHandle | undefined;
  #isMoved = false;

  constructor(
    private readonly limits: SpoolLimits,
    private readonly path: string,
  ) {}

  get size(): number {
    return this.#size;
  }

  /** Queues for a file and for `size` bytes. */
  async reserve(size: number): Promise<void> {
    await this.limits.bytes.take(size);
    this.#reserved += size;
    await this.#takeFileSlot();
  }

  /** Queues for `size` more bytes, ahead of any transfer that has yet to begin. */
  async extend(size: number): Promise<void> {
    if (!this.limits.bytes.tryTake(size)) await this.limits.bytes.take(size);
    this.#reserved += size;
  }

  /** Appends what it can of `chunks`, and returns how many bytes that was. */
  async append(chunks: Buffer[], length: number): Promise<number> {
    const shortfall = this.#size + length - this.#reserved;
    if (shortfall > 0) {
      if (!this.limits.bytes.tryTake(shortfall)) {
        throw new LarderError('STORAGE_FULL', 'There is no room under limits.spool_size');
      }
      this.#reserved += shortfall;
    }
    const { bytesWritten } = await (await this.#open()).writev(chunks, this.#size);
    this.#size += bytesWritten;
    return bytesWritten;
  }

  /** Lends `sink` some bytes from `position`, at most up to `end`, and returns how many. */
  async read(position: number, end: number, sink: Sink): Promise<number> {
    const count = await lendChunk(await this.#open(), position, Math.min(end, this.#size) - position, sink);
    if (count === 0) throw new LarderError('STORE_UNAVAILABLE', 'A spool file was cut short from outside');
    return count;
  }

  /** Writes `trailer` after the content, where readers do not see it. */
  async seal(trailer: Buffer, isDurable: boolean): Promise<void> {
    const handle = await this.#open();
    for (let done = 0; done < trailer.length;) {
      done += (await handle.write(trailer, done, trailer.length - done, this.#size + done)).bytesWritten;
    }
    if (isDurable) await handle.sync();
  }

  /** Gives the file to the store. It stays readable here. */
  async moveTo(destination: string): Promise<void> {
    await rename(this.path, destination);
    this.#isMoved = true;
    this.#giveBackBytes();
  }

  async remove(): Promise<void> {
    if (this.#handle) {
      if (!this.#isMoved) await unlink(this.path).catch(ignore);
      await this.#handle.close().catch(ignore);
    }
    this.#giveBackBytes();
    if (this.#hasFileSlot) this.limits.openFiles.giveBack();
  }

  async #takeFileSlot(): Promise<void> {
    await this.limits.openFiles.take();
    this.#hasFileSlot = true;
  }

  #giveBackBytes(): void {
    this.limits.bytes.giveBack(this.#reserved);
    this.#reserved = 0;
  }

  async #open(): Promise<FileHandle> {
    if (this.#handle) return this.#handle;
    if (!this.#hasFileSlot) await this.#takeFileSlot();
    this.#handle = await open(this.path, 'wx+').catch(async (error: unknown) => {
      if (!isMissing(error)) throw error;
      await mkdir(dirname(this.path), { recursive: true });
      return open(this.path, 'wx+');
    });
    return this.#handle;
  }
}
