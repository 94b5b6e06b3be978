import { type Artifact, type Content } from '../../common/content.js';
import { Digester } from '../../common/digest.js';
import { LarderError } from '../../common/errors.js';
import type { Shelf } from '../../repository/local/shelf.js';
import { at, type VersionRecord } from './records.js';

/** The version's bytes, which are hashed against its record on every read. */
export async function openVerified(shelf: Shelf, record: VersionRecord): Promise<Artifact> {
  const damaged = (why: string): never =>
    shelf.reportDamage(
      new LarderError(
        'CONTENT_DAMAGED',
        `Version ${record.version} of ${record.bucket_id}/${record.artifact_id} ${why}`,
      ),
    );
  const artifact = await shelf.get(at.content(record), { isImmutable: true });
  if (artifact?.size !== record.size_bytes) {
    artifact?.content.close();
    return damaged('is missing from the store, or has the wrong length');
  }
  const { content } = artifact;
  // A range is vouched for only by the whole, so all is read, and the range's end waits for the verdict.
  const pipe: Content['pipe'] = async (sink, { start, end } = { start: 0, end: record.size_bytes }) => {
    const digester = new Digester();
    let held: Buffer | undefined;
    let position = 0;
    await content.pipe(async (chunk) => {
      digester.update(chunk);
      const part = chunk.subarray(Math.max(0, start - position), Math.max(0, end - position));
      position += chunk.length;
      if (part.length === 0) return;
      if (position >= end) held = Buffer.from(part);
      else await sink(part);
    });
    // Not inside the sink, where the store would take it for damage of its own finding.
    if (digester.current() !== record.digest) damaged('no longer matches its digest');
    if (held) await sink(held);
  };
  return {
    ...artifact,
    content: { pipe, close: () => content.close() },
    digest: record.digest,
    etag: record.digest,
    maxAge: Infinity,
  };
}
