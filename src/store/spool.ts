import { Deferred, Signal, TIMED_OUT, within } from '../common/async.js';
import type { ByteRange, Content, Sink } from '../common/content.js';
import type { Digest } from '../common/digest.js';
import { LarderError } from '../common/errors.js';
import { noteSpent } from '../common/spent-buffers.js';
import { BlockChecksums } from './block-checksums.js';
import { diskError } from './disk-errors.js';
import { SpoolFile, type SpoolLimits } from './spool-file.js';

const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/** While relaying, how long a reader that takes nothing may keep the others waiting. */
const RELAY_PATIENCE = 5_000;

/** Whether the disk has room for less than this is found out by writing it. */
const MIN_SIZE_TO_CHECK = 1024 * 1024;

interface SpoolHome extends SpoolLimits {
  heldByUploads: number;
  freeDisk(): Promise<number>;
  onDiskFull(shortfall: number): void;
}

interface Reader {
  /** The bytes it still needs. */
  position: number;
  end: number;
  failure?: Error;
}

/**
 * One writer's bytes in a temporary file, which any number of readers follow, each at its own speed.
 *
 * When the disk cannot take the bytes, the spool relays instead: each chunk stays in memory until the
 * readers that are already attached have taken it. Nothing can then be stored, but their transfers finish.
 *
 * The writer calls `finish` or `fail`, and `release` when it and the store are done. The file goes when
 * the last reader has closed too.
 */
export class Spool {
  readonly file: SpoolFile;
  readonly checksums = new BlockChecksums();
  /** What the writer announced, if anything. */
  expected: { size?: number | undefined; digest?: Digest | undefined } = {};

  readonly #stored = new Deferred<{ size: number; digest: Digest }>();
  readonly #grew = new Signal();
  readonly #readersMoved = new Signal();
  readonly #readers = new Set<Reader>();
  #unwritten: Buffer[] = [];
  #unwrittenBytes = 0;
  #flushing: Promise<void> | undefined;
  #relay: { cause: LarderError; start: number; chunk: Buffer } | undefined;
  #state: 'filling' | 'finished' | 'failed' = 'filling';
  #failure: unknown;
  #isReleased = false;
  #worthKeeping = Infinity;
  #received = 0;
  /** The disk was full, and how much it lacks will be known only at the end. */
  #hasShortfall = false;

  constructor(
    private readonly folder: SpoolHome,
    path: string,
  ) {
    this.file = new SpoolFile(folder, path);
  }

  /** Resolves when the file is whole and verified. Rejects when it never will be. */
  get whole(): Promise<{ size: number; digest: Digest }> {
    return this.#stored.promise;
  }

  /** Whether a reader that attaches now can get every byte. */
  get isJoinable(): boolean {
    return !this.#relay && this.#state !== 'failed' && !this.#isReleased;
  }

  get hasFailed(): boolean {
    return this.#state === 'failed';
  }

  get readerCount(): number {
    return this.#readers.size;
  }

  get hasReaders(): boolean {
    return this.#readers.size > 0;
  }

  /**
   * For a download, queues for all the room that it needs. One that could not have it even after all other downloads
   * have ended gets relayed. Nothing is evicted for the sake of one that is larger than `worthKeeping`.
   */
  async reserve(expected: Spool['expected'], worthKeeping = Infinity): Promise<void> {
    this.#worthKeeping = worthKeeping;
    if (await this.#expect(expected, this.folder.bytes.capacity - this.folder.heldByUploads))
      await this.file.reserve(expected.size ?? 0);
  }

  /** For an upload, whose sender may never bring what it declares. It takes room as its bytes arrive. */
  async open(expected: Spool['expected']): Promise<void> {
    if (await this.#expect(expected, this.folder.bytes.capacity)) await this.file.reserve(0);
  }

  /** False if it cannot fit. */
  async #expect(expected: Spool['expected'], room: number): Promise<boolean> {
    this.expected = expected;
    const size = expected.size ?? 0;
    const free = size > MIN_SIZE_TO_CHECK && size <= room ? await this.folder.freeDisk() : Infinity;
    if (size > room)
      this.#startRelay(
        new LarderError('STORAGE_FULL', 'The object is larger than the room under limits.spool_size'),
      );
    else if (size > free) {
      this.#askForRoom(size, free);
      this.#startRelay(new LarderError('STORAGE_FULL', "Larder's disk is too full for the object"));
    }
    return !this.#relay;
  }

  #askForRoom(size: number, available: number): void {
    this.#hasShortfall = false;
    if (size <= this.#worthKeeping) this.folder.onDiskFull(size - available);
  }

  /** Takes `chunk` for good. Throws when there is neither disk nor reader to take it. */
  async write(chunk: Buffer): Promise<void> {
    this.#throwIfFailed();
    if (chunk.length === 0) return;
    this.#received += chunk.length;
    noteSpent(chunk.length);
    this.checksums.update(chunk);
    this.#unwritten.push(chunk);
    this.#unwrittenBytes += chunk.length;
    this.#flushing ??= this.#flush();
    while (this.#unwrittenBytes >= MAX_UNWRITTEN_BYTES && this.#state === 'filling') await this.#grew.wait();
  }

  /** Declares the bytes verified. */
  async finish(digest: Digest): Promise<void> {
    await this.#flushing;
    this.#throwIfFailed();
    this.#state = 'finished';
    this.#stored.resolve({ size: this.file.size, digest });
    this.#grew.notify();
  }

  /** Cuts off every reader, and keeps the store from committing. */
  fail(error: unknown): void {
    if (this.#state !== 'filling') return;
    this.#state = 'failed';
    this.#failure = error;
    this.#stored.reject(error);
    this.#grew.notify();
    this.#readersMoved.notify();
  }

  release(): void {
    if (this.#isReleased) return;
    this.fail(new LarderError('INTERNAL_ERROR', 'The transfer was abandoned'));
    this.#isReleased = true;
    if (this.#hasShortfall) this.#askForRoom(this.#received, this.file.size);
    this.#removeIfUnused();
  }

  /** Waits until the file holds `size` bytes or all there will be, and returns how many it holds. */
  async waitFor(size: number): Promise<number> {
    for (;;) {
      this.#throwIfFailed();
      if (this.#relay) throw this.#relay.cause;
      if (this.file.size >= size || this.#state === 'finished') return this.file.size;
      await this.#grew.wait();
    }
  }

  attach(): Content {
    const reader: Reader = { position: 0, end: Infinity };
    this.#readers.add(reader);
    return {
      pipe: (sink, range) => this.#follow(reader, sink, range),
      close: () => this.#detach(reader, 'The reader has left'),
    };
  }

  async #follow(reader: Reader, sink: Sink, range?: ByteRange): Promise<void> {
    const end = range?.end ?? Infinity;
    reader.position = range?.start ?? 0;
    reader.end = end;
    while (reader.position < end) {
      this.#readersMoved.notify();
      this.#throwIfFailed();
      if (reader.failure) throw reader.failure;
      const relay = this.#relay;
      if (reader.position < this.file.size) {
        reader.position += await this.file.read(reader.position, end, sink);
      } else if (relay && reader.position < relay.start + relay.chunk.length) {
        const part = relay.chunk.subarray(reader.position - relay.start, end - relay.start);
        // Relayed chunks are never reused, so the next may be offered while this one is being sent.
        reader.position += part.length;
        this.#readersMoved.notify();
        await sink(part);
      } else if (this.#state === 'finished') {
        break;
      } else {
        await this.#grew.wait();
      }
    }
    this.#readersMoved.notify();
  }

  #detach(reader: Reader, why: string): void {
    if (!this.#readers.delete(reader)) return;
    reader.failure = new LarderError('BUSY', why);
    this.#grew.notify();
    this.#readersMoved.notify();
    this.#removeIfUnused();
  }

  async #flush(): Promise<void> {
    while (this.#unwritten.length > 0 && this.#state === 'filling') {
      const batch = this.#unwritten;
      const length = this.#unwrittenBytes;
      this.#unwritten = [];
      const taken = await (this.#relay ? this.#offer(Buffer.concat(batch)) : this.#append(batch, length));
      if (taken < length) this.#unwritten.unshift(Buffer.concat(batch).subarray(taken));
      this.#unwrittenBytes -= taken;
      this.#grew.notify();
    }
    this.#flushing = undefined;
  }

  async #append(batch: Buffer[], length: number): Promise<number> {
    try {
      return await this.file.append(batch, length);
    } catch (error) {
      const cause = diskError(error);
      this.#hasShortfall = cause.code === 'STORAGE_FULL' && cause !== error;
      if (this.#hasShortfall && this.expected.size !== undefined)
        this.#askForRoom(this.expected.size, this.file.size);
      this.#startRelay(cause);
      return 0;
    }
  }

  #startRelay(cause: LarderError): void {
    this.#relay = { cause, start: this.file.size, chunk: Buffer.alloc(0) };
    this.#stored.reject(cause);
    this.#grew.notify();
  }

  /** Replaces the relayed chunk, once every reader has had the one before. */
  async #offer(chunk: Buffer): Promise<number> {
    if (!this.#relay) return 0;
    const { cause } = this.#relay;
    const start = this.#relay.start + this.#relay.chunk.length;
    while (this.#state === 'filling') {
      if (!this.hasReaders) this.fail(cause);
      // One that holds the last chunk of its range may be waiting for the digest, and so for us.
      const behind = [...this.#readers].filter(
        ({ position, end }) => Math.max(position, this.file.size) < Math.min(start, end),
      );
      if (behind.length === 0) break;
      const moved = await within(RELAY_PATIENCE, this.#readersMoved.wait());
      if (moved === TIMED_OUT && behind.length < this.#readers.size) {
        for (const reader of behind) this.#detach(reader, 'The disk is full, and this client fell behind');
      }
    }
    this.#relay = { cause, start, chunk };
    return chunk.length;
  }

  #throwIfFailed(): void {
    if (this.#state === 'failed') throw this.#failure;
  }

  #removeIfUnused(): void {
    if (!this.#isReleased || this.hasReaders) return;
    void Promise.resolve(this.#flushing).then(() => this.file.remove());
  }
}
