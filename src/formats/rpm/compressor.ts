import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { createGzip } from 'node:zlib';
import { type Digest, Digester } from '../../common/digest.js';

/** Compresses a document as it is written, so that only its compressed form is ever held whole. */
export class Compressor {
  readonly #gzip = createGzip();
  readonly #output = buffer(this.#gzip);
  readonly #digester = new Digester();
  #size = 0;

  async write(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    this.#digester.update(bytes);
    this.#size += bytes.length;
    if (!this.#gzip.write(bytes)) await once(this.#gzip, 'drain');
  }

  async end(): Promise<{ bytes: Buffer; openSize: number; openDigest: Digest }> {
    this.#gzip.end();
    return { bytes: await this.#output, openSize: this.#size, openDigest: this.#digester.current() };
  }
}
