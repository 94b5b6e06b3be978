/**
 * One object is one file, so that a rename commits content and metadata together:
 *
 *     content | a CRC-32 for each 64 KiB | ObjectInfo as JSON | JSON length | JSON CRC-32 | "LRD1"
 *
 * The metadata comes last because the digest is known last. Numbers are 32-bit big-endian.
 */
import type { FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import type { ByteRange, Content, Sink } from '../../common/content.js';
import { jsonBytes } from '../../common/json.js';
import { BLOCK_SIZE, blocksMatch, CHECKSUM_SIZE, tableSize } from '../block-checksums.js';
import { diskError } from '../disk-errors.js';
import { lendChunk } from '../read-buffers.js';
import { DamagedError, type ObjectInfo, SMALL_OBJECT_SIZE } from '../store.js';

const MAGIC = 'LRD1';
const FOOTER_SIZE = 12;
const MAX_METADATA_SIZE = 4096;
const TABLE_PAGE_SIZE = 4096;

export function trailerOf(table: Buffer, info: ObjectInfo): Buffer {
  const json = jsonBytes(info);
  const footer = Buffer.alloc(FOOTER_SIZE);
  footer.writeUInt32BE(json.length, 0);
  footer.writeUInt32BE(crc32(json), 4);
  footer.write(MAGIC, 8, 'latin1');
  return Buffer.concat([table, json, footer]);
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(length);
  const { bytesRead } = await file.read(buffer, 0, length, position);
  return buffer.subarray(0, bytesRead);
}

function parseTail(key: string, tail: Buffer, fileSize: number): ObjectInfo {
  const footer = tail.subarray(-FOOTER_SIZE);
  if (footer.toString('latin1', 8) !== MAGIC) throw new DamagedError(key, 'its end is missing');
  const json = tail.subarray(-FOOTER_SIZE - footer.readUInt32BE(0), -FOOTER_SIZE);
  if (json.length === 0 || crc32(json) !== footer.readUInt32BE(4)) {
    throw new DamagedError(key, 'its metadata fails its checksum');
  }
  const info = JSON.parse(json.toString()) as ObjectInfo;
  if (info.size + tableSize(info.size) + json.length + FOOTER_SIZE !== fileSize) {
    throw new DamagedError(key, 'it has the wrong length');
  }
  return info;
}

/** Reads the metadata, and with `wantsBytes` the checked content of a small object in the same read. */
export async function readObjectFile(
  key: string,
  file: FileHandle,
  wantsBytes: boolean,
): Promise<{ info: ObjectInfo; bytes?: Buffer }> {
  const { size } = await file.stat();
  const readsAll = wantsBytes && size <= SMALL_OBJECT_SIZE + MAX_METADATA_SIZE;
  const length = readsAll ? size : Math.min(size, MAX_METADATA_SIZE);
  const tail = await readAt(file, size - length, length);
  const info = parseTail(key, tail, size);
  if (!readsAll) return { info };
  const bytes = tail.subarray(0, info.size);
  if (!blocksMatch(bytes, tail.subarray(info.size))) throw new DamagedError(key, 'it fails its checksum');
  return { info, bytes };
}

/** The content of an open object file. No block is passed on before its checksum has matched. */
export class FileContent implements Content {
  #page: { start: number; bytes: Buffer } = { start: 0, bytes: Buffer.alloc(0) };
  #isClosed = false;

  constructor(
    private readonly key: string,
    private readonly file: FileHandle,
    private readonly size: number,
    private readonly onClose: () => void,
  ) {}

  async pipe(sink: Sink, { start, end }: ByteRange = { start: 0, end: this.size }): Promise<void> {
    const blocksEnd = Math.min(this.size, Math.ceil(end / BLOCK_SIZE) * BLOCK_SIZE);
    let position = start - (start % BLOCK_SIZE);
    while (position < end) {
      const count = await lendChunk(this.file, position, blocksEnd - position, async (blocks) => {
        if (!blocksMatch(blocks, await this.#checksums(position, blocks.length))) {
          throw new DamagedError(this.key, `it fails its checksum after byte ${position}`);
        }
        await sink(blocks.subarray(Math.max(0, start - position), end - position));
      }).catch((error: unknown) => {
        throw isSystemError(error) ? diskError(error) : error;
      });
      if (count === 0) throw new DamagedError(this.key, 'it was cut short');
      position += count;
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    void this.file.close().then(this.onClose, this.onClose);
  }

  async #checksums(position: number, length: number): Promise<Buffer> {
    const start = (position / BLOCK_SIZE) * CHECKSUM_SIZE;
    if (start + tableSize(length) > this.#page.start + this.#page.bytes.length) {
      this.#page = { start, bytes: await readAt(this.file, this.size + start, TABLE_PAGE_SIZE) };
    }
    return this.#page.bytes.subarray(start - this.#page.start);
  }
}

/** Tells the file's own failures from the sink's. */
function isSystemError(error: unknown): boolean {
  return error instanceof Error && 'syscall' in error && error.syscall === 'read';
}
