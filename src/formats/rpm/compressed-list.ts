import { type Digest, Digester } from '../../common/digest.js';
import { inSmallParts, joinInTurns } from '../../common/documents/chunks.js';
import { Compressor } from '../../common/documents/gzip.js';

/** One of an index's lists, which `repomd.xml` describes both compressed and open. */
export class CompressedList {
  readonly #compressor: Compressor;
  readonly #digester = new Digester();
  #size = 0;

  constructor(type: string, maxSize: number) {
    this.#compressor = new Compressor(`The index's ${type} list`, maxSize);
  }

  async write(text: string | Buffer): Promise<void> {
    for (const part of inSmallParts([typeof text === 'string' ? Buffer.from(text) : text])) {
      this.#digester.update(part);
      this.#size += part.length;
      await this.#compressor.write(part);
    }
  }

  async end(): Promise<{ bytes: Buffer; digest: Digest; openSize: number; openDigest: Digest }> {
    const digester = new Digester();
    const bytes = await joinInTurns(await this.#compressor.end(), (chunk) => digester.update(chunk));
    return { bytes, digest: digester.current(), openSize: this.#size, openDigest: this.#digester.current() };
  }
}
