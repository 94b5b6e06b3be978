import { type Digest, Digester } from '../../common/digest.js';
import { inSmallParts } from '../../common/documents/chunks.js';
import { Compressor } from '../../common/documents/gzip.js';

const MAX_LIST_SIZE = 128 * 1024 * 1024;

/** One of an index's lists, which `repomd.xml` describes both compressed and open. */
export class CompressedList {
  readonly #compressor = new Compressor("One of the index's lists", MAX_LIST_SIZE);
  readonly #digester = new Digester();
  #size = 0;

  async write(text: string | Buffer): Promise<void> {
    for (const part of inSmallParts([typeof text === 'string' ? Buffer.from(text) : text])) {
      this.#digester.update(part);
      this.#size += part.length;
      await this.#compressor.write(part);
    }
  }

  async end(): Promise<{ bytes: Buffer; openSize: number; openDigest: Digest }> {
    const bytes = Buffer.concat(await this.#compressor.end());
    return { bytes, openSize: this.#size, openDigest: this.#digester.current() };
  }
}
