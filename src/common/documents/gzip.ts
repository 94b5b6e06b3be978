import { createGzip } from 'node:zlib';
import type { Sink } from '../content.js';
import { tooLargeToTake } from '../errors.js';
import type { Chunks } from './chunks.js';

/** Compresses a document as it is written, off the main thread, so that only its compressed form is held whole. */
export class Compressor {
  readonly #gzip = createGzip({ chunkSize: 64 * 1024 });
  readonly #chunks: Chunks = [];
  #size = 0;

  constructor(
    private readonly what: string,
    private readonly limit: number,
  ) {
    this.#gzip.on('data', (chunk: Buffer) => {
      this.#chunks.push(chunk);
      this.#size += chunk.length;
    });
  }

  readonly write = (async (chunk) => {
    await new Promise((resolve) => this.#gzip.write(chunk, resolve));
    if (this.#size <= this.limit) return;
    this.#gzip.destroy();
    throw tooLargeToTake(`${this.what}, compressed,`, this.limit);
  }) satisfies Sink;

  async end(): Promise<Chunks> {
    await new Promise((resolve) => this.#gzip.once('end', resolve).end());
    return this.#chunks;
  }
}
