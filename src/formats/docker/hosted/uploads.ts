import { randomUUID } from 'node:crypto';
import { mapAll } from '../../../common/async.js';
import { type Inflow, inflowOf } from '../../../common/inflow.js';
import { type Digest, hexOf } from '../../../common/digest.js';
import { hasCode, ignore, LarderError, tooLargeToTake } from '../../../common/errors.js';
import { jsonBytes } from '../../../common/json.js';
import type { Shelf } from '../../../repository/local/shelf.js';
import { ociError } from '../errors.js';
import { putBlob } from './blobs.js';
import { at, type Chunk, type ChunkRange, type Image } from './layout.js';

export const UPLOAD_LIFETIME = 7 * 24 * 3_600_000;
const MAX_CHUNKS = 10_000;
const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

interface UploadRecord {
  session_id: string;
  repository: string;
  uploaded_ranges: Chunk[];
  created_at: string;
  last_activity_at: string;
}

/** A blob on its way in. All of its state is in the store, so any replica can take the next chunk. */
export class UploadSession {
  private constructor(
    private readonly shelf: Shelf,
    private readonly image: Image,
    private record: UploadRecord,
    private readonly revision: string,
  ) {}

  static async start(shelf: Shelf, image: Image): Promise<UploadSession> {
    const now = new Date().toISOString();
    const record = {
      session_id: randomUUID(),
      repository: image.join('/'),
      uploaded_ranges: [],
      created_at: now,
      last_activity_at: now,
    };
    // Conditional, so that a store which could not order the chunks is refused before any is sent.
    const { item } = await shelf.putOnce(at.upload(record.session_id), jsonBytes(record));
    return new UploadSession(shelf, image, record, item.revision);
  }

  static async open(shelf: Shelf, image: Image, id: string): Promise<UploadSession> {
    const stored = UUID.test(id) ? await shelf.read(at.upload(id)) : undefined;
    const record = stored && (JSON.parse(stored.bytes.toString()) as UploadRecord);
    if (
      !stored ||
      record?.repository !== image.join('/') ||
      Date.now() - Date.parse(record.last_activity_at) > UPLOAD_LIFETIME
    ) {
      throw unknownUpload();
    }
    return new UploadSession(shelf, image, record, stored.item.revision);
  }

  get id(): string {
    return this.record.session_id;
  }

  get size(): number {
    return (this.record.uploaded_ranges.at(-1)?.end ?? -1) + 1;
  }

  async append(body: Inflow, range: ChunkRange | undefined): Promise<void> {
    const { shelf, id, size: start } = this;
    if (this.record.uploaded_ranges.length >= MAX_CHUNKS) {
      throw ociError(
        'INVALID_REQUEST',
        'BLOB_UPLOAD_INVALID',
        `An upload may have ${MAX_CHUNKS} chunks at most; send larger ones`,
      );
    }
    await this.#givingUpOnBadBlob(() =>
      shelf.receive(this.#checked(body, range), {}, async (received) => {
        if (received.size === 0) return;
        const chunk = { start, end: start + received.size - 1, hash: hexOf(received.digest).slice(0, 16) };
        await shelf.put(at.chunk(id, chunk), received, { isPart: true });
        const uploaded_ranges = [...this.record.uploaded_ranges, chunk];
        const record = { ...this.record, uploaded_ranges, last_activity_at: new Date().toISOString() };
        if (!(await shelf.put(at.upload(id), jsonBytes(record), { ifRevision: this.revision }))) {
          // The refusal says where the upload stands now.
          this.record = (await UploadSession.open(shelf, this.image, id)).record;
          throw outOfOrder('Another chunk of this upload arrived at the same time');
        }
        this.record = record;
      }),
    );
  }

  /** Joins the chunks and `body` into the blob, which is stored only if it has that digest. */
  async finish(body: Inflow, range: ChunkRange | undefined, digest: Digest): Promise<void> {
    const { shelf, id } = this;
    await this.#givingUpOnBadBlob(() => {
      const last = this.#checked(body, range);
      const pipe: Inflow['pipe'] = async (sink) => {
        for (const chunk of this.record.uploaded_ranges) {
          const stored = await shelf.open(at.chunk(id, chunk));
          if (!stored) throw unknownUpload();
          await inflowOf(stored.content, stored.item.size).pipe(sink);
        }
        await last.pipe(sink);
      };
      return putBlob(shelf, this.image, digest, {
        size: last.size === undefined ? undefined : this.size + last.size,
        pipe,
      });
    });
    // The blob is safe. What cannot be removed now expires.
    await this.cancel().catch(ignore);
  }

  async cancel(): Promise<void> {
    await this.shelf.delete(at.upload(this.id));
    await mapAll(this.shelf.list(['uploads', this.id]), ({ path }) => this.shelf.delete(path));
  }

  /** `body`, if it is the next chunk, has the length that its range claims, and keeps the blob within the limit. */
  #checked(body: Inflow, range: ChunkRange | undefined): Inflow {
    const start = this.size;
    const limit = this.shelf.maxArtifactSize;
    if (range && range.start !== start)
      throw outOfOrder(`The next chunk must start at byte ${start}, not ${range.start}`);
    const claimed = range && range.end - range.start + 1;
    const check = (size: number, isAll: boolean): void => {
      if (start + size > limit) throw tooLargeToTake('The blob', limit);
      if (claimed !== undefined && (isAll ? size !== claimed : size > claimed)) {
        throw ociError(
          'INVALID_REQUEST',
          'SIZE_INVALID',
          `The chunk does not have the ${claimed} bytes that its Content-Range claims`,
        );
      }
    };
    if (body.size !== undefined) check(body.size, true);
    return {
      size: body.size,
      async pipe(sink) {
        let size = 0;
        await body.pipe((chunk) => {
          check((size += chunk.length), false);
          return sink(chunk);
        });
        check(size, true);
      },
    };
  }

  /** No further request can mend a blob that is too large or has the wrong bytes, so its chunks go. */
  async #givingUpOnBadBlob(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      if (hasCode(error, 'DIGEST_MISMATCH', 'TOO_LARGE')) await this.cancel().catch(ignore);
      throw error;
    }
  }
}

function unknownUpload(): LarderError {
  return ociError(
    'RESOURCE_NOT_FOUND',
    'BLOB_UPLOAD_UNKNOWN',
    'This image has no such upload; it may have finished or expired',
  );
}

export function outOfOrder(message: string): LarderError {
  return ociError('RANGE_NOT_SATISFIABLE', 'BLOB_UPLOAD_INVALID', message);
}
