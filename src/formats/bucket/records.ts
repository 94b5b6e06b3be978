import { mapInBatches } from '../../common/async.js';
import { type Digest, hexOf } from '../../common/digest.js';
import { absentIfDamaged, LarderError } from '../../common/errors.js';
import type { Path, Shelf } from '../../repository/local/shelf.js';

const MAX_LISTED_VERSIONS = 100_000;
const IMMUTABLE = { isImmutable: true };

export interface ArtifactId {
  bucket_id: string;
  artifact_id: string;
}

/** Writing this record is what commits a version. */
export interface VersionRecord extends ArtifactId {
  version: string;
  digest: Digest;
  size_bytes: number;
  created_at: string;
  uploaded_by: string;
  provenance_source: string;
}

const under = (section: string, id: ArtifactId): Path => [section, id.bucket_id, id.artifact_id];

export const at = {
  record: (id: ArtifactId, version: string): Path => [...under('versions', id), version],
  /** Under its version and digest, so that uploads which race for a version never share a file. */
  content: (record: VersionRecord): Path => [
    ...under('content', record),
    record.version,
    hexOf(record.digest),
  ],
  /** A copy of the record of the first version with that digest. */
  byDigest: (id: ArtifactId, digest: Digest): Path => [...under('digests', id), hexOf(digest)],
};

export function readRecord(shelf: Shelf, path: Path): Promise<VersionRecord | undefined> {
  return shelf.readJson<VersionRecord>(path, IMMUTABLE);
}

/** In the order of their upload. */
export async function listRecords(shelf: Shelf, id: ArtifactId): Promise<VersionRecord[]> {
  const found: { record: VersionRecord; storedAt: number }[] = [];
  for await (const stored of mapInBatches(shelf.list(under('versions', id)), (entry) =>
    shelf.read(entry, IMMUTABLE).catch(absentIfDamaged),
  )) {
    if (!stored) continue;
    const record = JSON.parse(stored.bytes.toString()) as VersionRecord;
    if (found.push({ record, storedAt: stored.item.storedAt }) > MAX_LISTED_VERSIONS) {
      throw new LarderError(
        'TOO_LARGE',
        `The artifact has more than the ${MAX_LISTED_VERSIONS} versions that one list may hold`,
      );
    }
  }
  return found.sort((a, b) => a.storedAt - b.storedAt).map(({ record }) => record);
}
