import { createHash } from 'node:crypto';
import { hexOf } from '../../common/digest.js';
import { hasCode, ignore, LarderError } from '../../common/errors.js';
import { jsonReply, type Reply } from '../../common/exchange.js';
import { isJsonObject, type JsonObject, parseJsonObject } from '../../common/json.js';
import type { Received } from '../../repository/local/received.js';
import type { Shelf } from '../../repository/local/shelf.js';
import { findInTarball } from '../tar-entry.js';
import { integrityOf, parseIntegrity } from './integrity.js';
import { checkTag, deprecate, semver } from './maintain.js';
import { tarballName } from './names.js';
import { MAX_DEPTH, PublishBody } from './publish-body.js';
import type { Call } from './read.js';
import {
  describeByLatest,
  hostedVersions,
  tarballPath,
  updateRecord,
  type VersionManifest,
} from './record.js';

const MAX_MANIFEST_SIZE = 1024 * 1024;

interface Publication {
  manifest: JsonObject;
  tags: string[];
  readme: unknown;
}

/** `PUT` of a package: a new version in npm's document or as a bare tarball, or else a change of deprecations. */
export function putPackage(call: Call, shelf: Shelf): Promise<Reply> {
  const body = new PublishBody(call.request.body);
  const hashes = { sha1: createHash('sha1'), sha256: createHash('sha256') };
  const onChunk = (chunk: Buffer): void => Object.values(hashes).forEach((hash) => hash.update(chunk));
  return shelf.receive(body, { algorithm: 'sha512', onChunk }, async (tarball) => {
    const { document, hasTarball } = body;
    if (document && !hasTarball) return deprecate(call, shelf, document);
    const publication = document ? fromDocument(document, tarball) : await fromTarball(call, tarball);
    const actual = {
      sha1: hashes.sha1.digest('hex'),
      sha256: hashes.sha256.digest('hex'),
      sha512: hexOf(tarball.digest),
    };
    if (document) checkHashes(publication.manifest.dist, actual);
    return { ...(await publish(call, shelf, tarball, publication, actual.sha1)), digest: tarball.digest };
  });
}

function fromDocument(document: JsonObject, tarball: Received): Publication {
  const [entry, another] = Object.entries(isJsonObject(document.versions) ? document.versions : {});
  const [version, manifest] = entry ?? [];
  if (another || !isJsonObject(manifest) || manifest.version !== version)
    throw invalid('A publish must describe exactly one version');
  const attachments = Object.entries(isJsonObject(document._attachments) ? document._attachments : {});
  const attachment = attachments.find(([file]) => file.endsWith('.tgz'))?.[1];
  const length = isJsonObject(attachment) ? attachment.length : undefined;
  if (tarball.size === 0 || (length ?? tarball.size) !== tarball.size)
    throw invalid('The tarball is empty, or does not have the length that the document gives');
  const tags = Object.entries(isJsonObject(document['dist-tags']) ? document['dist-tags'] : {});
  return {
    manifest,
    tags: tags.filter(([, tagged]) => tagged === version).map(([tag]) => tag),
    readme: manifest.readme ?? document.readme,
  };
}

async function fromTarball({ request }: Call, tarball: Received): Promise<Publication> {
  const isManifest = (name: string): boolean => /^(?:\.\/)?[^/]+\/package\.json$/.test(name);
  const bytes = await findInTarball(tarball.open(), tarball.size, isManifest, MAX_MANIFEST_SIZE);
  const manifest = bytes && parseJsonObject(bytes.toString().replace(/^\ufeff/, ''));
  if (!manifest) throw invalid('The tarball has no valid package/package.json');
  // npm sends it back two levels down in a packument, which has to pass too.
  if (isDeeperThan(manifest, MAX_DEPTH - 2)) throw invalid("The tarball's package.json is nested too deep");
  return { manifest: { ...manifest, dist: undefined }, tags: request.query.getAll('tag'), readme: undefined };
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((child) => isDeeperThan(child, depth - 1));
}

function checkHashes(dist: unknown, actual: Partial<Record<string, string>>): void {
  const { integrity, shasum } = isJsonObject(dist) ? dist : {};
  const claimed = [...parseIntegrity(integrity)].filter(([algorithm]) => Object.hasOwn(actual, algorithm));
  if (integrity !== undefined && claimed.length === 0)
    throw invalid('dist.integrity holds no sha512, sha256 or sha1 hash');
  if (typeof shasum === 'string') claimed.push(['sha1', shasum.toLowerCase()]);
  const [wrong] = claimed.find(([algorithm, hex]) => actual[algorithm] !== hex) ?? [];
  if (wrong)
    throw new LarderError(
      'DIGEST_MISMATCH',
      `The tarball does not match the ${wrong} hash that the document gives for it`,
    );
}

async function publish(
  call: Call,
  shelf: Shelf,
  tarball: Received,
  { manifest, tags, readme }: Publication,
  shasum: string,
): Promise<Reply> {
  const { name } = call;
  const { valid, gt, prerelease } = await semver();
  // As npm does, this drops a leading `v` and build metadata.
  const version = typeof manifest.version === 'string' ? valid(manifest.version) : null;
  if (manifest.name !== name.full)
    throw invalid(`The package's name is not ${name.full}, under which it was sent`);
  if (!version) throw invalid("The package's version is not a semantic version such as 1.2.3");
  for (const tag of tags) await checkTag(tag);
  const id = `${name.full}@${version}`;
  const dist = { integrity: integrityOf(tarball.digest), shasum };
  // A readme in every version would make the packument grow too fast.
  const stored: VersionManifest = { ...manifest, _id: id, version, dist, readme: undefined };
  const path = tarballPath(name, version, tarball.digest);
  await shelf.put(path, tarball);
  try {
    await updateRecord(shelf, name, (record) => {
      if (Object.hasOwn(record.time, version)) {
        const why = Object.hasOwn(record.versions, version) ? 'is already published' : 'was published before';
        throw new LarderError('CONFLICT', `${id} ${why}, and a version cannot change; publish a new one`);
      }
      const { latest } = record['dist-tags'];
      const becomesLatest =
        latest === undefined || (tags.length === 0 && !prerelease(version) && gt(version, latest));
      record.versions[version] = stored;
      record.time[version] = new Date().toISOString();
      for (const tag of becomesLatest ? [...tags, 'latest'] : tags) record['dist-tags'][tag] = version;
      if (record['dist-tags'].latest === version) describeByLatest(record, readme);
    });
  } catch (error) {
    // After any other failure the record may have been written after all.
    const isRefused = hasCode(error, 'CONFLICT', 'TOO_LARGE');
    if (isRefused && (await hostedVersions(shelf, name)).get(version) !== tarball.digest)
      await shelf.delete(path).catch(ignore);
    throw error;
  }
  return jsonReply({ ok: true, id }, 201, {
    location: `${call.registryUrl}/${name.full}/-/${tarballName(name, version)}`,
  });
}

function invalid(message: string): LarderError {
  return new LarderError('INVALID_REQUEST', message);
}
