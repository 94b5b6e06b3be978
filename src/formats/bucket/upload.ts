import { isUtf8 } from 'node:buffer';
import { type Digest, parseDigest } from '../../common/digest.js';
import { ignore, LarderError } from '../../common/errors.js';
import { jsonReply, type Reply, type Request } from '../../common/exchange.js';
import { jsonBytes } from '../../common/json.js';
import type { Shelf } from '../../repository/local/shelf.js';
import { type ArtifactId, at, readRecord, type VersionRecord } from './records.js';

const MAX_TEXT_BYTES = 2048;
const REQUIRED_HEADERS = ['X-Artifact-Version', 'X-Artifact-Digest', 'X-Uploaded-By', 'X-Provenance-Source'];

export type Claims = Omit<VersionRecord, 'size_bytes'>;

/** Node reads headers as Latin-1. Clients send UTF-8, or else really Latin-1. */
export function textHeader(request: Request, name: string): string | undefined {
  const raw = request.header(name.toLowerCase());
  if (!raw) return undefined;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : raw;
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
  const tooLong = [...REQUIRED_HEADERS, 'X-Created-At'].find(
    (name) => Buffer.byteLength(textHeader(request, name) ?? '') > MAX_TEXT_BYTES,
  );
  if (tooLong)
    throw new LarderError('INVALID_REQUEST', `${tooLong} may have ${MAX_TEXT_BYTES} bytes at most`);
  return {
    ...id,
    version,
    digest: sha256From(digest, 'X-Artifact-Digest'),
    created_at: textHeader(request, 'X-Created-At') ?? new Date().toISOString(),
    uploaded_by,
    provenance_source,
  };
}

export function upload(request: Request, shelf: Shelf, claims: Claims): Promise<Reply> {
  const { version, digest } = claims;
  const recordPath = at.record(claims, version);
  return shelf.receive(request.body, { digest }, async (received) => {
    const record = { ...claims, size_bytes: received.size };
    const existing = await readRecord(shelf, recordPath);
    throwIfTaken(existing, digest);
    // A repeat is written too, which mends stored bytes that were damaged. It does not count as an upload.
    await shelf.put(at.content(record), received, { isPart: existing !== undefined });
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
