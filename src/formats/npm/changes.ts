/** Reads and changes the record of a hosted package. For a large one this runs on another thread. */
import { randomBytes } from 'node:crypto';
import semver from 'semver';
import type { Digest } from '../../common/digest.js';
import {
  mapLazily,
  parseAllBut,
  piecesOf,
  splitMap,
  stringify,
  type UnparsedMap,
  Written,
  writtenMap,
} from '../../common/documents/large-json.js';
import { LarderError, tooLargeToTake } from '../../common/errors.js';
import { isJsonObject, jsonBytes, type JsonObject, parseJson } from '../../common/json.js';
import { digestIn } from './integrity.js';
import { type Addition, checkTag } from './publication.js';
import { MAX_RECORD_SIZE } from './record.js';

/** Repeated at the top of the packument, from the latest version. */
const HOISTED_FIELDS = ['description', 'keywords', 'license', 'homepage', 'repository', 'bugs', 'author'];

/** A hosted package: its packument, without tarball URLs. One conditional write changes all of it. */
interface PackageRecord extends JsonObject {
  _id: string;
  _rev: string;
  name: string;
  'dist-tags': Record<string, string>;
  versions: UnparsedMap;
  /** Keeps the versions that were unpublished, so that their numbers are never used again. */
  time: Record<string, string>;
}

/** `revision` is the one that the client read. It decided on what it saw then, so nothing newer may be changed. */
export type Change =
  /** With an `Addition` as its document. */
  | { kind: 'publish' }
  | { kind: 'set-tag'; tag: string; version: string }
  | { kind: 'remove-tag'; tag: string }
  /** With the whole packument, of which only the deprecations are taken, so that versions stay as published. */
  | { kind: 'deprecate' }
  /** With the packument, less the versions that are to go. */
  | { kind: 'unpublish-missing'; revision: string }
  /** Without `version`, all. */
  | { kind: 'unpublish'; version?: string; revision?: string };

export type Tarballs = [version: string, digest: Digest | undefined][];

export function tarballsIn([record = Buffer.alloc(0)]: Buffer[]): Tarballs {
  return tarballsOf(Object.entries(parsePackument(record).versions));
}

/** `inputs` are the record, which is empty for a package that was never published, and the change's document. */
export function applyChange(
  [stored = Buffer.alloc(0), document = Buffer.alloc(0)]: Buffer[],
  { name, repository, change }: { name: string; repository: string; change: Change },
): { record: Buffer; removed: Tarballs } {
  const now = new Date().toISOString();
  const record = (
    stored.length > 0
      ? parsePackument(stored)
      : { _id: name, _rev: '0', name, 'dist-tags': {}, versions: splitMap(undefined), time: { created: now } }
  ) as PackageRecord;
  const sent =
    change.kind === 'deprecate' || change.kind === 'unpublish-missing' ? parseSent(document) : undefined;
  if (change.kind !== 'publish' && Object.keys(record.versions).length === 0)
    throw new LarderError('RESOURCE_NOT_FOUND', `${name} is not hosted in ${repository}`);
  if ((('revision' in change ? change.revision : sent?._rev) ?? record._rev) !== record._rev)
    throw new LarderError('CONFLICT', `${name} has changed meanwhile; try again`);

  let removed: Tarballs = [];
  if (change.kind === 'publish') publish(record, parseJson(document) as Addition, now);
  else if (change.kind === 'set-tag') setTag(record, change.tag, change.version);
  else if (change.kind === 'remove-tag') removeTag(record, change.tag);
  else if (change.kind === 'unpublish')
    removed = unpublish(record, (each) => each === (change.version ?? each));
  else if (change.kind === 'unpublish-missing') removed = unpublish(record, (each) => !sent?.versions[each]);
  else deprecate(record, sent?.versions ?? {});

  record.time.modified = now;
  record._rev = `${Number.parseInt(record._rev, 10) + 1}-${randomBytes(8).toString('hex')}`;
  const next = render(record);
  if (next.length > MAX_RECORD_SIZE && next.length > stored.length)
    throw tooLargeToTake(`The packument of ${name}`, MAX_RECORD_SIZE);
  // What could not be read again must not be stored, or the package could not even be unpublished.
  parseAllBut(next, 'versions', 'object');
  return { record: next, removed };
}

function parsePackument(bytes: Buffer): JsonObject & { versions: UnparsedMap } {
  const { rest, bulk } = parseAllBut(bytes, 'versions', 'object');
  if (bulk) return { ...rest, versions: splitMap(bulk) };
  throw new LarderError(
    'INVALID_REQUEST',
    'The document has no versions; Larder keeps neither owners nor stars',
  );
}

function parseSent(document: Buffer): ReturnType<typeof parsePackument> {
  try {
    const sent = parsePackument(document);
    for (const text of Object.values(sent.versions)) parseJson(text);
    return sent;
  } catch (cause) {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new LarderError(
      'INVALID_REQUEST',
      "The request's body is neither a JSON object nor a .tgz archive",
      { cause },
    );
  }
}

function render(record: PackageRecord): Buffer {
  const versions = mapLazily(
    Object.entries(record.versions),
    ([version, text]) => [version, new Written([text.toString()])] as const,
  );
  return Buffer.from([...piecesOf({ ...record, versions: writtenMap(versions) })].join(''));
}

function tarballsOf(versions: [string, Buffer][]): Tarballs {
  return versions.map(([version, text]) => [
    version,
    digestIn((parseJson(text) as Addition['manifest']).dist.integrity),
  ]);
}

/** Fills in the top of the packument. No readme is kept but the one that is given here. */
function describeByLatest(record: PackageRecord, readme?: unknown): void {
  const text = record.versions[record['dist-tags'].latest ?? ''];
  const manifest = text && (parseJson(text) as JsonObject);
  for (const field of HOISTED_FIELDS) record[field] = manifest?.[field];
  record.readme = readme;
}

function publish(record: PackageRecord, { manifest, tags, readme }: Addition, now: string): void {
  const { version } = manifest;
  if (Object.hasOwn(record.time, version)) {
    const why = version in record.versions ? 'is already published' : 'was published before';
    throw new LarderError(
      'CONFLICT',
      `${manifest._id} ${why}, and a version cannot change; publish a new one`,
    );
  }
  const { latest } = record['dist-tags'];
  const becomesLatest =
    latest === undefined || (tags.length === 0 && !semver.prerelease(version) && semver.gt(version, latest));
  record.versions[version] = Buffer.from(stringify(manifest));
  record.time[version] = now;
  for (const tag of becomesLatest ? [...tags, 'latest'] : tags) record['dist-tags'][tag] = version;
  if (record['dist-tags'].latest === version) describeByLatest(record, readme);
}

function setTag(record: PackageRecord, tag: string, version: string): void {
  checkTag(tag);
  if (!(version in record.versions))
    throw new LarderError('RESOURCE_NOT_FOUND', `${record.name} has no version ${version}`);
  const movesLatest = tag === 'latest' && record['dist-tags'].latest !== version;
  record['dist-tags'][tag] = version;
  if (movesLatest) describeByLatest(record);
}

function removeTag(record: PackageRecord, tag: string): void {
  if (tag === 'latest')
    throw new LarderError('INVALID_REQUEST', 'The tag latest can be moved, but not removed');
  if (!Object.hasOwn(record['dist-tags'], tag))
    throw new LarderError('RESOURCE_NOT_FOUND', `${record.name} has no tag ${tag}`);
  record['dist-tags'] = without(record['dist-tags'], (name) => name === tag);
}

function deprecate(record: PackageRecord, versions: UnparsedMap): void {
  for (const [version, text] of Object.entries(versions)) {
    const published = record.versions[version];
    if (!published)
      throw new LarderError('INVALID_REQUEST', `The new version ${version} came without its tarball`);
    const sent = parseJson(text);
    const message = isJsonObject(sent) ? sent.deprecated : undefined;
    const deprecated = typeof message === 'string' && message !== '' ? message : undefined;
    record.versions[version] = jsonBytes({ ...(parseJson(published) as JsonObject), deprecated });
  }
}

function unpublish(record: PackageRecord, isDoomed: (version: string) => boolean): Tarballs {
  const removed = tarballsOf(Object.entries(record.versions).filter(([version]) => isDoomed(version)));
  record.versions = without(record.versions, isDoomed);
  const tags = without(record['dist-tags'], (_tag, version) => isDoomed(version));
  const [newest] = semver.rsort(Object.keys(record.versions));
  record['dist-tags'] = newest ? { latest: newest, ...tags } : {};
  if (tags.latest === undefined) describeByLatest(record);
  return removed;
}

function without<T>(
  entries: Record<string, T>,
  isDropped: (key: string, value: T) => boolean,
): Record<string, T> {
  return Object.fromEntries(Object.entries(entries).filter(([key, value]) => !isDropped(key, value)));
}
