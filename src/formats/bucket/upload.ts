import { type Digest, parseDigest } from '../../common/digest.js';
import { ignore, LarderError } from '../../common/errors.js';
import { jsonReply, type Reply, type Request } from '../../common/exchange.js';
import { jsonBytes } from '../../common/json.js';
import type { Shelf } from '../../repository/local/shelf.js';
import { type ArtifactId, at, readRecord, type VersionRecord } from './records.js';

const MAX_TEXT_BYTES = 2048;
const REQUIRED_HEADERS = ['X-Artifact-Version', 'X-Artifact-Digest', 'X-Uploaded-By', 'X-Provenance-Source'];
const ISO_TIME = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)/;

export type Claims = Omit<VersionRecord, 'size_bytes'>;

/** Node reads headers as Latin-1. Clients send UTF-8, or else really Latin-1. */
export function textHeader(request: Request, name: string): string | undefined {
  const raw = request.header(name.toLowerCase());
  const decoded = raw && Buffer.from(raw, 'latin1').toString();
  return (decoded?.includes('\ufffd') ? raw : decoded) || undefined;
}

export function sha256From(text: string, where: string): Digest {
  const digest = text.toLowerCase().startsWith('sha256:') ? parseDigest(text.toLowerCase()) : undefined;
  if (digest) return digest;
  throw new LarderError('INVALID_REQUEST', `${where} must be sha256: and 64 hex digits`);
}

export function claimsIn(request: Request, id: ArtifactId): Claims {
  const values = REQUIRED_HEADERS.map((name) => textHeader(request, name));
  const [version, digest, uploaded_by, provenance_source] = values;
  if (!version || !digest || !uploaded_by || !provenance_source) {
    const missing = REQUIRED_HEADERS.filter((_, index) => !values[index]);
    throw new LarderError('INVALID_REQUEST', `The upload lacks ${missing.join(', ')}`, {
      details: { missing_headers: missing },
    });
  }
  const tooLong = REQUIRED_HEADERS.find(
    (_, index) => Buffer.byteLength(values[index] ?? '') > MAX_TEXT_BYTES,
  );
  if (tooLong)
    throw new LarderError('INVALID_REQUEST', `${tooLong} may have ${MAX_TEXT_BYTES} bytes at most`);
  const created_at = request.header('x-created-at') ?? new Date().toISOString();
  if (!ISO_TIME.test(created_at) || created_at.length > 64) {
    throw new LarderError(
      'INVALID_REQUEST',
      'X-Created-At must be an ISO 8601 time, such as 2026-01-15T12:00:00Z',
    );
  }
  return {
    ...id,
    version,
    digest: sha256From(digest, 'X-Artifact-Digest'),
    created_at,
    uploaded_by,
    provenance_source,
  };
}

export function upload(request: Request, shelf: Shelf, claims: Claims): Promise<Reply> {
  const { version, digest } = claims;
  const recordPath = at.record(claims, version);
  return shelf.receive(request.body, { digest }, async (received) => {
    const record = { ...claims, size_bytes: received.size };
    throwIfTaken(await readRecord(shelf, recordPath), digest);
    // Also on a repeat: the same bytes change nothing, unless the stored ones have been damaged.
    await shelf.put(at.content(record), received);
    const { isNew } = await shelf.putOnce(recordPath, jsonBytes(record));
    const winner = isNew ? record : ((await readRecord(shelf, recordPath)) ?? record);
    if (winner.digest !== digest) await shelf.delete(at.content(record)).catch(ignore);
    throwIfTaken(winner, digest);
    await shelf.putOnce(at.byDigest(claims, digest), jsonBytes(winner));
    return jsonReply(winner, isNew ? 201 : 200);
  });
}

function throwIfTaken(existing: VersionRecord | undefined, digest: Digest): void {
  if (!existing || existing.digest === digest) return;
  throw new LarderError(
    'CONFLICT',
    `Version ${existing.version} already exists with another digest, and cannot change`,
    {
      details: { version: existing.version, digest: existing.digest },
    },
  );
}
