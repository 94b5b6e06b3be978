import { Readable, pipeline, type Transform } from 'node:stream';
import { constants, createBrotliDecompress, createGunzip, createInflate, gunzipSync } from 'node:zlib';
import { ignore, LarderError } from '../common/errors.js';
import type { UpstreamResponse } from './response.js';

/** What a format knows of a file's own bytes. */
export interface Expectations {
  /** Whether the file itself is gzip. `unless-json` is for a blob, which is a layer or else a JSON document. */
  isGzip?: boolean | 'unless-json' | undefined;
  /** A web page in its place, such as a captive portal's, is then a failure and not content. */
  isNeverHtml?: boolean | undefined;
}

export interface Body {
  chunks: AsyncIterable<Buffer>;
  size: number | undefined;
  /** Whether a content coding was removed, so that the upstream's byte offsets are not ours. */
  isDecoded: boolean;
}

const PEEK_SIZE = 1024;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const ZSTD_MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
const HTML_START = /^\s*<(?:!doctype\s+html|html)/i;

const DECODERS = new Map<string, () => Transform>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

/** The file's own bytes, whatever `Content-Encoding` the upstream put on them, rightly or wrongly. */
export async function bodyOf(response: UpstreamResponse, expected: Expectations): Promise<Body> {
  const body = await decoded(response, expected);
  if (!expected.isNeverHtml || !response.header('content-type')?.startsWith('text/html')) return body;
  const { start, chunks } = await peek(body.chunks);
  if (!HTML_START.test(start.toString('latin1'))) return { ...body, chunks };
  throw new LarderError('UPSTREAM_FAILED', 'The upstream sent a web page in place of the file', {
    details: { is_web_page: true },
  });
}

async function decoded(response: UpstreamResponse, { isGzip }: Expectations): Promise<Body> {
  const coding = response.header('content-encoding')?.trim().toLowerCase() ?? '';
  const createDecoder = DECODERS.get(coding);
  const raw = { chunks: response.chunks(), size: response.length, isDecoded: false };
  // Object stores repeat whatever an uploader set, such as `UTF-8` or `aws-chunked`, on unencoded bytes.
  if (!createDecoder) return raw;
  const { start, chunks } = await peek(raw.chunks);
  if (coding.endsWith('gzip') && !isGzipLayerAdded(start, isGzip)) return { ...raw, chunks };
  return { chunks: decode(chunks, createDecoder()), size: undefined, isDecoded: true };
}

/** Many servers label a `.gz` file as gzip-encoded without having compressed it a second time. */
function isGzipLayerAdded(start: Buffer, isGzip: Expectations['isGzip']): boolean {
  if (!startsWith(start, GZIP_MAGIC)) return false;
  if (!isGzip) return true;
  let inner: Buffer;
  try {
    inner = gunzipSync(start.subarray(0, PEEK_SIZE), { finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return false;
  }
  if (startsWith(inner, GZIP_MAGIC)) return true;
  return isGzip === 'unless-json' && (startsWith(inner, ZSTD_MAGIC) || startsWith(inner, Buffer.from('{')));
}

function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  return bytes.subarray(0, prefix.length).equals(prefix);
}

async function peek(
  source: AsyncIterable<Buffer>,
): Promise<{ start: Buffer; chunks: AsyncIterable<Buffer> }> {
  const iterator = source[Symbol.asyncIterator]();
  let start: Buffer = Buffer.alloc(0);
  while (start.length < PEEK_SIZE) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, chunks: chunks() };
}

async function* decode(chunks: AsyncIterable<Buffer>, decoder: Transform): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(Readable.from(chunks, { objectMode: false }), decoder, ignore) as AsyncIterable<Buffer>;
  } catch (cause) {
    if (cause instanceof LarderError) throw cause;
    throw new LarderError('UPSTREAM_FAILED', 'The upstream sent a body that does not decompress', { cause });
  }
}
