/**
 * An RPM file is a 96-byte lead, a signature header padded to 8 bytes, the main header, and the payload. A header is
 * a 16-byte intro, an index of 16-byte entries (tag, type, offset, count), and the data that those point into.
 */
import { readRange } from '../../common/content.js';
import { digestOf, hexOf } from '../../common/digest.js';
import { LarderError } from '../../common/errors.js';
import type { Received } from '../../repository/local/received.js';
import { sha256From } from '../generated-index.js';

const LEAD_SIZE = 96;
const LEAD_MAGIC = 0xedabeedb;
const HEADER_MAGIC = 0x8eade801;
const ENTRY_SIZE = 16;
const MAX_HEADER_SIZE = 64 * 1024 * 1024;
const MAX_ENTRIES = 65_535;
/** Of one tag. A value can take one byte in the header, and many times that in memory. */
const MAX_VALUES = 1_000_000;

/** By type: the bytes of each integer. */
const INTEGER_SIZES: Record<number, number | undefined> = { 2: 1, 3: 2, 4: 4, 5: 8 };
const STRING_TYPES = [6, 8, 9];
const SIGNATURE_TAGS = { size: 1000, longSize: 270, sha256: 273 };
const PAYLOAD_TAGS = { digest: 5092, algorithm: 5093 };
const SHA256_ALGORITHM = 8;

export function notAnRpm(why: string): LarderError {
  return new LarderError('INVALID_REQUEST', `The upload is not an RPM package: ${why}`);
}

interface HeaderEntry {
  type: number;
  offset: number;
  count: number;
}

export class Header {
  readonly #entries = new Map<number, HeaderEntry>();
  readonly #data: Buffer;

  constructor(readonly bytes: Buffer) {
    const dataStart = ENTRY_SIZE * (1 + bytes.readUInt32BE(8));
    this.#data = bytes.subarray(dataStart);
    for (let at = ENTRY_SIZE; at < dataStart; at += ENTRY_SIZE) {
      this.#entries.set(bytes.readUInt32BE(at), {
        type: bytes.readUInt32BE(at + 4),
        offset: bytes.readUInt32BE(at + 8),
        count: bytes.readUInt32BE(at + 12),
      });
    }
  }

  #entryOf(tag: number): HeaderEntry | undefined {
    const entry = this.#entries.get(tag);
    if (entry && entry.count > MAX_VALUES)
      throw notAnRpm(`a list in its header has more than ${MAX_VALUES} values`);
    return entry;
  }

  strings(tag: number): string[] {
    const entry = this.#entryOf(tag);
    if (!entry || !STRING_TYPES.includes(entry.type)) return [];
    const values: string[] = [];
    for (let at = entry.offset; values.length < entry.count;) {
      const end = this.#data.indexOf(0, at);
      if (end < 0) throw notAnRpm('its header is malformed');
      values.push(this.#data.toString('utf8', at, end));
      at = end + 1;
    }
    return values;
  }

  integers(tag: number): number[] {
    const entry = this.#entryOf(tag);
    const size = entry && INTEGER_SIZES[entry.type];
    if (!entry || !size) return [];
    if (entry.offset + entry.count * size > this.#data.length) throw notAnRpm('its header is malformed');
    return Array.from({ length: entry.count }, (_, index) => {
      const at = entry.offset + index * size;
      return size === 8 ? Number(this.#data.readBigUInt64BE(at)) : this.#data.readUIntBE(at, size);
    });
  }
}

export interface RpmFile {
  signature: Header;
  main: Header;
  /** Where the main header lies. */
  start: number;
  end: number;
}

/** Reads the headers, and checks the file against the length and the digests that they give. */
export async function readHeaders(upload: Received): Promise<RpmFile> {
  const read = (start: number, length: number): Promise<Buffer> => {
    if (start + length > upload.size) throw notAnRpm('it is cut short');
    return readRange(upload.open(), { start, end: start + length });
  };
  const headerAt = async (start: number): Promise<Header> => {
    const intro = await read(start, ENTRY_SIZE);
    const [count, dataSize] = [intro.readUInt32BE(8), intro.readUInt32BE(12)];
    if (intro.readUInt32BE(0) !== HEADER_MAGIC || count > MAX_ENTRIES)
      throw notAnRpm('its header is malformed');
    if (dataSize > MAX_HEADER_SIZE)
      throw new LarderError(
        'TOO_LARGE',
        `The package's header is larger than the limit of ${MAX_HEADER_SIZE} bytes`,
      );
    return new Header(await read(start, ENTRY_SIZE * (1 + count) + dataSize));
  };
  if (upload.size < LEAD_SIZE || (await read(0, 4)).readUInt32BE(0) !== LEAD_MAGIC)
    throw notAnRpm('it does not start as one');
  const signature = await headerAt(LEAD_SIZE);
  const start = LEAD_SIZE + Math.ceil(signature.bytes.length / 8) * 8;
  const main = await headerAt(start);
  const [size] = [...signature.integers(SIGNATURE_TAGS.longSize), ...signature.integers(SIGNATURE_TAGS.size)];
  if (size !== undefined && start + size !== upload.size)
    throw notAnRpm('it does not have the length that its header gives');
  const [sha256] = signature.strings(SIGNATURE_TAGS.sha256);
  if (sha256 !== undefined && sha256 !== hexOf(digestOf(main.bytes)))
    throw notAnRpm('its header fails its digest');
  const end = start + main.bytes.length;
  await checkPayload(upload, main, end);
  return { signature, main, start, end };
}

/** Packages from before rpm 4.14 have no such digest. */
async function checkPayload(upload: Received, main: Header, start: number): Promise<void> {
  const [expected] = main.strings(PAYLOAD_TAGS.digest);
  const [algorithm = SHA256_ALGORITHM] = main.integers(PAYLOAD_TAGS.algorithm);
  if (expected === undefined || algorithm !== SHA256_ALGORITHM) return;
  if ((await sha256From(upload, start)) !== expected) throw notAnRpm('its payload fails its digest');
}
