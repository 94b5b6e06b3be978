/** Changes to a package that is already published: tags, deprecations and removals. */
import { mapAll } from '../../common/async.js';
import { collect } from '../../common/inflow.js';
import { LarderError } from '../../common/errors.js';
import { jsonReply, type Reply } from '../../common/exchange.js';
import { isJsonObject, type JsonObject, parseJsonObject } from '../../common/json.js';
import type { Path, Shelf } from '../../repository/local/shelf.js';
import { digestIn } from './integrity.js';
import { versionOfTarball } from './names.js';
import type { Call } from './read.js';
import {
  describeByLatest,
  hostedVersions,
  MAX_RECORD_SIZE,
  type PackageRecord,
  tarballPath,
  updateRecord,
} from './record.js';

const TAG = /^[A-Za-z0-9][\w.-]{0,127}$/;
const MAX_TAG_BODY_SIZE = 1024;

/** Loaded on first use, since only writes need it. */
export async function semver() {
  return (await import('semver')).default;
}

export async function checkTag(tag: string): Promise<void> {
  if (TAG.test(tag) && (await semver()).validRange(tag) === null) return;
  throw new LarderError(
    'INVALID_REQUEST',
    'A dist-tag consists of letters, digits and . _ -, and may not read as a version range',
  );
}

export async function setTag(call: Call, shelf: Shelf, tag: string): Promise<Reply> {
  await checkTag(tag);
  const body = await collect(call.request.body, MAX_TAG_BODY_SIZE, 'The version');
  const version = body
    .toString()
    .trim()
    .replace(/^"(.*)"$/, '$1');
  return change(call, shelf, undefined, (record) => {
    if (!Object.hasOwn(record.versions, version))
      throw new LarderError('RESOURCE_NOT_FOUND', `${record.name} has no version ${version}`);
    const movesLatest = tag === 'latest' && record['dist-tags'].latest !== version;
    record['dist-tags'][tag] = version;
    if (movesLatest) describeByLatest(record);
  });
}

export function removeTag(call: Call, shelf: Shelf, tag: string): Promise<Reply> {
  return change(call, shelf, undefined, (record) => {
    if (tag === 'latest')
      throw new LarderError('INVALID_REQUEST', 'The tag latest can be moved, but not removed');
    if (!Object.hasOwn(record['dist-tags'], tag))
      throw new LarderError('RESOURCE_NOT_FOUND', `${record.name} has no tag ${tag}`);
    record['dist-tags'] = without(record['dist-tags'], (name) => name === tag);
  });
}

/** npm sends the whole packument back. Only the deprecations are taken from it, so that versions stay as published. */
export function deprecate(call: Call, shelf: Shelf, document: JsonObject): Promise<Reply> {
  const versions = versionsIn(document);
  return change(call, shelf, document._rev, (record) => {
    for (const [version, sent] of Object.entries(versions)) {
      const manifest = Object.hasOwn(record.versions, version) ? record.versions[version] : undefined;
      if (!manifest)
        throw new LarderError('INVALID_REQUEST', `The new version ${version} came without its tarball`);
      const message = isJsonObject(sent) ? sent.deprecated : undefined;
      manifest.deprecated = typeof message === 'string' && message !== '' ? message : undefined;
    }
  });
}

/** npm sends the packument back without the versions that are to go. */
export async function unpublishMissing(call: Call, shelf: Shelf, revision: string): Promise<Reply> {
  const versions = versionsIn(
    parseJsonObject(await collect(call.request.body, MAX_RECORD_SIZE, 'The packument')) ?? {},
  );
  return unpublish(call, shelf, revision, (version) => !Object.hasOwn(versions, version));
}

/** npm follows up with this, by when the version has gone. */
export async function unpublishTarball(call: Call, shelf: Shelf, fileName: string): Promise<Reply> {
  const doomed = versionOfTarball(call.name, fileName) ?? '';
  if (!(await hostedVersions(shelf, call.name)).has(doomed)) return jsonReply({ ok: true });
  return unpublish(call, shelf, undefined, (version) => version === doomed);
}

export async function unpublish(
  call: Call,
  shelf: Shelf,
  revision: string | undefined,
  isDoomed: (version: string) => boolean,
): Promise<Reply> {
  const { rsort } = await semver();
  let tarballs: Path[] = [];
  const reply = await change(call, shelf, revision, (record) => {
    tarballs = Object.entries(record.versions).flatMap(([version, { dist }]) => {
      const digest = isDoomed(version) ? digestIn(dist.integrity) : undefined;
      return digest ? [tarballPath(call.name, version, digest)] : [];
    });
    record.versions = without(record.versions, isDoomed);
    const tags = without(record['dist-tags'], (_tag, version) => isDoomed(version));
    const [newest] = rsort(Object.keys(record.versions));
    record['dist-tags'] = newest ? { latest: newest, ...tags } : {};
    if (tags.latest === undefined) describeByLatest(record);
  });
  await mapAll(tarballs, (path) => shelf.delete(path));
  return reply;
}

/** A client that read `revision` decided on what it saw then, so its change must not apply to anything newer. */
async function change(
  { name }: Call,
  shelf: Shelf,
  revision: unknown,
  apply: (record: PackageRecord) => void,
): Promise<Reply> {
  await updateRecord(shelf, name, (record) => {
    if (Object.keys(record.versions).length === 0)
      throw new LarderError('RESOURCE_NOT_FOUND', `${name.full} is not hosted in ${shelf.name}`);
    if ((revision ?? record._rev) !== record._rev)
      throw new LarderError('CONFLICT', `${name.full} has changed meanwhile; try again`);
    apply(record);
  });
  return jsonReply({ ok: true, id: name.full });
}

function versionsIn({ versions }: JsonObject): JsonObject {
  if (isJsonObject(versions)) return versions;
  throw new LarderError(
    'INVALID_REQUEST',
    'The document has no versions; Larder keeps neither owners nor stars',
  );
}

function without<T>(
  entries: Record<string, T>,
  isDropped: (key: string, value: T) => boolean,
): Record<string, T> {
  return Object.fromEntries(Object.entries(entries).filter(([key, value]) => !isDropped(key, value)));
}
