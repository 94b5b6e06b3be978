import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Artifact, readAll } from '../../common/content.js';
import { type Digest, hexOf } from '../../common/digest.js';
import { tooLargeToTake } from '../../common/errors.js';
import { jsonBytes, type JsonObject } from '../../common/json.js';
import type { Path, Shelf } from '../../repository/local/shelf.js';
import { digestIn } from './integrity.js';
import type { PackageName } from './names.js';

export const MAX_RECORD_SIZE = 32 * 1024 * 1024;
const MAX_REMEMBERED_VERSIONS = 50_000;
/** Repeated at the top of the packument, from the latest version. */
const HOISTED_FIELDS = ['description', 'keywords', 'license', 'homepage', 'repository', 'bugs', 'author'];

export interface VersionManifest extends JsonObject {
  dist: { integrity: string; shasum: string };
}

/** A hosted package: its packument, without tarball URLs. One conditional write changes all of it. */
export interface PackageRecord extends JsonObject {
  _id: string;
  _rev: string;
  name: string;
  'dist-tags': Record<string, string>;
  versions: Record<string, VersionManifest>;
  /** Keeps the versions that were unpublished, so that their numbers are never used again. */
  time: Record<string, string>;
}

type TarballDigests = ReadonlyMap<string, Digest | undefined>;

/** By the record's digest. It spares each download the parsing of its record. */
const tarballDigests = new LRUCache<string, TarballDigests>({
  maxSize: MAX_REMEMBERED_VERSIONS,
  sizeCalculation: (digests) => digests.size + 1,
});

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
  const known = item && tarballDigests.get(item.digest);
  const opened = item && !known ? await shelf.open(recordPath(name)) : undefined;
  if (!opened) return known ?? new Map();
  const { versions } = JSON.parse((await readAll(opened.content)).toString()) as PackageRecord;
  const digests = new Map(
    Object.entries(versions).map(([version, { dist }]) => [version, digestIn(dist.integrity)]),
  );
  tarballDigests.set(opened.item.digest, digests);
  return digests;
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

/** Fills in the top of the packument. No readme is kept but the one that is given here. */
export function describeByLatest(record: PackageRecord, readme?: unknown): void {
  const manifest = record.versions[record['dist-tags'].latest ?? ''];
  for (const field of HOISTED_FIELDS) record[field] = manifest?.[field];
  record.readme = readme;
}

/** `change` may run more than once. A package that was never published comes as an empty record. */
export function updateRecord(
  shelf: Shelf,
  name: PackageName,
  change: (record: PackageRecord) => void,
): Promise<void> {
  return shelf.update(recordPath(name), (bytes) => {
    const now = new Date().toISOString();
    const record: PackageRecord = bytes
      ? (JSON.parse(bytes.toString()) as PackageRecord)
      : { _id: name.full, _rev: '0', name: name.full, 'dist-tags': {}, versions: {}, time: { created: now } };
    change(record);
    record.time.modified = now;
    record._rev = `${Number.parseInt(record._rev, 10) + 1}-${randomBytes(8).toString('hex')}`;
    const next = jsonBytes(record);
    if (next.length > MAX_RECORD_SIZE && next.length > (bytes?.length ?? 0)) {
      throw tooLargeToTake(`The packument of ${name.full}`, MAX_RECORD_SIZE);
    }
    return next;
  });
}
