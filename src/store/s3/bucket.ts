import type { Readable } from 'node:stream';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import { TIMED_OUT, within } from '../../common/async.js';
import type { ByteRange } from '../../common/content.js';
import { ignore, LarderError } from '../../common/errors.js';
import type { ListEntry, ListOptions } from '../store.js';
import { READ_DEADLINE, type S3Connection, SLOW_DEADLINE, statusOf } from './connection.js';
import { decodeMetadata, type Metadata } from './metadata.js';

export interface Head {
  size: number;
  etag: string;
  metadata: Metadata | undefined;
}

export interface Conditions {
  IfNoneMatch?: '*';
  IfMatch?: string;
}

export function absentIf404(error: unknown): undefined {
  if (statusOf(error) === 404) return undefined;
  throw error;
}

/** A body's chunks, until it ends, breaks or falls silent. Time spent on the reader is no silence. */
export async function* chunksUntilBreak(body: Readable): AsyncGenerator<Buffer> {
  const chunks = body[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  try {
    for (;;) {
      const next = await within(READ_DEADLINE, chunks.next().catch(ignore));
      if (next === TIMED_OUT || !next?.value) return;
      yield next.value;
    }
  } finally {
    body.destroy();
  }
}

export function brokenOff(): LarderError {
  return new LarderError('STORE_UNAVAILABLE', 'The S3 store broke off a read', {
    headers: { 'retry-after': '1' },
  });
}

function headOf(response: {
  ContentLength?: number;
  ETag?: string;
  Metadata?: Record<string, string>;
}): Head {
  return {
    size: response.ContentLength ?? 0,
    // Ceph matches If-Match only without the quotes, and AWS takes both forms.
    etag: (response.ETag ?? '').replaceAll('"', ''),
    metadata: decodeMetadata(response.Metadata),
  };
}

/** S3's plain operations, under the configured prefix. */
export class Bucket {
  constructor(readonly connection: S3Connection) {}

  locate(key: string): { Bucket: string; Key: string } {
    const { bucket, prefix } = this.connection.config;
    return { Bucket: bucket, Key: prefix + key };
  }

  head(key: string): Promise<Head | undefined> {
    const command = new HeadObjectCommand(this.locate(key));
    return this.connection
      .call(READ_DEADLINE, (s3, options) => s3.send(command, options))
      .then(headOf, absentIf404);
  }

  async get(key: string, range?: ByteRange): Promise<(Head & { body: Readable }) | undefined> {
    const command = new GetObjectCommand({
      ...this.locate(key),
      Range: range && `bytes=${range.start}-${range.end - 1}`,
    });
    const response = await this.connection
      .call(READ_DEADLINE, (s3, options) => s3.send(command, options))
      .catch(absentIf404);
    if (!response) return undefined;
    // The body may fail before anyone reads it. The reader still learns of that.
    const body = (response.Body as Readable).on('error', () => undefined);
    return { ...headOf(response), body };
  }

  async putBytes(
    key: string,
    bytes: Buffer,
    fields?: Record<string, string>,
    conditions?: Conditions,
  ): Promise<void> {
    const command = new PutObjectCommand({
      ...this.locate(key),
      Body: bytes,
      Metadata: fields,
      ...conditions,
    });
    await this.connection.call(SLOW_DEADLINE, (s3, options) => s3.send(command, options));
  }

  async delete(key: string): Promise<void> {
    const command = new DeleteObjectCommand(this.locate(key));
    await this.connection.call(SLOW_DEADLINE, (s3, options) => s3.send(command, options)).catch(absentIf404);
  }

  async *list(folder: string, { after, shallow }: ListOptions): AsyncGenerator<ListEntry> {
    const { bucket, prefix } = this.connection.config;
    let token: string | undefined;
    do {
      const command = new ListObjectsV2Command({
        Bucket: bucket,
        Prefix: prefix + folder,
        Delimiter: shallow ? '/' : undefined,
        StartAfter: after && token === undefined ? prefix + after : undefined,
        ContinuationToken: token,
      });
      const page = await this.connection.call(SLOW_DEADLINE, (s3, options) => s3.send(command, options));
      const objects = (page.Contents ?? []).map(({ Key = '', Size = 0, LastModified }) => ({
        key: Key.slice(prefix.length),
        occupies: Size,
        modifiedAt: LastModified?.getTime() ?? 0,
      }));
      const folders = (page.CommonPrefixes ?? [])
        .map(({ Prefix = '' }) => ({ key: Prefix.slice(prefix.length), occupies: 0, modifiedAt: 0 }))
        .filter(({ key }) => after === undefined || compareKeys(key, after) > 0);
      yield* folders.length === 0
        ? objects
        : [...objects, ...folders].sort((a, b) => compareKeys(a.key, b.key));
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (token !== undefined);
  }
}

function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}
