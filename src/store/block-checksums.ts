import { crc32 } from 'node:zlib';

export const BLOCK_SIZE = 64 * 1024;
export const CHECKSUM_SIZE = 4;

export function tableSize(contentSize: number): number {
  return Math.ceil(contentSize / BLOCK_SIZE) * CHECKSUM_SIZE;
}

/** Builds the table of one CRC-32 for each block of a file, as its bytes go by. */
export class BlockChecksums {
  readonly #finished: number[] = [];
  #current = 0;
  #filled = 0;

  update(chunk: Buffer): void {
    for (let offset = 0; offset < chunk.length;) {
      const part = chunk.subarray(offset, offset + BLOCK_SIZE - this.#filled);
      this.#current = crc32(part, this.#current);
      this.#filled += part.length;
      offset += part.length;
      if (this.#filled === BLOCK_SIZE) {
        this.#finished.push(this.#current);
        this.#current = 0;
        this.#filled = 0;
      }
    }
  }

  table(): Buffer {
    const checksums = this.#filled > 0 ? [...this.#finished, this.#current] : this.#finished;
    const table = Buffer.alloc(checksums.length * CHECKSUM_SIZE);
    checksums.forEach((checksum, index) => table.writeUInt32BE(checksum, index * CHECKSUM_SIZE));
    return table;
  }
}

/** Whether `blocks`, which start on a block boundary, match the entries at the start of `table`. */
export function blocksMatch(blocks: Buffer, table: Buffer): boolean {
  if (table.length < tableSize(blocks.length)) return false;
  for (let index = 0; index * BLOCK_SIZE < blocks.length; index++) {
    const block = blocks.subarray(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE);
    if (crc32(block) !== table.readUInt32BE(index * CHECKSUM_SIZE)) return false;
  }
  return true;
}
