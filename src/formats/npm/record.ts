import { LRUCache } from 'lru-cache';
import { mapAll, SharedRuns } from '../../common/async.js';
import type { Artifact } from '../../common/content.js';
import { type Digest, hexOf } from '../../common/digest.js';
import { Tasks } from '../../common/documents/tasks.js';
import { hasCode } from '../../common/errors.js';
import type { Path, Shelf } from '../../repository/local/shelf.js';
import type { Change, Tarballs } from './changes.js';
import type { PackageName } from './names.js';

export const MAX_RECORD_SIZE = 32 * 1024 * 1024;
const MAX_REMEMBERED_VERSIONS = 200_000;

const changes = new Tasks<typeof import('./changes.js')>(new URL('./changes.js', import.meta.url));

type TarballDigests = ReadonlyMap<string, Digest | undefined>;

/** By the record's digest. It spares each download the parsing of its record. */
const tarballDigests = new LRUCache<string, TarballDigests>({
  maxSize: MAX_REMEMBERED_VERSIONS,
  sizeCalculation: (digests) => digests.size + 1,
});

const readings = new SharedRuns<TarballDigests>();

function recordPath(name: PackageName): Path {
  return ['packages', ...name.segments, 'package.json'];
}

/** The digest is in the path, so that two publishers who race for one version never share a file. */
export function tarballPath(name: PackageName, version: string, digest: Digest): Path {
  return ['packages', ...name.segments, 'tarballs', version, `${hexOf(digest)}.tgz`];
}

/** The digest of each version that is published now. */
export async function hostedVersions(shelf: Shelf, name: PackageName): Promise<TarballDigests> {
  const item = await shelf.stat(recordPath(name));
  if (!item) return new Map();
  const read = async (): Promise<TarballDigests> => {
    const record = await shelf.get(recordPath(name));
    const digests = new Map(record && (await changes.run('tarballsIn', [record], undefined)));
    if (record) tarballDigests.set(record.etag, digests);
    return digests;
  };
  return tarballDigests.get(item.digest) ?? readings.run(`${shelf.name} ${item.digest}`, read);
}

export async function getRecord(shelf: Shelf, name: PackageName): Promise<Artifact | undefined> {
  return (await hostedVersions(shelf, name)).size > 0 ? shelf.get(recordPath(name)) : undefined;
}

export async function getTarball(
  shelf: Shelf,
  name: PackageName,
  version: string,
): Promise<Artifact | undefined> {
  const digest = (await hostedVersions(shelf, name)).get(version);
  const artifact = digest && (await shelf.get(tarballPath(name, version, digest), { isImmutable: true }));
  return artifact && { ...artifact, maxAge: Infinity };
}

/** Changes the record, and then removes the tarballs of the versions that it no longer has. */
export async function updateRecord(
  shelf: Shelf,
  name: PackageName,
  change: Change,
  document: Buffer = Buffer.alloc(0),
): Promise<void> {
  let removed: Tarballs = [];
  const apply = async (stored: Buffer = Buffer.alloc(0)): Promise<Buffer> => {
    const result = await changes.run('applyChange', [stored, document], {
      name: name.full,
      repository: shelf.name,
      change,
    });
    removed = result.removed;
    return result.record;
  };
  const write = () =>
    shelf.update(recordPath(name), apply, { freesSpace: change.kind.startsWith('unpublish') });
  const removeTarballs = () =>
    mapAll(removed, async ([version, digest]) => digest && shelf.delete(tarballPath(name, version, digest)));
  await write().catch(async (error: unknown) => {
    if (removed.length === 0 || !hasCode(error, 'STORAGE_FULL')) throw error;
    // The disk was full before any of it could be held back, so the tarballs have to go first.
    await removeTarballs();
    await write();
  });
  await removeTarballs();
}

/** For a package whose record is damaged. The record goes last, so that a crash leaves this to be done again. */
export async function removeUnread(shelf: Shelf, name: PackageName): Promise<void> {
  await mapAll(shelf.list(['packages', ...name.segments, 'tarballs']), ({ path }) => shelf.delete(path));
  await shelf.delete(recordPath(name));
}
